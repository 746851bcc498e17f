"""The codec seam: the least that a stranger's codec or DJSCC model must do."""

import inspect
from typing import Protocol, runtime_checkable

from torch import Tensor

from muascc.arrays import Picture

Size = tuple[int, int]


@runtime_checkable
class Codec(Protocol):
    """Turns a picture into bytes and back, at a rate of its own. A list of them is a ladder.

    One with `reads_prefixes = True` is also given what came before a stream's first bad packet.
    One with `reads_damaged = True` is given the whole stream with its errors. Any other loses the
    picture to any damage. A `decompress` with an argument `size` is told the picture's height and
    width, which both ends of a link know.
    """

    def compress(self, picture: Picture) -> bytes:
        """The stream of a uint8 picture of shape (height, width, 3)."""

    def decompress(self, data: bytes) -> Picture:
        """The picture in an undamaged stream."""


class BudgetCodec(Protocol):
    """A codec that fits a picture to a number of bits, and so is a ladder by itself."""

    def compress(self, picture: Picture, bits: int) -> bytes:
        """At most `bits` bits. Raise `muascc.BudgetError` if the picture does not fit."""

    def decompress(self, data: bytes) -> Picture:
        """The picture in an undamaged stream."""


@runtime_checkable
class AnalogCodec(Protocol):
    """A DJSCC model: a PyTorch module whose symbols we scale to unit power, and count.

    One for every bandwidth ratio also has `at_ratio(ratio)`, which returns the model for that one.
    """

    def encode(self, images: Tensor) -> Tensor:
        """Complex symbols, (batch, ...), for images (batch, 3, height, width) in [0, 1]."""

    def decode(self, symbols: Tensor, size: Size) -> Tensor:
        """Images of (height, width) from noisy symbols, shaped as `encode` gave them."""


def takes_a_budget(codec: object) -> bool:
    """Whether `codec` is a `BudgetCodec`."""
    return isinstance(codec, Codec) and "bits" in inspect.signature(codec.compress).parameters
