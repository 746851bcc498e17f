"""HEVC's two forms as codecs: BPG's within a budget, and the strongest at one rate factor."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from muascc.arrays import Picture
from muascc.errors import BudgetError, InputError
from muascc.models.baselines.hevc import WORST_QP, X265

# BPG's signature, flags, picture size and shortened parameter sets.
BPG_HEADER_BITS = 24 * 8

# The image's height and width and its quantiser, padded to the length of BPG's header.
_HEADER = struct.Struct(f">IIB{BPG_HEADER_BITS // 8 - 9}x")
_SIZE = struct.Struct(">HH")
_FIRST_GUESS_QP = 42
_LOG_BITS_PER_QP = 0.125


class BudgetCoder:
    """Finds BPG's best quality within a number of bits, coding each quality at most once."""

    def __init__(self, picture: Picture) -> None:
        self._picture = picture
        self._streams: dict[int, bytes] = {}

    def within(self, budget_bits: float) -> bytes | None:
        """The stream at the QP that fits while the next finer does not; None if none fits."""
        while True:
            fitting = [qp for qp, data in self._streams.items() if 8 * len(data) <= budget_bits]
            fits = min(fitting, default=WORST_QP + 1)
            too_long = max((qp for qp in self._streams if qp < fits), default=-1)
            if fits - too_long == 1:
                return self._streams.get(fits)
            qp = min(max(self._guess(budget_bits), too_long + 1), fits - 1)
            header = _HEADER.pack(*self._picture.shape[:2], qp)
            self._streams[qp] = header + X265(qp).encode(self._picture)

    def _guess(self, budget_bits: float) -> int:
        if not self._streams:
            return _FIRST_GUESS_QP
        budget_bits = max(budget_bits, 1)
        excess = {qp: math.log(8 * len(data) / budget_bits) for qp, data in self._streams.items()}
        nearest = min(excess, key=lambda qp: abs(excess[qp]))
        return math.ceil(nearest + excess[nearest] / _LOG_BITS_PER_QP)


@dataclass(frozen=True)
class HevcCodec:
    """BPG, as the paper uses it: the finest quantiser that fits the budget, and a header."""

    def compress(self, picture: Picture, bits: int) -> bytes:
        data = self._coder(picture).within(bits)
        if data is None:
            raise BudgetError(f"HEVC cannot fit this picture in {bits} bits")
        return data

    def decompress(self, data: bytes) -> Picture:
        height, width, qp = _HEADER.unpack_from(data)
        return X265(min(qp, WORST_QP)).decode(data[_HEADER.size :], (height, width))

    def _coder(self, picture: Picture) -> BudgetCoder:
        return BudgetCoder(_as_rgb(picture))


class RememberingHevcCodec(HevcCodec):
    """For many budgets of one batch of images, which it codes at most once at each quantiser."""

    def __init__(self) -> None:
        self._coder_of = lru_cache(64)(_coder_of)

    def _coder(self, picture: Picture) -> BudgetCoder:
        return self._coder_of(picture.tobytes(), picture.shape)


def _coder_of(pixels: bytes, shape: tuple[int, ...]) -> BudgetCoder:
    return BudgetCoder(np.frombuffer(pixels, np.uint8).reshape(shape))


@dataclass(frozen=True)
class StrongHevc:
    """HEVC at its best for MS-SSIM, at one rate factor from 0 (best) to 51.

    By itself it writes the picture's size first. A table counts no header, as both ends know it.
    """

    crf: int

    @property
    def x265(self) -> X265:
        return X265(self.crf, adaptive=True)

    def compress(self, picture: Picture) -> bytes:
        picture = _as_rgb(picture)
        return _SIZE.pack(*picture.shape[:2]) + self.x265.encode(picture)

    def decompress(self, data: bytes) -> Picture:
        return self.x265.decode(data[_SIZE.size :], _SIZE.unpack_from(data))


def hevc_ladder(crfs: Sequence[int] = range(51, 25, -1)) -> list[StrongHevc]:
    """The strongest HEVC at each rate factor."""
    return list(map(StrongHevc, crfs))


def _as_rgb(picture: Picture) -> Picture:
    """x265 is handed raw bytes, so it would code any other array as noise."""
    pixels = np.asarray(picture)
    if pixels.ndim != 3 or pixels.shape[2] != 3:
        raise InputError(f"the picture has the shape {pixels.shape}; give (height, width, 3)")
    return pixels.astype(np.uint8, copy=False)
