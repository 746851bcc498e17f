"""The one loop that simulates: encode, carry, decode and score each user's pictures.

Users are sent the same images so that results can be paired, but a plan takes their messages to
be independent. So user i begins with image i, and no two users are sent the same image at once.
Where there are fewer images than users, each hears the others' DJSCC symbols for a cyclically
shifted image. Digital streams need no shift, since they are ciphered.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from muascc.arrays import FloatArray
from muascc.codecs.transceiver import Arrival, Signal
from muascc.models.protocols import Size
from muascc.simulation.error_model import ErrorModel
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.rare_damage import Exposure, WeightedScores
from muascc.simulation.rate_control import Budget, QueuedImage, keep_to_budget
from muascc.simulation.routes import Incoming, Route, Scored, in_batches
from muascc.simulation.transport import Transmission, Transport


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
        offset: the bits before each stream on that link. None is anywhere in a packet.
    """

    route: Route
    transport: Transport
    budget: Budget
    predicted: Prediction = Prediction()
    errors: ErrorModel | None = None
    offset: int | None = None


class Trial(NamedTuple):
    """One image sent once. Its `number` is repeat × images + the image's own."""

    number: int
    predicted: Prediction
    arrival: Arrival
    scored: Scored
    size: Size
    queued: QueuedImage


class _Arrived(NamedTuple):
    """A trial that waits for its batch to be decoded."""

    number: int
    predicted: Prediction
    arrival: Arrival
    queued: QueuedImage


class Broadcast:
    """Each user's first `images`, sent `repeats` times. Each draw takes an equal run of them.

    Args:
        assignments: for each user, one for each draw.
        channel: that a user meets in a draw, given also the numbers of the trials that meet it.
        most_at_once: how many of a draw's trials cross the channel together. None is all.
    """

    def __init__(
        self,
        assignments: Sequence[Sequence[Assignment]],
        channel: Callable[[int, int, Sequence[int]], RadioChannel],
        repeats: int = 1,
        images: int | None = None,
        most_at_once: int | None = None,
    ) -> None:
        self._assignments = assignments
        self._channel = channel
        self._most_at_once = most_at_once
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
            for route, draws in groupby(self._by_route(user), partial(self._route_in, user)):
                repeats_in = {draw: Counter(self._images_in(user, draw)) for draw in draws}
                _encode(route, repeats_in.values(), progress)
                for draw, counts in repeats_in.items():
                    budget = self._assignments[user][draw].budget
                    for image, repeats in counts.items():
                        queue[draw, image] = QueuedImage(image, repeats, route, budget)
            keep_to_budget(list(queue.values()))

    def send_to(self, user: int, shown: int) -> Iterator[Trial]:
        """One user's trials, in any order. Those numbered below `shown` come with pictures."""

        def arrived() -> Iterator[tuple[Route, Size, _Arrived]]:
            for draw in self._by_route(user):
                predicted = self._assignments[user][draw].predicted
                numbers = self._runs[user][draw]
                for number, arrival in zip(numbers, self._arrivals(user, draw), strict=True):
                    queued = self._queues[user][draw, number % self.images[user]]
                    size = queued.route.sizes[queued.image]
                    yield queued.route, size, _Arrived(number, predicted, arrival, queued)

        for batch in in_batches(arrived(), self._route_in(user, 0).device):
            route = batch[0].queued.route
            incoming = [
                Incoming(queued.image, arrival, number < shown)
                for number, _, arrival, queued in batch
            ]
            results = route.receive_batch(incoming)
            for (number, predicted, arrival, queued), scored in zip(batch, results, strict=True):
                size = route.sizes[queued.image]
                yield Trial(number, predicted, arrival._replace(signal=b""), scored, size, queued)

    def exposures(
        self, user: int, possible_sinrs: Callable[[int], FloatArray], rng: np.random.Generator
    ) -> dict[QueuedImage, Exposure]:
        """The risks of a user's digital streams; see `rare_damage`.

        Args:
            possible_sinrs: the user's equally likely SINRs in a draw.
        """
        exposures = {}
        for draw in self._by_route(user):
            errors = self._assignments[user][draw].errors
            offset = self._assignments[user][draw].offset
            if errors is None:
                continue
            rates = errors.rates_at(possible_sinrs(draw))
            for image in dict.fromkeys(self._images_in(user, draw)):
                queued = self._queues[user][draw, image]
                exposures[queued] = Exposure(queued.route, image, errors, rates, rng, offset)
        return exposures

    def expected_scores(
        self, user: int, trials: Sequence[Trial], exposures: Mapping[QueuedImage, Exposure]
    ) -> list[list[WeightedScores]]:
        """For each of a user's images, the ways in which it may arrive."""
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
        numbers = self._runs[user][draw]
        parts = [slice(None)]
        if self._most_at_once is not None:
            starts = range(0, len(numbers), self._most_at_once)
            parts = [slice(start, start + self._most_at_once) for start in starts]
        for part in parts:
            channel = self._channel(user, draw, numbers[part])
            others = {
                other: self._transmission(other, draw, part, user) for other in channel.interferers
            }
            yield from self._transmission(user, draw, part, user).arrivals(channel, others)

    def _transmission(self, user: int, draw: int, part: slice, listener: int) -> Transmission:
        laps = user // self.images[user] - listener // self.images[user]
        signals = list(self._signals(user, draw, part, shift=laps / len(self.images)))
        return self._assignments[user][draw].transport(signals, user)

    def _signals(self, user: int, draw: int, part: slice, shift: float) -> Iterator[Signal]:
        for number in self._runs[user][draw][part]:
            image = number % self.images[user]
            route = self._queues[user][draw, image].route
            is_digital = isinstance(route.signal(image), bytes)
            yield route.signal(image, 0 if is_digital else shift)

    def _images_in(self, user: int, draw: int) -> list[int]:
        return [number % self.images[user] for number in self._runs[user][draw]]

    def _route_in(self, user: int, draw: int) -> Route:
        return self._assignments[user][draw].route

    def _by_route(self, user: int) -> list[int]:
        """Draws that share a route go together, so that its networks are loaded once."""
        routes = [each.route for each in self._assignments[user][: self.draws]]
        order = {route: place for place, route in enumerate(dict.fromkeys(routes))}
        return sorted(range(self.draws), key=lambda draw: order[routes[draw]])


def _encode(
    route: Route, counts: Iterable[Counter[int]], progress: Callable[[int], object]
) -> None:
    """Encode the images of several draws together, and report their transmissions as done."""
    repeats = Counter[int]()
    for count in counts:
        repeats.update(count)
    route.encode(repeats, on_ready=lambda image: progress(repeats[image]))
