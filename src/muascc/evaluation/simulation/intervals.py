"""Means over images, with 95% confidence intervals.

The independent units are images, however often each was sent. Where packets span images,
neighbours share their luck, and the units are blocks of consecutive images.
"""

import math

import numpy as np
from scipy.special import stdtrit

from muascc.arrays import FloatArray

Estimate = dict[str, float]


def mean_estimate(values: FloatArray, block: int = 1) -> Estimate:
    """The `mean`, and for several values its `standard_error` and t-interval, `low` to `high`."""
    mean = float(values.mean())
    if len(values) == 1:
        return {"mean": mean}
    error, quantile = _spread(values, block)
    margin = quantile * error
    return {"mean": mean, "low": mean - margin, "high": mean + margin, "standard_error": error}


def share_estimate(values: FloatArray, block: int = 1) -> Estimate:
    """As `mean_estimate`, for shares, with Wilson's interval, which stays open at 0 and at 1."""
    estimate = mean_estimate(values, block)
    if len(values) == 1:
        return estimate
    share, (error, quantile) = estimate["mean"], _spread(values, block)
    size = share * (1 - share) / error**2 if error > 1e-12 else max(1, len(values) // block)
    pull = quantile**2 / size
    centre = (share + pull / 2) / (1 + pull)
    margin = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return estimate | {"low": max(0.0, centre - margin), "high": min(1.0, centre + margin)}


def ratio_estimate(above: FloatArray, below: FloatArray, block: int = 1) -> Estimate:
    """The ratio of the means of paired values, by the delta method."""
    ratio = above.mean() / below.mean()
    return mean_estimate(ratio + (above - ratio * below) / below.mean(), block)


def _spread(values: FloatArray, block: int) -> tuple[float, float]:
    """The mean's standard error, and how many of them reach to each end of the interval."""
    units = max(2, len(values) // block)
    sums = np.array([part.sum() for part in np.array_split(values - values.mean(), units)])
    error = math.sqrt(sums @ sums * units / (units - 1)) / len(values)
    return error, float(stdtrit(units - 1, 0.975))
