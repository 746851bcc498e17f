"""HEVC behind the codec seam: a stream is the picture's slices, without HEIF's container."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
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
_SIZE = struct.Struct(">HH")


@dataclass(frozen=True)
class HevcCodec:
    """BPG, as the paper uses it: the finest quantiser that fits the budget, and a header."""

    def compress(self, picture: Picture, bits: int) -> bytes:
        coded = self._coder(picture).within(bits)
        if coded is None:
            raise BudgetError(f"HEVC cannot fit this picture in {bits} bits")
        return _HEADER.pack(*picture.shape[:2], coded.level) + coded.slices

    def decompress(self, data: bytes) -> Picture:
        height, width, qp = _HEADER.unpack_from(data)
        return decode_slices(data[_HEADER.size :], (height, width), min(qp, WORST_QP), False)

    def _coder(self, picture: Picture) -> BudgetCoder:
        return BudgetCoder(to_tensor(picture))


@dataclass(frozen=True)
class StrongHevc:
    """HEVC at its best for MS-SSIM, at one rate factor from 0 (best) to 51.

    By itself it writes the picture's size first. A table counts no header, as both ends know it.
    """

    crf: int

    def compress(self, picture: Picture) -> bytes:
        return _SIZE.pack(*picture.shape[:2]) + encode_adaptive(to_tensor(picture), self.crf).slices

    def decompress(self, data: bytes) -> Picture:
        return decode_slices(data[_SIZE.size :], _SIZE.unpack_from(data), self.crf, adaptive=True)


def hevc_ladder(crfs: Sequence[int] = range(51, 25, -1)) -> list[StrongHevc]:
    """The strongest HEVC at each rate factor."""
    return list(map(StrongHevc, crfs))


class RememberingHevcCodec(HevcCodec):
    """For many budgets of one batch of pictures, which it codes at most once at each quantiser."""

    def __init__(self) -> None:
        self._known = lru_cache(64)(lambda pixels, shape: BudgetCoder(_tensor(pixels, shape)))

    def _coder(self, picture: Picture) -> BudgetCoder:
        return self._known(picture.tobytes(), picture.shape)


def _tensor(pixels: bytes, shape: tuple[int, ...]) -> torch.Tensor:
    return to_tensor(np.frombuffer(pixels, np.uint8).reshape(shape))


def decode_slices(slices: bytes, size: Size, level: int, adaptive: bool) -> Picture:
    """The picture in the `slices` of one that was coded with these settings."""
    return to_picture(_blank(size, level, adaptive).holding(slices).decode())


@lru_cache(maxsize=256)
def _blank(size: Size, level: int, adaptive: bool) -> HevcImage:
    """A grey picture, whose parameter sets serve any other of this size and these settings."""
    return (encode_adaptive if adaptive else encode_bpg)(torch.full((3, *size), 0.5), level)
