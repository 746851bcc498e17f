"""The rule by which a family of rungs is smoothed before its table is written.

A solver takes the best of many rungs, and so the luckiest. A codec's true distortion is smooth in
its bits and never rises with them, so a curve that is both leaves little room for luck. A family is
the rungs of one codec for one task.

- **A rung that is worse** than those with fewer bits, by more than noise explains, is named in a
  warning. It keeps its own values, and the others are fitted as if it were not there.
- **On a clean link,** the logarithm of the distortion is a smoothing spline in that of the bits,
  which never rises. A rung counts by the noise that it does not share with its neighbours,
  and the spline bends more sharply where the points demand it.
- **Under bit errors,** what damage costs is smoothed across the rungs at the same expected
  number of errors.
- **A rung between two measured ones** takes the value of both fits at its bits, unless one of the
  two is worse.
"""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression, lsq_linear

from muascc.arrays import FloatArray
from muascc.distortion.curves import MeasuredCurve, fit_logistic
from muascc.distortion.rung import Rung, RungCodec

# How much the slope of ln(distortion) is expected to change while ln(bits) rises by 1.
_BEND = 0.25
# A ladder that bends more, as where headers fill most of a stream, may take one of these instead.
_SHARPER_BENDS = _BEND * 2.0 ** np.arange(1, 9)
# It must lower −2 ln(likelihood) by this much, which chance does about once in a hundred times.
_EVIDENCE_FOR_SHARPER = 6.6
# The same for the cost of damage, as a share of what a lost picture costs.
_DAMAGE_BEND = 0.05
# A rung is worse beyond its noise if it lies this many standard errors above the shorter ones.
_WORSE_BY = 4
# Rungs are measured on the same pictures, so only a part of a standard error is a rung's own. That
# part is large where a picture is right or wrong, and small for a score such as MS-SSIM.
_UNSHARED_OF_ERROR_RATE = 0.5
_UNSHARED_OF_SCORE = 0.1

log = logging.getLogger(__name__)


def smoothed(task: str, family: Sequence[Rung], is_error_rate: bool) -> list[Rung]:
    """Probed rungs of one codec, fitted together and sorted by bits. Each keeps its `raw` points.

    Args:
        family: rungs whose `measured` points are their own, and have standard errors.
        is_error_rate: whether the task counts each image as right or wrong.
    """
    rungs = sorted(family, key=lambda rung: rung.source_bits)
    raw_curves = {}
    errors = {}
    for rung in rungs:
        assert rung.measured is not None
        raw_curves[rung.source_bits] = rung.measured
        errors[rung.source_bits] = usual_unshared_error(
            rung.measured, rung.details["images"], is_error_rate
        )
    curves = smoothed_curves(task, raw_curves, errors, rungs[0].codec)
    return [
        replace(rung, measured=curve, logistic=fit_logistic(curve), raw=rung.measured)
        for rung, curve in zip(rungs, curves.values(), strict=True)
    ]


def smoothed_curves(
    task: str,
    raw_curves: Mapping[float, MeasuredCurve],
    errors: Mapping[float, float],
    codec: RungCodec | None,
    between: Iterable[float] = (),
) -> dict[float, MeasuredCurve]:
    """The curves of one family by their rising bits, with those `between` that can be fitted.

    Args:
        errors: the part of each clean mean's standard error that the neighbours do not share.
    """
    all_bits = sorted({*raw_curves, *between})
    clean_means = {bits: curve.clean for bits, curve in raw_curves.items()}
    means = np.array([clean_means.get(bits, np.nan) for bits in all_bits])
    unshared = np.array([errors.get(bits, np.nan) for bits in all_bits])
    is_worse = worse_rungs(task, np.array(all_bits), means, unshared)

    is_measured = ~np.isnan(means)
    is_good = np.interp(all_bits, sorted(raw_curves), is_worse[is_measured], left=1, right=1) == 0
    good_bits = list(compress(all_bits, is_good))
    fits = falling_fit(good_bits, means[is_good], unshared[is_good])
    good_curves = {bits: raw_curves[bits] for bits in good_bits if bits in raw_curves}
    loses_image = codec is not None and codec.receiver == "lose"
    curves = _fitted_curves(good_curves, dict(zip(good_bits, fits, strict=True)), loses_image)
    return dict(sorted({**raw_curves, **curves}.items()))


