"""HEVC behind the codec seam: a stream is the picture's slices, without HEIF's container."""

import struct
from dataclasses import dataclass
from functools import lru_cache

import torch

from muascc.arrays import Picture
from muascc.errors import BudgetError
from muascc.models.baselines.hevc import (
    BPG_HEADER_BITS,
    WORST_QP,
    BudgetCoder,
    HevcImage,
    encode_adaptive,
    encode_bpg,
)
from muascc.models.protocols import Size
from muascc.pictures import to_picture, to_tensor

# The picture's height and width and its quantiser, padded to the length of BPG's header.
_HEADER = struct.Struct(f">IIB{BPG_HEADER_BITS // 8 - 9}x")


@dataclass(frozen=True)
class HevcCodec:
    """BPG, as the paper uses it: the finest quantiser that fits the budget, and a header."""

    def compress(self, picture: Picture, bits: int) -> bytes:
        coded = BudgetCoder(to_tensor(picture)).within(bits)
        if coded is None:
            raise BudgetError(f"HEVC cannot fit this picture in {bits} bits")
        return _HEADER.pack(*picture.shape[:2], coded.level) + coded.slices

    def decompress(self, data: bytes) -> Picture:
        height, width, qp = _HEADER.unpack_from(data)
        blank = _blank((height, width), min(qp, WORST_QP), adaptive=False)
        return to_picture(blank.holding(data[_HEADER.size :]).decode())


@dataclass(frozen=True)
class AdaptiveHevcCodec:
    """HEVC's strongest form: one rate factor, and no header, as both ends know the `size`."""

    crf: int
    size: Size

    def compress(self, picture: Picture) -> bytes:
        return encode_adaptive(to_tensor(picture), self.crf).slices

    def decompress(self, data: bytes) -> Picture:
        return to_picture(_blank(self.size, self.crf, adaptive=True).holding(data).decode())


@lru_cache(maxsize=64)
def _blank(size: Size, level: int, adaptive: bool) -> HevcImage:
    """A grey picture, whose parameter sets serve any other of this size and these settings."""
    return (encode_adaptive if adaptive else encode_bpg)(torch.full((3, *size), 0.5), level)
