"""The one loop that simulates: encode, carry, decode and score each user's pictures.

Users are sent the same images so that results can be paired, but a plan takes their messages to
be independent. So user i begins with image i, and no two users are sent the same image at once.
Where there are fewer images than users, each hears the others' DJSCC symbols for a cyclically
shifted image. Digital streams need no shift, since they are ciphered.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from muascc.arrays import FloatArray
from muascc.codecs.transceiver import Arrival, Signal
from muascc.evaluation.simulation.error_model import ErrorModel
from muascc.evaluation.simulation.radio_channel import RadioChannel
from muascc.evaluation.simulation.rare_damage import (
    ENOUGH_EVENTS,
    Exposure,
    WeightedScores,
)
from muascc.evaluation.simulation.rate_control import Budget, QueuedImage, keep_to_budget
from muascc.evaluation.simulation.routes import Route, Scored
from muascc.evaluation.simulation.transport import Transmission, Transport
from muascc.models.protocols import Size


@dataclass(frozen=True)
class Prediction:
    """What the plan and the table say of one user in one draw.

    Attributes:
        distortions: on the "measured" and "logistic" curves, as far as the table has them.
        standard_error: of the measured one.
    """

    distortions: Mapping[str, float] = field(default_factory=dict)
    standard_error: float | None = None
    mse: float | None = None
    packet_error_rate: float | None = None


class Assignment(NamedTuple):
    """How one user is served in one channel draw.

    Attributes:
        errors: of its link, if that carries a digital stream.
    """

    route: Route
    transport: Transport
    budget: Budget
    predicted: Prediction = Prediction()
    errors: ErrorModel | None = None


class Trial(NamedTuple):
    """One image sent once. Its `number` is repeat × images + the image's own."""

    number: int
    predicted: Prediction
    arrival: Arrival
    scored: Scored
    size: Size
    queued: QueuedImage


class Broadcast:
    """Each user's first `images`, sent `repeats` times. Each draw takes an equal run of them.

    Args:
        assignments: for each user, one for each draw.
        channel: that a user meets in a draw, given also how many pictures it is sent in it.
    """

    def __init__(
        self,
        assignments: Sequence[Sequence[Assignment]],
        channel: Callable[[int, int, int], RadioChannel],
        repeats: int = 1,
        images: int | None = None,
    ) -> None:
        self._assignments = assignments
        self._channel = channel
        self.images = [len(own[0].route.images.samples[:images]) for own in assignments]
        self.draws = min(repeats * min(self.images), len(assignments[0]))
        self._runs: list[list[list[int]]] = []
        for user, count in enumerate(self.images):
            numbers = np.roll(np.arange(repeats * count), -user)
            self._runs.append([run.tolist() for run in np.array_split(numbers, self.draws)])
        # For each user, by draw and image.
        self._queues: list[dict[tuple[int, int], QueuedImage]] = [{} for _ in assignments]

    def encode_all(self, progress: Callable[[int], object] = lambda transmissions: None) -> None:
        """Make every signal, within its user's budget. This comes before any `send_to`."""
        for user, queue in enumerate(self._queues):
            for draw in self._by_route(user):
                assignment = self._assignments[user][draw]
                for image, repeats in Counter(self._images_in(user, draw)).items():
                    queue[draw, image] = QueuedImage(
                        image, repeats, assignment.route, assignment.budget
                    )
                    progress(repeats)
            keep_to_budget(list(queue.values()))

    def send_to(self, user: int, shown: int) -> Iterator[Trial]:
        """One user's trials, in any order. Those numbered below `shown` come with pictures."""
        for draw in self._by_route(user):
            predicted = self._assignments[user][draw].predicted
            numbers = self._runs[user][draw]
            for number, arrival in zip(numbers, self._arrivals(user, draw), strict=True):
                queued = self._queues[user][draw, number % self.images[user]]
                scored = queued.route.receive(queued.image, arrival, number < shown)
                size = queued.route.sizes[queued.image]
                yield Trial(number, predicted, arrival._replace(signal=b""), scored, size, queued)

    def expected_scores(
        self,
        user: int,
        trials: Sequence[Trial],
        possible_sinrs: Callable[[int], FloatArray],
        rng: np.random.Generator,
    ) -> list[list[WeightedScores]] | None:
        """For each image, how it may arrive; see `rare_damage`. None where damage is not rare.

        Args:
            possible_sinrs: the user's equally likely SINRs in a draw.
        """
        exposures: dict[QueuedImage, Exposure] = {}
        for draw in self._by_route(user):
            errors = self._assignments[user][draw].errors
            if errors is None:
                continue
            rates = errors.rates_at(possible_sinrs(draw))
            for image in dict.fromkeys(self._images_in(user, draw)):
                queued = self._queues[user][draw, image]
                exposures[queued] = Exposure(queued.route, image, errors, rates, rng)
        events = sum(
            queued.repeats * exposure.event_variance for queued, exposure in exposures.items()
        )
        if not 0 < events < ENOUGH_EVENTS:
            return None

        trials_of = defaultdict(list)
        for trial in trials:
            trials_of[trial.queued].append(trial)
        repeats = len(trials) / self.images[user]
        expected: list[list[WeightedScores]] = [[] for _ in range(self.images[user])]
        for queued in self._queues[user].values():
            if queued in exposures:
                damaged = [t.scored.scores for t in trials_of[queued] if t.arrival.damaged]
                strata = exposures[queued].expected_scores(damaged)
            else:
                strata = [
                    WeightedScores(1 / queued.repeats, t.scored.scores) for t in trials_of[queued]
                ]
            for weight, scores in strata:
                share = weight * queued.repeats / repeats
                expected[queued.image].append(WeightedScores(share, scores))
        return expected

    def _arrivals(self, user: int, draw: int) -> Iterator[Arrival]:
        channel = self._channel(user, draw, len(self._runs[user][draw]))
        others = {other: self._transmission(other, draw, user) for other in channel.interferers}
        return self._transmission(user, draw, listener=user).arrivals(channel, others)

    def _transmission(self, user: int, draw: int, listener: int) -> Transmission:
        laps = user // self.images[user] - listener // self.images[user]
        signals = list(self._signals(user, draw, shift=laps / len(self.images)))
        return self._assignments[user][draw].transport(signals, user)

    def _signals(self, user: int, draw: int, shift: float) -> Iterator[Signal]:
        for image in self._images_in(user, draw):
            route = self._queues[user][draw, image].route
            is_digital = isinstance(route.signal(image), bytes)
            yield route.signal(image, 0 if is_digital else shift)

    def _images_in(self, user: int, draw: int) -> list[int]:
        return [number % self.images[user] for number in self._runs[user][draw]]

    def _by_route(self, user: int) -> list[int]:
        """Draws that share a route go together, so that its networks are loaded once."""
        routes = [each.route for each in self._assignments[user][: self.draws]]
        order = {route: place for place, route in enumerate(dict.fromkeys(routes))}
        return sorted(range(self.draws), key=lambda draw: order[routes[draw]])