def worse_rungs(task: str, bits: FloatArray, means: FloatArray, errors: FloatArray) -> np.ndarray:
    """Which rungs are worse than those with fewer bits, beyond their noise. A warning names each.

    A rung is compared with the level at which a falling fit of the shorter rungs ends, so that one
    lucky rung among them does not condemn it.

    Args:
        bits: rising.
        means: the distortions on a clean link, and NaN where a rung was not measured.
        errors: the standard error of each that its neighbours do not share.
    """
    is_worse = np.zeros(len(bits), dtype=bool)
    variances = _floored(means, errors) ** 2
    shorter: list[int] = []
    for place in np.flatnonzero(~np.isnan(means)):
        if shorter:
            fit = isotonic_regression(
                means[shorter], weights=1 / variances[shorter], increasing=False
            )
            level = fit.x[-1]
            noise = math.sqrt(variances[place] + 1 / fit.weights[-1])
            is_worse[place] = means[place] - level > _WORSE_BY * noise
        if is_worse[place]:
            log.warning(
                "%s at %.0f bits was measured as %.4g, which is worse than the %.4g of rungs with "
                "fewer bits; that rung keeps its own values, and is left out of the others' fit",
                *(task, bits[place], means[place], level),
            )
        else:
            shorter.append(place)
    return is_worse


def usual_unshared_error(curve: MeasuredCurve, images: int, is_error_rate: bool) -> float:
    """The part of a clean mean's standard error that rungs on the same images do not share."""
    if not is_error_rate:
        return _UNSHARED_OF_SCORE * _standard_error(curve, 0)
    # All images may be right by luck, which leaves no standard error.
    return max(_UNSHARED_OF_ERROR_RATE * _standard_error(curve, 0), 1 / images)


def best_at_each_length(rungs: Iterable[Rung]) -> list[Rung]:
    """Of rungs with equal bits, the first that has the least distortion on a clean link."""
    best: dict[float, Rung] = {}
    for rung in rungs:
        rival = best.setdefault(rung.source_bits, rung)
        if rung.clean_distortion < rival.clean_distortion:
            best[rung.source_bits] = rung
    return list(best.values())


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
    spreads = _floored(values, spreads)[known]
    # Without it, a mean that is 0 by luck would have no logarithm.
    floor = np.median(spreads)
    weights = (values[known] + floor) / spreads
    point_rows = np.eye(len(values))[known] * weights[:, None]
    bend_rows = _bends(bits)
    sides = np.r_[weights * np.log(values[known] + floor), np.zeros(len(bend_rows))]
    rows = np.vstack([point_rows, bend_rows / _likely_bend(point_rows, bend_rows, sides)])
    # The unknowns are the first value, and each step from there.
    sums, highest = np.tri(len(values)), np.r_[np.inf, np.zeros(len(values) - 1)]
    steps = lsq_linear(rows @ sums, sides, (-np.inf, highest), "bvls", max_iter=50 * len(values)).x
    return np.clip(np.exp(sums @ np.minimum(steps, highest)) - floor, 0, top)


def _likely_bend(point_rows: FloatArray, bend_rows: FloatArray, sides: FloatArray) -> float:
    """The usual bend, unless the points make a sharper one much more likely."""

    def deviance(bend: float) -> float:
        """−2 ln of the marginal likelihood, up to a constant."""
        rows = np.vstack([point_rows, bend_rows / bend])
        solution, _, _, singular_values = np.linalg.lstsq(rows, sides, rcond=None)
        misfit = np.sum((rows @ solution - sides) ** 2)
        return misfit + 2 * np.log(singular_values).sum() + 2 * len(bend_rows) * math.log(bend)

    if len(point_rows) < 3:
        return _BEND
    sharper = min(_SHARPER_BENDS, key=deviance)
    if deviance(_BEND) - deviance(sharper) > _EVIDENCE_FOR_SHARPER:
        return sharper
    return _BEND


