"""Both ends of each scheme's link, behind one interface. Images are (1, 3, height, width)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from muascc.evaluation.simulation.stored import Stored
from muascc.models.bitstream import StreamCoder
from muascc.models.classifier import Classifier
from muascc.models.codec import Hyperprior, Size
from muascc.models.djscc import Djscc
from muascc.models.hevc import BudgetCoder, HevcImage, encode_adaptive
from muascc.models.mean_image import MeanImage
from muascc.models.metrics import displayable
from muascc.models.semantic import SemanticDecoder


class Coded(NamedTuple):
    """An image at the transmitter.

    Attributes:
        signal: what crosses the link, as bytes or as complex symbols.
        size: the image's, which both ends know.
        hevc: the coded picture that an HEVC signal stands for.
    """

    signal: Any
    size: Size
    hevc: HevcImage | None = None


class Reception(NamedTuple):
    """The decoded picture, and for a semantic user the class decided from it."""

    picture: Tensor
    decision: int | None


class Codec(Protocol):
    """Equal codecs give equal results, so they can be keys for what is worth remembering."""

    def encode(self, image: Tensor) -> Coded: ...

    def receive(self, coded: Coded, received: Any) -> Reception: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class LearnedCodec:
    """A rung of the ladder. A semantic decoder holds its own copy of the encoder."""

    weights: Stored[Hyperprior] | Stored[SemanticDecoder]

    def encode(self, image: Tensor) -> Coded:
        codec, coder = _stream_ends(self.weights)
        (stream,) = coder.encode(codec.analyse(image.to(self.weights.device)))
        return Coded(stream, _size(image))

    def receive(self, coded: Coded, received: bytes) -> Reception:
        codec, coder = _stream_ends(self.weights)
        picture = codec.synthesise(coder.decode([received], coded.size), coded.size)
        if isinstance(decoder := self.weights.network, SemanticDecoder):
            picture = picture.nan_to_num(0.5).clamp(0, 1)
            return Reception(picture, int(decoder.classifier(picture).argmax()))
        return Reception(displayable(picture), None)


@lru_cache(maxsize=2)
def _stream_ends(weights: Stored[Any]) -> tuple[Hyperprior, StreamCoder]:
    codec = weights.network.codec if weights.kind is SemanticDecoder else weights.network
    return codec, StreamCoder(codec)


@dataclass(frozen=True)
class NoSignal:
    """Nothing is sent, or nothing of use arrives, and the user is left with the mean image."""

    mean_image: Stored[MeanImage]
    classifier: Stored[Classifier] | None

    def encode(self, image: Tensor) -> Coded:
        return Coded(torch.empty(0), _size(image))

    def receive(self, coded: Coded, received: Any) -> Reception:
        return _fallback(self, coded.size)


@lru_cache(maxsize=4)
def _fallback(codec: NoSignal, size: Size) -> Reception:
    picture = interpolate(codec.mean_image.network.pixels[None], size, mode="bilinear")
    return _classified(displayable(picture), codec.classifier)


@dataclass(frozen=True)
class HevcCodec:
    """HEVC, in which any error loses the image. Damaged bytes never reach its decoder.

    Attributes:
        lost: what becomes of an image that is damaged, or does not fit its budget.
        crf: one quality for all images, or None for the best that fits in `budget_bits`.
        budget_bits, budget_pixels: the budget, and the size of image that it is for.
    """

    lost: NoSignal
    crf: int | None
    budget_bits: float
    budget_pixels: int

    def encode(self, image: Tensor) -> Coded:
        height, width = _size(image)
        budget = self.budget_bits * (height * width / self.budget_pixels)
        pixels = image[0]
        hevc = (
            BudgetCoder(pixels).within(budget)
            if self.crf is None
            else encode_adaptive(pixels, self.crf)
        )
        # Only whether an error struck matters, so zeros of the same length cross the link.
        return Coded(bytes(0 if hevc is None else hevc.bits // 8), (height, width), hevc)

    def receive(self, coded: Coded, received: bytes) -> Reception:
        if coded.hevc is None or received != coded.signal:
            return self.lost.receive(coded, received)
        return _classified(coded.hevc.decode()[None], self.lost.classifier)


@dataclass(frozen=True)
class AnalogCodec:
    """DJSCC."""

    weights: Stored[Djscc]
    classifier: Stored[Classifier] | None

    def encode(self, image: Tensor) -> Coded:
        return Coded(self.weights.network.encode(image.to(self.weights.device)), _size(image))

    def receive(self, coded: Coded, received: Tensor) -> Reception:
        picture = displayable(self.weights.network.decode(received, coded.size))
        return _classified(picture, self.classifier)


def _classified(picture: Tensor, classifier: Stored[Classifier] | None) -> Reception:
    if classifier is None:
        return Reception(picture, None)
    return Reception(picture, int(classifier.network(picture.to(classifier.device)).argmax()))


def _size(image: Tensor) -> Size:
    return image.shape[-2], image.shape[-1]
