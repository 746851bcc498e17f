"""Each image's expected scores, for intervals that hold where few images are damaged.

One lost image can move a mean more than all the differences between images do. If a run can expect
only a few, Student's interval often sees none, and misses. But the chance r of damage is known, so
the expected score can be stratified:

    (1 − r) × the score when undamaged + r × the mean score when damaged.

An image that was never damaged in the run gets a damaged copy, drawn on the condition that there is
an error. The simulated mean stays what was received, and its interval is widened to hold the
interval of these expected scores.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from muascc.arrays import FloatArray
from muascc.codecs.transceiver import Arrival
from muascc.simulation.error_model import ErrorModel
from muascc.simulation.routes import Route

# With this variance in the number of damage events, Student's interval holds by itself.
ENOUGH_EVENTS = 20
# A smaller risk gets a damaged copy only with the chance risk / this, and then has this weight.
# That leaves the mean unbiased, and spares a good link nearly all the extra decoding.
_LEAST_WEIGHT = 0.003


class WeightedScores(NamedTuple):
    """The scores of one way in which an image may arrive. An image's weights sum to 1."""

    weight: float
    scores: tuple[float, ...]


class Exposure:
    """One image's stream on a link.

    Args:
        rates: a unit's error rate on each of some equally likely channels.

    Attributes:
        risk: the chance that the stream is damaged.
    """

    def __init__(
        self, route: Route, image: int, errors: ErrorModel, rates: FloatArray, rng: Generator
    ) -> None:
        stream = route.signal(image)
        assert isinstance(stream, bytes)
        self._route = route
        self._image = image
        self._stream = stream
        self._errors = errors
        self._rates = rates
        self._rng = rng
        self._start = errors.start(rng)
        self._units = errors.units(stream, self._start)
        self._risks = 1 - (1 - rates) ** len(self._units)
        self.risk = float(self._risks.mean())

    @property
    def event_variance(self) -> float:
        """What one transmission adds to the variance of the number of damage events.

        Streams that share a packet are damaged by one event.
        """
        return self.risk * (1 - self.risk) * min(1, 8 * len(self._stream) / self._errors.unit_bits)

    def expected_scores(self, damaged: Sequence[tuple[float, ...]]) -> list[WeightedScores]:
        """The two strata, given the scores of each time that the image was `damaged` in the run."""
        weight = self.risk
        if not damaged and self._rng.random() < self.risk / _LEAST_WEIGHT:
            weight = max(self.risk, _LEAST_WEIGHT)
            damaged = [self._route.receive(self._image, self._damaged_copy()).scores]
        if not damaged:
            weight = 0
        strata = [WeightedScores(weight / len(damaged), scores) for scores in damaged]
        if weight < 1:
            undamaged = self._route.receive(self._image, Arrival(self._stream)).scores
            strata.append(WeightedScores(1 - weight, undamaged))
        return strata

    def _damaged_copy(self) -> Arrival:
        """The stream as it arrives, given that at least one of its units fails."""
        rate = self._rng.choice(self._rates, p=self._risks / self._risks.sum())
        count = len(self._units)
        chances = (1 - rate) ** np.arange(count)
        first = self._rng.choice(count, p=chances / chances.sum())
        has_failed = self._rng.random(count) < rate
        has_failed[:first] = False
        has_failed[first] = True
        failed = self._units.start + np.flatnonzero(has_failed)
        return self._errors.spoil(self._stream, self._start, failed, self._rng)


def weighted_mean(
    strata: Sequence[WeightedScores], task: int, convert: Callable[[float], float] = float
) -> float:
    """An image's expected score in one task, or the expectation of a function of it."""
    return sum(stratum.weight * convert(stratum.scores[task]) for stratum in strata)
