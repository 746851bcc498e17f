"""A smooth curve through noisy means, against the logarithm of the bits.

A solver takes the best of many rungs, and so the luckiest. A codec's true distortion is smooth in
its bits and never rises with them, so a curve that is both leaves little room for luck.

- **Across rungs,** the logarithm of the distortion is a smoothing spline in that of the bits, which
  never rises. A rung counts by the noise that it does not share with its neighbours. One that lies
  far from the fit is named.
- **Along errors,** a stream that stops at its first error is a prefix. Each of eight cuts is scored
  on about 24 pictures, and what it loses, as a share of what a lost picture does, is smoothed
  across the rungs. The curve against the bit error rate then has a closed form, and never falls.
- **`between=9`** puts nine rungs between each two budgets, which are fitted and not measured. Of a
  list of codecs, the nine between two are scored on 24 pictures, which gives their lengths.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import lsq_linear

from muascc.arrays import FloatArray

# How much the slope of ln(distortion) is expected to change while ln(bits) rises by 1.
_BEND = 0.25


def falling_fit(bits: ArrayLike, distortions: ArrayLike, errors: ArrayLike) -> FloatArray:
    """The monotone smoothing spline of ln(distortion), at each of the rising `bits`.

    >>> falling_fit([1, 2, 4], [0.4, np.nan, 0.1], [1e-6] * 3).round(3).tolist()
    [0.4, 0.2, 0.1]

    Args:
        distortions: NaN where a rung was not measured.
        errors: the standard error of each that its neighbours do not share.
    """
    values, spreads = np.asarray(distortions, dtype=float), np.asarray(errors, dtype=float)
    known = ~np.isnan(values)
    if not (top := values[known].max()):
        return np.zeros(len(values))
    spreads = np.maximum(spreads[known], 1e-5 * values[known] + 1e-12 * top)
    # Without it, a mean that is 0 by luck would have no logarithm.
    floor = np.median(spreads)
    weights = (values[known] + floor) / spreads
    rows = np.vstack([np.eye(len(values))[known] * weights[:, None], _bends(bits) / _BEND])
    sides = np.r_[weights * np.log(values[known] + floor), np.zeros(len(rows) - known.sum())]
    # The unknowns are the first value, and each step from there.
    sums, highest = np.tri(len(values)), np.r_[np.inf, np.zeros(len(values) - 1)]
    steps = lsq_linear(rows @ sums, sides, (-np.inf, highest), "bvls", max_iter=50 * len(values)).x
    return np.clip(np.exp(sums @ np.minimum(steps, highest)) - floor, 0, top)


def smoother(bits: ArrayLike, known: np.ndarray, error: float, bend: float) -> FloatArray:
    """The matrix, (rungs, known rungs), of a smoothing spline through values of one `error`."""
    chosen, bends = np.eye(len(known))[known], _bends(bits) * max(error, 1e-4) / bend
    if known.sum() == 1:
        return np.ones((len(known), 1))
    return np.linalg.pinv(np.vstack([chosen, bends]))[:, : len(chosen)]


def _bends(bits: ArrayLike) -> FloatArray:
    """Rows whose squares sum to ∫ f″², for f at the logarithms of `bits`."""
    steps = np.maximum(np.diff(np.log(np.asarray(bits, dtype=float))), 1e-3)
    slopes = np.diff(np.eye(len(steps) + 1), axis=0) / steps[:, None]
    return np.diff(slopes, axis=0) / np.sqrt((steps[1:] + steps[:-1]) / 2)[:, None]
