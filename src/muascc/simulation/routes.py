"""Images through one transceiver to a user's tasks, with the results that no channel changes."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import IntArray
from muascc.codecs.transceiver import Arrival, Signal, Silence, Transceiver
from muascc.data.batches import images_per_batch
from muascc.data.pictures import size_of
from muascc.data.samples import Images
from muascc.models.protocols import Size
from muascc.tasks.task import Batch, BatchTask, Received

Item = TypeVar("Item")


def in_batches(items: Iterable[tuple[Hashable, Size, Item]], device: str) -> Iterator[list[Item]]:
    """Batches of the items that have the same key and image size. Few are held at any time."""
    waiting: dict[Hashable, list[Item]] = defaultdict(list)
    for key, size, item in items:
        waiting[key, size].append(item)
        if sum(map(len, waiting.values())) >= images_per_batch(size, device):
            yield from waiting.values()
            waiting = defaultdict(list)
    yield from waiting.values()


def try_out(task: BatchTask, images: Images) -> float:
    """Score the first image as lost, so that a task that cannot do such images says so at once."""
    image = images[0][0][None]
    lost = Silence().decode([Arrival(b"")], size_of(image))
    (score,) = task.scores(lost, Batch(images.samples[:1], image.clone))
    return score


class Incoming(NamedTuple):
    """An image's signal at its receiver, and whether the decoded picture is wanted."""

    image: int
    arrival: Arrival
    is_shown: bool = False

    @property
    def content(self) -> tuple[int, bytes | None]:
        """What tells undamaged arrivals apart: an image in layers may arrive as several streams."""
        signal = self.arrival.signal
        return self.image, signal if isinstance(signal, bytes) else None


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
    whole or is lost.

    Args:
        transceiver: gives it, so that its networks need not stay in memory.
        device: on which images are scored.
    """

    def __init__(
        self,
        transceiver: Callable[[], Transceiver],
        tasks: Sequence[BatchTask],
        images: Images,
        device: str,
    ) -> None:
        self.transceiver = transceiver
        self.tasks = tasks
        self.images = images
        self.device = device
        self.sizes: dict[int, Size] = {}
        self._signals: dict[tuple[int, float], Signal] = {}
        self._whole: dict[tuple[int, bytes | None], Scored] = {}
        self._lost: dict[int, Scored] = {}
        self._scoring = tasks if all(map(tasks[0].can_score, images.samples)) else ()

    def encode(self, images: Iterable[int], shift: float = 0) -> None:
        """Make the signals that are still missing, in batches."""

        def missing() -> Iterator[tuple[None, Size, tuple[int, Tensor]]]:
            loaded = set()
            for image in images:
                if image in loaded or (image, shift) in self._signals:
                    continue
                loaded.add(image)
                pixels = self.images[image][0]
                height, width = size_of(pixels)
                self.sizes[image] = (height, width)
                if shift:
                    pixels = pixels.roll((round(shift * height), round(shift * width)), dims=(1, 2))
                yield None, self.sizes[image], (image, pixels)

        for batch in in_batches(missing(), self.device):
            signals = self.transceiver().encode(torch.stack([pixels for _, pixels in batch]))
            for (image, _), signal in zip(batch, signals, strict=True):
                self._signals[image, shift] = signal

    def signal(self, image: int, shift: float = 0) -> Signal:
        """The signal of an image, which is first shifted cyclically by this share of each side."""
        if (image, shift) not in self._signals:
            self.encode([image], shift)
        return self._signals[image, shift]

    def receive(self, image: int, arrival: Arrival) -> Scored:
        """`receive_batch` for one image."""
        return self.receive_batch([Incoming(image, arrival)])[0]

    def receive_batch(self, batch: Sequence[Incoming]) -> list[Scored]:
        """Decode and score images of one size. An undamaged signal is decoded only once."""
        to_decode = {}
        undamaged = set()
        for place, incoming in enumerate(batch):
            is_known = incoming.content in self._whole or incoming.content in undamaged
            if incoming.arrival.damaged or incoming.is_shown or not is_known:
                to_decode[place] = incoming
            if not incoming.arrival.damaged:
                undamaged.add(incoming.content)
        decoded = {}
        if to_decode:
            results = self._decode_and_score(list(to_decode.values()))
            decoded = dict(zip(to_decode, results, strict=True))
        return [
            decoded.get(place) or self._whole[incoming.content]
            for place, incoming in enumerate(batch)
        ]

    def _decode_and_score(self, batch: Sequence[Incoming]) -> list[Scored]:
        received = self._decode(batch)
        lost = received.lost or [False] * len(batch)
        scored: dict[int, Scored] = {}
        for place, incoming in enumerate(batch):
            if lost[place] and incoming.image in self._lost:
                scored[place] = self._lost[incoming.image]
            elif not incoming.arrival.damaged and incoming.content in self._whole:
                scored[place] = self._whole[incoming.content]
        unscored = [place for place in range(len(batch)) if place not in scored]
        if unscored or any(incoming.is_shown for incoming in batch):
            received = self.tasks[0].decided(received)
        if unscored:
            images = [batch[place].image for place in unscored]
            scored.update(zip(unscored, self._score(images, received.part(unscored)), strict=True))

        results = []
        for place, incoming in enumerate(batch):
            result = scored[place]._replace(is_lost=lost[place])
            if result.is_lost:
                self._lost[incoming.image] = result
            if not incoming.arrival.damaged:
                self._whole[incoming.content] = result
            if incoming.is_shown:
                shown = received.part([place])
                result = result._replace(picture=shown.pictures, mask=shown.masks)
            results.append(result)
        return results

    def _decode(self, batch: Sequence[Incoming]) -> Received:
        arrivals = [self._for_decoder(incoming.image, incoming.arrival) for incoming in batch]
        return self.transceiver().decode(arrivals, self.sizes[batch[0].image])

    def _for_decoder(self, image: int, arrival: Arrival) -> Arrival:
        return arrival

    def _score(self, images: Sequence[int], received: Received) -> list[Scored]:
        def load() -> Tensor:
            return torch.stack([self.images[image][0] for image in images]).to(self.device)

        sent = Batch([self.images.samples[image] for image in images], load)
        by_task = [task.scores(received, sent) for task in self._scoring]
        decisions: Sequence[int | None] = [None] * len(images)
        if received.classes is not None:
            decisions = received.classes.expand(len(images)).tolist()
        return [
            Scored(tuple(scores[place] for scores in by_task), decision, None)
            for place, decision in enumerate(decisions)
        ]


class ShortenedRoute(Route):
    """Another route, of whose signals only a `share` is sent.

    A stream is truncated. Analog symbols are punctured evenly, and received as zeros there.
    """

    def __init__(self, route: Route, share: float) -> None:
        super().__init__(route.transceiver, route.tasks, route.images, route.device)
        self.sizes = route.sizes
        self._route = route
        self._share = share

    def signal(self, image: int, shift: float = 0) -> Signal:
        whole = self._route.signal(image, shift)
        if isinstance(whole, bytes):
            return whole[: int(self._share * len(whole))]
        return whole.flatten(1)[:, self._kept_symbols(whole)]

    def _for_decoder(self, image: int, arrival: Arrival) -> Arrival:
        whole = self._route.signal(image)
        if isinstance(whole, bytes):
            intact = arrival.intact if arrival.damaged else len(arrival.signal)
            return arrival._replace(damaged=True, intact=intact)
        symbols = whole.new_zeros(whole.numel())
        symbols[self._kept_symbols(whole)] = torch.as_tensor(arrival.signal).flatten()
        gains = arrival.gains
        if gains is not None and len(gains) > 1:
            gains = whole.new_zeros(whole.numel())
            gains[self._kept_symbols(whole)] = torch.as_tensor(arrival.gains)
        return arrival._replace(signal=symbols.reshape(whole.shape), gains=gains)

    def _kept_symbols(self, whole: Tensor) -> IntArray:
        count = int(self._share * whole.numel())
        return np.arange(count) * whole.numel() // max(count, 1)
