"""Means with 95% confidence intervals.

The independent units are channel draws, or images however often each was sent. Where packets span
images, or draws form a trace, neighbours share their luck, and the units are blocks of them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from muascc.arrays import ComplexArray, FloatArray
from muascc.storage.records import Record
from muascc.tasks.metrics import Metric

PERCENTILES = (5, 25, 50, 75, 95)
# A trace's neighbours are alike by this many standard errors, and no longer from this correlation.
_FEWEST_DRAWS, _SURE, _FADED = 8, 3.7, 0.2
# Each user's own channel is one more try. A short stack must instead beat this many shuffles.
_SURE_OF_ONE, _SHORT, _SHUFFLES = 4.7, 32, 5000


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

    def covering(self, other: "Estimate") -> "Estimate":
        """With the interval widened to hold that of another estimate of the same mean."""
        if self.interval is None or other.interval is None:
            return self
        error = math.hypot(self.mean - other.mean, other["standard_error"])
        return replace(
            self,
            low=min(self["low"], other["low"]),
            high=max(self["high"], other["high"]),
            standard_error=max(self["standard_error"], error),
        )

    def through(self, metric: Metric) -> "Estimate":
        """From an estimate of a distortion, that of the score which stands for it."""
        score, ends = metric.score, self.interval
        if ends and metric.from_distortion and ends[0] <= 0 < ends[1] and score(0) != 0:
            # A scale such as decibels has no end at 0, so the other is mirrored by its ratio.
            ends = self.mean**2 / ends[1], ends[1]
        low, high = sorted(map(score, ends)) if ends else (None, None)
        step = 1e-6 * max(self.mean, 1e-4)
        slope = (score(self.mean + step) - score(self.mean)) / step
        levels = sorted(map(score, (self.percentiles or {}).values()))
        return Estimate(
            score(self.mean),
            low,
            high,
            self.standard_error and abs(slope) * self.standard_error,
            self.percentiles and dict(zip(self.percentiles, levels, strict=True)),
            self.predicted and {kind: score(value) for kind, value in self.predicted.items()},
            self.prediction_error and abs(slope) * self.prediction_error,
        )


def mean_estimate(values: FloatArray, block: int = 1) -> Estimate:
    """The mean, with Student's interval."""
    mean = float(values.mean())
    if len(values) == 1:
        return Estimate(mean)
    error, quantile = _spread(values, block)
    return Estimate(mean, mean - quantile * error, mean + quantile * error, error)


def distortion_estimate(
    metric: Metric, observed: FloatArray, expected: FloatArray, block: int = 1, shares: bool = False
) -> Estimate:
    """The images' mean distortion, in an interval that also covers that of their `expected` ones.

    Args:
        shares: whether they are error rates, which get Wilson's interval.
    """
    estimator = share_estimate if shares else mean_estimate
    estimate = estimator(observed, block).covering(estimator(expected, block))
    return within_range(estimate, metric)


def within_range(estimate: Estimate, metric: Metric) -> Estimate:
    """An estimate of a distortion, cut off at the ends of the metric's range."""
    return estimate.within(0, 1 if metric.from_distortion is None else math.inf)


def sum_estimate(parts: Sequence[FloatArray], block: int = 1) -> Estimate:
    """The sum of the means of independent sets of values."""
    each = [mean_estimate(part, block) for part in parts]
    total = sum(estimate.mean for estimate in each)
    if not all(estimate.interval for estimate in each):
        return Estimate(total)
    reach = math.hypot(*(estimate["high"] - estimate.mean for estimate in each))
    error = math.hypot(*(estimate["standard_error"] for estimate in each))
    return Estimate(total, total - reach, total + reach, error)


def summarise(values: FloatArray, ceiling: float = 1.0, block: int = 1) -> Estimate:
    """A score over channel draws, with its percentiles.

    The interval is cut off at 0 and at `ceiling`, the ends of a score's range. An end that the
    values themselves pass, as a user's own metric may, cuts nothing off.
    """
    lowest = 0.0 if values.min() >= 0 else -math.inf
    estimate = mean_estimate(values, block).within(
        lowest, ceiling if values.max() <= ceiling else math.inf
    )
    if len(values) == 1:
        return estimate
    found = np.percentile(values, PERCENTILES).tolist()
    return replace(estimate, percentiles=dict(zip(map(str, PERCENTILES), found, strict=True)))


def summarise_share(happened: FloatArray, block: int = 1) -> Estimate:
    """As `summarise`, for the share of the draws in which something happened.

    Its interval is Wilson's, so an event that no draw showed is not called impossible.
    """
    percentiles = summarise(happened, 1, block).percentiles
    return replace(share_estimate(happened, block), percentiles=percentiles)


def alike_draws(channels: ComplexArray) -> int:
    """Over how many draws of a stack the channel stays alike; 1 unless it is surely a trace.

    Both the entries and their powers are looked at, since a trace may have random phases.
    """
    flat = channels.reshape(len(channels), -1)
    users = list(np.moveaxis(channels, -1, 0)) if len(channels) > _SHORT else []
    alone = (_memory(user, _SURE_OF_ONE) for user in users)
    return max(_memory(flat, _SURE), _memory(np.abs(flat) ** 2, _SURE), *alone)


def _memory(series: np.ndarray, sure: float) -> int:
    """The first lag at which the columns' correlation has faded."""
    count, centred = len(series), series - series.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    varying = sizes > 1e-9 * np.linalg.norm(series, axis=0)
    if count < _FEWEST_DRAWS or not varying.any():
        return 1
    centred = centred[:, varying] / sizes[varying] / math.sqrt(varying.sum())
    # Taking the mean out leaves independent draws with this much negative correlation.
    products = (centred[1:] * centred[:-1].conj()).sum(axis=1) + 1 / (count * (count - 1))
    is_alike = abs(products.sum()) >= sure * np.linalg.norm(products)
    if not (is_alike or (count <= _SHORT and _beats_shuffles(centred))):
        return 1
    spectrum = (np.abs(np.fft.fft(centred, 2 * count, axis=0)) ** 2).sum(axis=1)
    faded = np.abs(np.fft.ifft(spectrum)[:count]) < _FADED
    return int(faded.argmax()) if faded.any() else count


def _beats_shuffles(centred: np.ndarray) -> bool:
    """Whether neighbours are more alike than in any of many random orders."""
    likeness, order = centred @ centred.conj().T, np.arange(len(centred))
    own = abs(likeness[order[1:], order[:-1]].sum())
    if own < 2 * _FADED:
        return False
    orders = np.random.default_rng(0).permuted(np.tile(order, (_SHUFFLES, 1)), axis=1)
    return bool(np.abs(likeness[orders[:, 1:], orders[:, :-1]].sum(axis=1)).max() < own)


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
