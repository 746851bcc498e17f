"""Images through one transceiver to a user's tasks, with the results that no channel changes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import IntArray
from muascc.codecs.transceiver import Arrival, Signal, Transceiver
from muascc.data.samples import Images
from muascc.models.protocols import Size
from muascc.pictures import size_of
from muascc.tasks.task import Batch, BatchTask, Received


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
        self.transceiver = transceiver
        self.tasks = tasks
        self.images = images
        self.sizes: dict[int, Size] = {}
        self._signals: dict[tuple[int, float], Signal] = {}
        self._whole: dict[int, Scored] = {}
        self._lost: dict[int, Scored] = {}
        self._scoring = tasks if all(map(tasks[0].can_score, images.samples)) else ()

    def signal(self, image: int, shift: float = 0) -> Signal:
        """The signal of an image, which is first shifted cyclically by this share of each side."""
        if (image, shift) not in self._signals:
            pixels = self.images[image][0][None]
            height, width = size_of(pixels)
            if shift:
                pixels = pixels.roll((round(shift * height), round(shift * width)), dims=(2, 3))
            (self._signals[image, shift],) = self.transceiver().encode(pixels)
            self.sizes[image] = height, width
        return self._signals[image, shift]

    def receive(self, image: int, arrival: Arrival, show: bool = False) -> Scored:
        if not (arrival.damaged or show) and image in self._whole:
            return self._whole[image]
        received = self._decode(image, arrival)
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

    def _decode(self, image: int, arrival: Arrival) -> Received:
        return self.transceiver().decode([arrival], self.sizes[image])


class ShortenedRoute(Route):
    """Another route, of whose signals only a `share` is sent.

    A stream is truncated. Analog symbols are punctured evenly, and received as zeros there.
    """

    def __init__(self, route: Route, share: float) -> None:
        super().__init__(route.transceiver, route.tasks, route.images)
        self.sizes = route.sizes
        self._route = route
        self._share = share

    def signal(self, image: int, shift: float = 0) -> Signal:
        whole = self._route.signal(image, shift)
        if isinstance(whole, bytes):
            return whole[: int(self._share * len(whole))]
        return whole.flatten(1)[:, self._kept_symbols(whole)]

    def _decode(self, image: int, arrival: Arrival) -> Received:
        whole = self._route.signal(image)
        if isinstance(whole, bytes):
            intact = arrival.intact if arrival.damaged else len(arrival.signal)
            return super()._decode(image, arrival._replace(damaged=True, intact=intact))
        symbols = whole.new_zeros(whole.numel())
        symbols[self._kept_symbols(whole)] = torch.as_tensor(arrival.signal).flatten()
        return super()._decode(image, arrival._replace(signal=symbols.reshape(whole.shape)))

    def _kept_symbols(self, whole: Tensor) -> IntArray:
        count = int(self._share * whole.numel())
        return np.arange(count) * whole.numel() // max(count, 1)
