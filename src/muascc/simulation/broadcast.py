"""The one loop that simulates: encode, carry, decode and score each user's pictures.

Users are sent the same images so that results can be paired, but a plan takes their messages to
be independent. So user i begins with image i, and no two users are sent the same image at once.
Where there are fewer images than users, each hears the others' DJSCC symbols for a cyclically
shifted image. Digital streams need no shift, since they are ciphered.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from muascc.arrays import FloatArray
from muascc.codecs.transceiver import Arrival
from muascc.models.protocols import Size
from muascc.simulation.assignment import Assignment, Prediction
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.rare_damage import Exposure, WeightedScores
from muascc.simulation.rate_control import QueuedImage, keep_to_budget
from muascc.simulation.routes import Incoming, Route, Scored, in_batches
from muascc.simulation.transport import Transmission

Link = TypeVar("Link")


class Trial(NamedTuple):
    """One image sent once. Its `number` is repeat × images + the image's own."""

    number: int
    queued: QueuedImage
    arrival: Arrival
    scored: Scored

    @property
    def predicted(self) -> Prediction:
        return self.queued.assignment.predicted


class Broadcast(Generic[Link]):
    """Each user's first `images`, sent `repeats` times. Each draw takes an equal run of them.

    Args:
        assignments: for each user, one for each draw.
        channel: that a user meets in a draw, given also the numbers of the trials that meet it.
            It is a `RadioChannel`, unless a subclass sends the images in its own way.
        most_at_once: how many of a draw's trials cross the channel together.
    """

    def __init__(
        self,
        assignments: Sequence[Sequence[Assignment]],
        channel: Callable[[int, int, Sequence[int]], Link],
        repeats: int = 1,
        images: int | None = None,
        most_at_once: int = sys.maxsize,
    ) -> None:
        self._assignments = assignments
        self._channel = channel
        self._most_at_once = most_at_once
        self.images = [len(draws[0].route.images.samples[:images]) for draws in assignments]
        self.draws = min(repeats * min(self.images), len(assignments[0]))
        self.unused_draws = len(assignments[0]) - self.draws
        # For each user, the numbers of its trials in each draw, and its images by draw and image.
        self._runs: list[list[list[int]]] = []
        self._queues: list[dict[tuple[int, int], QueuedImage]] = []
        for user, count in enumerate(self.images):
            numbers = np.roll(np.arange(repeats * count), -user)
            self._runs.append([run.tolist() for run in np.array_split(numbers, self.draws)])
            self._queues.append(self._queue_of(user))

    def encode_all(
        self, progress: Callable[[Iterable[QueuedImage]], Iterable[QueuedImage]] = iter
    ) -> None:
        """Make every signal, within its user's budget. This comes before any `send_to`."""
        for queue in self._queues:
            for route, group in groupby(progress(queue.values()), lambda queued: queued.route):
                route.encode(queued.image for queued in group)
            keep_to_budget(list(queue.values()))

    def send_to(self, user: int, shown: int) -> Iterator[Trial]:
        """One user's trials, in any order. Those numbered below `shown` come with pictures."""

        def arrived() -> Iterator[tuple[Route, Size, tuple[int, QueuedImage, Arrival]]]:
            for draw in self._draws_by_route(user):
                numbers = self._runs[user][draw]
                for number, arrival in zip(numbers, self._arrivals(user, draw), strict=True):
                    queued = self._queues[user][draw, number % self.images[user]]
                    yield queued.route, queued.size, (number, queued, arrival)

        for batch in in_batches(arrived(), self._assignments[user][0].route.device):
            route = batch[0][1].route
            results = route.receive_batch(
                [Incoming(queued.image, arrival, n < shown) for n, queued, arrival in batch]
            )
            for (number, queued, arrival), scored in zip(batch, results, strict=True):
                yield Trial(number, queued, arrival._replace(signal=b""), scored)

    def exposures(
        self, user: int, possible_sinrs: Callable[[int], FloatArray], rng: np.random.Generator
    ) -> dict[QueuedImage, Exposure]:
        """The risks of a user's digital streams; see `rare_damage`.

        Args:
            possible_sinrs: the user's equally likely SINRs in a draw.
        """
        exposures = {}
        for draw, group in groupby(self._queues[user].items(), lambda entry: entry[0][0]):
            errors = self._assignments[user][draw].errors
            if errors is None:
                continue
            rates = errors.rates_at(possible_sinrs(draw))
            for _, queued in group:
                exposures[queued] = Exposure(queued.route, queued.image, errors, rates, rng)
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

    def _queue_of(self, user: int) -> dict[tuple[int, int], QueuedImage]:
        queue = {}
        for draw in self._draws_by_route(user):
            images = Counter(number % self.images[user] for number in self._runs[user][draw])
            for image, repeats in images.items():
                queue[draw, image] = QueuedImage(image, repeats, self._assignments[user][draw])
        return queue

    def _arrivals(self, user: int, draw: int) -> Iterator[Arrival]:
        numbers = self._runs[user][draw]
        for start in range(0, len(numbers), self._most_at_once):
            part = slice(start, start + self._most_at_once)
            channel = cast(RadioChannel, self._channel(user, draw, numbers[part]))
            others = {
                other: self._transmission(other, draw, part, user) for other in channel.interferers
            }
            yield from self._transmission(user, draw, part, user).arrivals(channel, others)

    def _transmission(self, user: int, draw: int, part: slice, listener: int) -> Transmission:
        signals = []
        for number in self._runs[user][draw][part]:
            image = number % self.images[user]
            route = self._queues[user][draw, image].route
            is_digital = isinstance(route.signal(image), bytes)
            signals.append(route.signal(image, 0 if is_digital else self._shift(user, listener)))
        return self._assignments[user][draw].transport(signals, user)

    def _shift(self, user: int, listener: int) -> float:
        """The share of each side by which a listener hears another user's image shifted."""
        laps = user // self.images[user] - listener // self.images[user]
        return laps / len(self.images)

    def _draws_by_route(self, user: int) -> list[int]:
        """Draws that share a route go together, so that its networks are loaded once."""
        routes = [assignment.route for assignment in self._assignments[user][: self.draws]]
        order = {route: place for place, route in enumerate(dict.fromkeys(routes))}
        return sorted(range(self.draws), key=lambda draw: order[routes[draw]])
