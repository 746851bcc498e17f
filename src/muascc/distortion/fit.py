"""The least-squares fit of the logistic to measured points."""

import numpy as np

from muascc.arrays import FloatArray
from muascc.distortion.curves import Logistic, MeasuredCurve

_SLOPE_RANGE = (0.05, 50.0)
_FIRST_SLOPES = (1.0, 4.0)
# How far outside the measured BERs the midpoint may lie.
_MARGIN_DECADES = 3.0


def fit_logistic(curve: MeasuredCurve) -> Logistic:
    """The logistic with the least mean squared error at the measured points.

    d_source is the clean link's distortion where that was measured, and is fitted otherwise.
    The curve stays within [0, 1] when the points do.
    """
    # Slow to import, and plans from a stored table never need it.
    from scipy.optimize import least_squares

    ber, measured = np.array(curve.ber), np.array(curve.distortion)
    at = np.log10(ber[ber > 0])
    rising = curve(at)
    clean = curve.clean
    rise = float(rising[-1]) - clean
    if rise <= 0:
        return Logistic(clean, 0.0, _FIRST_SLOPES[0], at.mean())

    # The unknowns are the two ends, in rises above the clean value, then slope and midpoint.
    floor = 0.0 if measured.min() >= 0 else -np.inf
    ceiling = 1.0 if measured.max() <= 1 else np.inf
    latest = min(at[-1] + _MARGIN_DECADES, 0.0)
    low = np.array([(floor - clean) / rise, 0.5, _SLOPE_RANGE[0], at[0] - _MARGIN_DECADES])
    high = np.array([0.5, (ceiling - clean) / rise, _SLOPE_RANGE[1], latest])
    free = slice(1 if ber[0] == 0 else 0, None)
    halfway = at[np.abs(rising - clean - rise / 2).argmin()]

    def logistic(unknowns: FloatArray) -> Logistic:
        bottom, top, slope, midpoint = np.concatenate([np.zeros(free.start), unknowns])
        d_source = max(clean + bottom * rise, floor)
        return Logistic(d_source, min((top - bottom) * rise, ceiling - d_source), slope, midpoint)

    fits = [
        least_squares(
            lambda unknowns: (logistic(unknowns)(at) - measured[ber > 0]) / rise,
            np.clip([0.0, 1.0, slope, halfway], low, high)[free],
            bounds=(low[free], high[free]),
            method="dogbox",
        )
        for slope in _FIRST_SLOPES
    ]
    return logistic(min(fits, key=lambda fit: fit.cost).x)


def largest_error(logistic: Logistic, curve: MeasuredCurve) -> float:
    """The largest distance between the logistic and a raw measured point."""
    with np.errstate(divide="ignore"):
        return float(np.abs(logistic(np.log10(curve.ber)) - curve.distortion).max())
