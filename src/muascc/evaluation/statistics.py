"""Means with 95% confidence intervals.

The independent units are channel draws, or images however often each was sent. Where packets span
images, neighbours share their luck, and the units are blocks of consecutive images.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from muascc.arrays import FloatArray
from muascc.storage.records import Record

PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True, eq=False)
class Estimate(Record):
    """A mean and, if there were several values, its 95% interval from `low` to `high`.

    Attributes:
        percentiles: over the channel draws, under "5", "25", "50", "75" and "95".
        predicted: for a simulated quality, what the "measured" and the "logistic" curves say.
        prediction_error: the standard error of that prediction, from the table's own images.
        planned: for a simulated SINR or packet error rate, the plan's.
    """

    mean: float
    low: float | None = None
    high: float | None = None
    standard_error: float | None = None
    percentiles: dict[str, float] | None = None
    predicted: dict[str, float] | None = None
    prediction_error: float | None = None
    planned: float | None = None

    @property
    def interval(self) -> tuple[float, float] | None:
        return None if self.low is None or self.high is None else (self.low, self.high)

    def within(self, lowest: float, highest: float) -> "Estimate":
        """With the mean and its interval cut off at the ends of a score's range."""
        mean, *ends = (min(max(x, lowest), highest) for x in (self.mean, *(self.interval or ())))
        low, high = ends or (None, None)
        return replace(self, mean=mean, low=low, high=high)


def mean_estimate(values: FloatArray, block: int = 1) -> Estimate:
    """The mean, with Student's interval."""
    mean = float(values.mean())
    if len(values) == 1:
        return Estimate(mean)
    error, quantile = _spread(values, block)
    return Estimate(mean, mean - quantile * error, mean + quantile * error, error)


def summarise(values: FloatArray, ceiling: float = 1.0) -> Estimate:
    """A score over channel draws, with its percentiles.

    The interval is cut off at 0 and at `ceiling`, the ends of a score's range. An end that the
    values themselves pass, as a user's own metric may, cuts nothing off.
    """
    lowest = 0.0 if values.min() >= 0 else -math.inf
    estimate = mean_estimate(values).within(
        lowest, ceiling if values.max() <= ceiling else math.inf
    )
    if len(values) == 1:
        return estimate
    found = np.percentile(values, PERCENTILES).tolist()
    return replace(estimate, percentiles=dict(zip(map(str, PERCENTILES), found, strict=True)))


def share_estimate(values: FloatArray, block: int = 1, tries: int = 1) -> Estimate:
    """As `mean_estimate`, for shares, with Wilson's interval, which stays open at 0 and at 1.

    Args:
        tries: how many independent tries each value is known to stand for, where all agree.
    """
    estimate = mean_estimate(values, block)
    if len(values) == 1:
        return estimate
    share, (error, quantile) = estimate.mean, _spread(values, block)
    size = share * (1 - share) / error**2 if error > 1e-12 else max(1, tries * len(values) // block)
    pull = quantile**2 / size
    centre = (share + pull / 2) / (1 + pull)
    margin = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return replace(estimate, low=max(0.0, centre - margin), high=min(1.0, centre + margin))


def ratio_estimate(above: FloatArray, below: FloatArray, block: int = 1) -> Estimate:
    """The ratio of the means of paired values, by the delta method."""
    return mean_estimate(linearised_ratio(above, below), block)


def linearised_ratio(above: FloatArray, below: FloatArray) -> FloatArray:
    """Values whose mean is the ratio of the two means, and whose spread is that ratio's."""
    ratio = above.mean() / below.mean()
    return ratio + (above - ratio * below) / below.mean()


def _spread(values: FloatArray, block: int) -> tuple[float, float]:
    """The mean's standard error, and how many of them reach to each end of the interval."""
    units = max(2, len(values) // block)
    sums = values - values.mean()
    if units < len(values):
        sums = np.array([part.sum() for part in np.array_split(sums, units)])
    error = math.sqrt(sums @ sums * units / (units - 1)) / len(values)
    return error, float(stdtrit(units - 1, 0.975))
