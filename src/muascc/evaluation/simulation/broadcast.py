"""The one loop that simulates: encode, carry, decode and score each user's pictures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from torch import Tensor

from muascc.codecs.transceiver import Arrival, Signal, Transceiver
from muascc.data.samples import Images
from muascc.evaluation.simulation.radio_channel import RadioChannel
from muascc.evaluation.simulation.transport import Transmission, Transport
from muascc.models.protocols import Size
from muascc.pictures import size_of
from muascc.tasks.task import Batch, BatchTask


class Scored(NamedTuple):
    """What became of one picture.

    Attributes:
        scores: one for each task; none if they need a label or a mask that the pictures lack.
        decision: its class, if the user decides one.
        picture: as received, if it was asked for and the user gets one.
        mask: that the user finds in it, likewise.
        is_lost: whether nothing of use arrived.
    """

    scores: tuple[float, ...]
    decision: int | None
    picture: Tensor | None
    mask: Tensor | None = None
    is_lost: bool = False


class Route:
    """Some images through one transceiver to a user's tasks, of which the first is its own.

    It remembers what no channel changes: each image's signal, and its scores when it arrives
    whole or is lost. Images go through the networks one at a time, so that changes no result.

    Args:
        transceiver: gives it, so that its networks need not stay in memory.
    """

    def __init__(
        self, transceiver: Callable[[], Transceiver], tasks: Sequence[BatchTask], images: Images
    ) -> None:
        self._transceiver, self.tasks, self.images = transceiver, tasks, images
        self.sizes: dict[int, Size] = {}
        self._signals: dict[int, Signal] = {}
        self._whole: dict[int, Scored] = {}
        self._lost: dict[int, Scored] = {}
        self._scoring = tasks if all(map(tasks[0].can_score, images.samples)) else ()

    def signal(self, image: int) -> Signal:
        if image not in self._signals:
            pixels = self.images[image][0][None]
            (self._signals[image],) = self._transceiver().encode(pixels)
            self.sizes[image] = size_of(pixels)
        return self._signals[image]

    def receive(self, image: int, arrival: Arrival, show: bool = False) -> Scored:
        if not (arrival.damaged or show) and image in self._whole:
            return self._whole[image]
        received = self._transceiver().decode([arrival], self.sizes[image])
        known = self._lost if received.is_lost else {} if arrival.damaged else self._whole
        if show or image not in known:
            received = self.tasks[0].decided(received)
        if image not in known:
            batch = Batch([self.images.samples[image]], lambda: self.images[image][0][None])
            scores = tuple(task.scores(received, batch)[0] for task in self._scoring)
            decision = None if received.classes is None else int(received.classes)
            known[image] = Scored(scores, decision, None, is_lost=received.is_lost)
        shown = {"picture": received.pictures, "mask": received.masks} if show else {}
        return known[image]._replace(**shown)  # type: ignore[arg-type]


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
    channel_uses: float = 0


class Assignment(NamedTuple):
    """How one user is served in one channel draw."""

    route: Route
    transport: Transport
    predicted: Prediction = Prediction()


class Trial(NamedTuple):
    """One image sent once. Its `number` is repeat × images + the image's own."""

    number: int
    predicted: Prediction
    arrival: Arrival
    scored: Scored
    size: Size


class Broadcast:
    """Each user's first `images`, sent `repeats` times. Each draw takes an equal run of them.

    Args:
        assignments: for each user, one for each draw.
        channel: that a user meets in a draw, given also how many pictures it is sent in it.
        real: whether real symbols are sent, so that the users hear each other.
    """

    def __init__(
        self,
        assignments: Sequence[Sequence[Assignment]],
        channel: Callable[[int, int, int], RadioChannel],
        real: bool,
        repeats: int = 1,
        images: int | None = None,
    ) -> None:
        self._assignments, self._channel, self._real = assignments, channel, real
        self.images = [len(own[0].route.images.samples[:images]) for own in assignments]
        self.draws = min(repeats * min(self.images), len(assignments[0]))
        self._runs = [
            [run.tolist() for run in np.array_split(np.arange(repeats * count), self.draws)]
            for count in self.images
        ]

    def send_to(self, user: int, shown: int) -> Iterator[Trial]:
        """One user's trials, in any order. Those numbered below `shown` come with pictures."""
        for draw in self._by_route(user):
            (route, _, predicted), numbers = self._assignments[user][draw], self._runs[user][draw]
            for number, arrival in zip(numbers, self._arrivals(user, draw), strict=True):
                image = number % self.images[user]
                scored = route.receive(image, arrival, number < shown)
                bare = arrival._replace(signal=b"")
                yield Trial(number, predicted, bare, scored, route.sizes[image])

    def encode_all(self) -> Iterator[Signal]:
        """Make every signal now, as each user will hear the others'."""
        for user in range(len(self.images)):
            for draw in self._by_route(user):
                yield from self._signals(user, draw)

    def _arrivals(self, user: int, draw: int) -> Iterator[Arrival]:
        channel = self._channel(user, draw, len(self._runs[user][draw]))
        if not self._real:
            return self._transmission(user, draw).arrivals(channel, None)
        everyone = [self._transmission(other, draw) for other in range(len(self.images))]
        sent: set[tuple[float, bytes]] = set()
        for each in everyone:
            each.keep_apart(sent)
        return everyone[user].arrivals(channel, everyone)

    def _transmission(self, user: int, draw: int) -> Transmission:
        return self._assignments[user][draw].transport(self._signals(user, draw), user)

    def _signals(self, user: int, draw: int) -> Iterator[Signal]:
        route = self._assignments[user][draw].route
        return (route.signal(number % self.images[user]) for number in self._runs[user][draw])

    def _by_route(self, user: int) -> list[int]:
        """Draws that share a route go together, so that its networks are loaded once."""
        routes = [each.route for each in self._assignments[user][: self.draws]]
        order = {route: place for place, route in enumerate(dict.fromkeys(routes))}
        return sorted(range(self.draws), key=lambda draw: order[routes[draw]])