def _damage_smoother(bits: ArrayLike, known: np.ndarray, error: float) -> FloatArray:
    """The matrix, (rungs, known rungs), of a smoothing spline through the costs of some damage.

    Args:
        error: the standard error of a cost, as a share of what a lost picture costs.
    """
    chosen = np.eye(len(known))[known]
    bends = _bends(bits) * max(error, 1e-4) / _DAMAGE_BEND
    if known.sum() == 1:
        return np.ones((len(known), 1))
    return np.linalg.pinv(np.vstack([chosen, bends]))[:, : len(chosen)]


def _fitted_curves(
    raw_curves: Mapping[float, MeasuredCurve], clean_fits: Mapping[float, float], loses_image: bool
) -> dict[float, MeasuredCurve]:
    """For each rung of `clean_fits`, D(BER) = Σ_j s_j D_j(BER_j) + P_0 (fit − Σ_j s_j D_j(0)).

    The s_j are the weights of the smoothing spline, BER_j gives the measured rung j as many errors
    as this rung has, and P_0 is the chance of none. Both mappings are by rising bits.
    """
    measured_bits = list(raw_curves)
    all_bits = list(clean_fits)
    highest = max(max(curve.distortion) for curve in raw_curves.values())
    span = highest - min(curve.clean for curve in raw_curves.values())
    if loses_image or span == 0:
        # The cost of losing an image has a closed form, with no noise of its own.
        units = np.eye(len(measured_bits))
        weights = np.transpose(
            [np.interp(np.log(all_bits), np.log(measured_bits), u) for u in units]
        )
    else:
        at_one_error = [_standard_error(curve, 1 / bits) for bits, curve in raw_curves.items()]
        error = math.sqrt(np.mean(np.square(at_one_error))) / span
        weights = _damage_smoother(all_bits, np.isin(all_bits, measured_bits), error)

    curves = {}
    for (bits, clean_fit), rung_weights in zip(clean_fits.items(), weights, strict=True):
        nearest = raw_curves[min(measured_bits, key=lambda other: abs(math.log(other / bits)))]
        bers = np.array(nearest.ber)
        intact = (1 - bers) ** bits
        values = intact * clean_fit
        for place in np.flatnonzero(rung_weights):
            other = raw_curves[measured_bits[place]]
            reading = _at_equal_errors(other, bers, bits / measured_bits[place])
            values += rung_weights[place] * (reading - intact * other.clean)
        values = np.maximum.accumulate(np.clip(values, clean_fit, highest))
        curves[bits] = replace(nearest, distortion=rounded(values, 9))
    return curves


def _at_equal_errors(curve: MeasuredCurve, bers: FloatArray, length_ratio: float) -> FloatArray:
    """A curve where its stream has the errors that one `length_ratio` times as long has at `bers`.

    Small rates grow by that ratio, and a dead link stays at ½.
    """
    with np.errstate(divide="ignore"):
        equal_bers = -np.expm1(length_ratio * np.log1p(-2 * bers)) / 2
        return curve(np.log10(equal_bers))


def rounded(values: FloatArray, digits: int) -> tuple[float, ...]:
    """Values of 0 or more, with so many significant digits, which keeps a table's file small."""
    return tuple(float(f"{max(value, 0):.{digits}g}") for value in values)


def _standard_error(curve: MeasuredCurve, ber: float) -> float:
    assert curve.standard_error is not None
    return float(np.interp(ber, curve.ber, curve.standard_error))


def _floored(means: FloatArray, errors: FloatArray) -> FloatArray:
    """Standard errors that are never 0, so that they can be weights."""
    return np.maximum(errors, 1e-5 * means + 1e-12 * (np.nanmax(means) or 1))


def _bends(bits: ArrayLike) -> FloatArray:
    """Rows whose squares sum to ∫ f″², for f at the logarithms of `bits`."""
    steps = np.maximum(np.diff(np.log(np.asarray(bits, dtype=float))), 1e-3)
    slopes = np.diff(np.eye(len(steps) + 1), axis=0) / steps[:, None]
    return np.diff(slopes, axis=0) / np.sqrt((steps[1:] + steps[:-1]) / 2)[:, None]
