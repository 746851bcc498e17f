"""What a simulation asks of a scheme's two ends. Images are (1, 3, height, width)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from muascc.evaluation.simulation.channels import Passage, Signal
from muascc.evaluation.simulation.terminals.stored import Stored
from muascc.models.baselines.mean_image import MeanImage
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable
from muascc.models.protocols import Size
from muascc.pictures import size_of


class Coded(NamedTuple):
    """An image at the transmitter: what crosses the link, and its size, which both ends know."""

    signal: Signal
    size: Size

    @classmethod
    def of(cls, signal: Signal, image: Tensor) -> "Coded":
        return cls(signal, size_of(image))


class Budget(NamedTuple):
    """A rung's bits, for pictures of so many pixels. Any other picture gets its own share."""

    bits: float
    pixels: int

    def of(self, size: Size) -> int:
        return int(round(self.bits * size[0] * size[1] / self.pixels, 6))


class Reception(NamedTuple):
    """The decoded picture, if the user gets one, and the class that a semantic user decides."""

    picture: Tensor | None
    decision: int | None


class Terminal(Protocol):
    """Equal terminals give equal results, so they can be keys for what is worth remembering."""

    def encode(self, image: Tensor) -> Coded: ...

    def receive(self, coded: Coded, passage: Passage) -> Reception: ...

    def __hash__(self) -> int: ...


def classified(picture: Tensor, classifier: Stored[Classifier] | None) -> Reception:
    """A picture, with its class if the user has a classifier."""
    if classifier is None:
        return Reception(picture, None)
    return Reception(picture, int(classifier.network(picture.to(classifier.device)).argmax()))


@dataclass(frozen=True)
class NoSignal:
    """Nothing is sent, or nothing of use arrives, and the user is left with the mean image."""

    mean_image: Stored[MeanImage]
    classifier: Stored[Classifier] | None

    def encode(self, image: Tensor) -> Coded:
        return Coded.of(torch.empty(0), image)

    def receive(self, coded: Coded, passage: Passage) -> Reception:
        return _fallback(self, coded.size)


@lru_cache(maxsize=4)
def _fallback(terminal: NoSignal, size: Size) -> Reception:
    picture = interpolate(terminal.mean_image.network.pixels[None], size, mode="bilinear")
    return classified(displayable(picture), terminal.classifier)
