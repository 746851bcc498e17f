"""HEVC and AV1 at their best for one metric, with no container, and filling a budget.

Their quantisers are 6 to 12% of the bits apart. Between two, the picture's contrast is lowered
before it is coded and raised again afterwards, which makes the step as much coarser.
"""

import hashlib
import io
import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import ClassVar

import numpy as np
from PIL import Image

from muascc.arrays import FloatArray, Picture
from muascc.data.pictures import to_tensor
from muascc.errors import BudgetError, InputError
from muascc.models.baselines import hevc
from muascc.models.baselines.heif import media_of, with_media
from muascc.models.baselines.pillow import PillowCodec
from muascc.models.metrics import ms_ssim
from muascc.models.protocols import Size
from muascc.validation import OneOf

TUNINGS = ("psnr", "ssim", "iq")
# The picture's height and width less 1, its tuning, and its level.
_HEADER = struct.Struct(">HHBH")
# Levels to a quantiser. They go on past the coarsest, by the contrast alone.
_STEPS = 16
# The search aims at this share of the budget, and takes any stream from the second on.
_AIM, _FULL = 0.992, 0.975

# From a picture and what was decoded of it to a distortion.
Judge = Callable[[Picture, Picture], float]


class BestCodec(ABC):
    """A `BudgetCodec`. A stream depends on its picture and its budget alone.

    Args:
        metric: "psnr", "ms_ssim" or a `Judge`. For all but PSNR, each picture gets whichever of the
            encoder's tunings serves it best.
    """

    tunings: ClassVar[Sequence[str]]
    coarsest: ClassVar[int]
    # So many quantisers halve the bits, and this one gives about a quarter of a bit a pixel.
    stride: ClassVar[int]
    middle: ClassVar[int]

    def __init__(self, metric: str | Judge = "psnr") -> None:
        self.arguments: dict[str, str] | None = None
        if callable(metric):
            self._judge = metric
            self._tunings = self.tunings
        else:
            self.arguments = {"metric": OneOf(("psnr", "ms_ssim")).check("metric", metric)}
            self._judge = _unlikeness
            self._tunings = self.tunings[:1] if metric == "psnr" else self.tunings[-2:]
        self._picture, self._streams = b"", dict[tuple[str, int], bytes]()

    @property
    @abstractmethod
    def encoder(self) -> str:
        """The library that writes it, with its version."""

    def compress(self, picture: Picture, bits: int) -> bytes:
        digest = hashlib.sha256(repr(picture.shape).encode() + picture.tobytes()).digest()
        if digest != self._picture:
            self._picture, self._streams = digest, {}
        found = [data for tuning in self._tunings if (data := self._search(picture, tuning, bits))]
        if not found:
            raise BudgetError(f"{type(self).__name__} cannot fit this picture in {bits} bits")
        if len(found) == 1:
            return found[0]
        return min(found, key=lambda data: self._judge(picture, self.decompress(data)))

    def decompress(self, data: bytes) -> Picture:
        height, width, number, level = _HEADER.unpack_from(data)
        quantiser, contrast = self._settings(TUNINGS[number], level)
        values = self._read(
            data[_HEADER.size :], (height + 1, width + 1), TUNINGS[number], quantiser
        )
        return np.asarray(np.rint(255 * (0.5 + (values - 0.5) / contrast).clip(0, 1)), np.uint8)

    def _search(self, picture: Picture, tuning: str, bits: int) -> bytes | None:
        """Between two levels of a wide grid, which other budgets share, by interpolation."""

        def length(level: int) -> int:
            return 8 * len(self._stream(picture, tuning, level))

        stride, last = (
            self.stride * _STEPS,
            (self.coarsest // self.stride + 3) * self.stride * _STEPS,
        )
        guess = self.middle / self.stride - math.log2(12 * bits / picture.size)
        long = fitting = stride * min(max(round(guess), 0), last // stride)
        while length(fitting) > bits:
            if fitting == last:
                return None
            long, fitting = fitting, fitting + stride
        while long and length(fitting) < _FULL * bits and length(long) <= bits:
            long, fitting = long - stride, long
        if length(long) <= bits:
            fitting = long
        while fitting - long > 1 and length(fitting) < _FULL * bits:
            part = math.log(length(long) / (_AIM * bits)) / math.log(length(long) / length(fitting))
            level = min(max(round(long + part * (fitting - long)), long + 1), fitting - 1)
            long, fitting = (level, fitting) if length(level) > bits else (long, level)
        return self._stream(picture, tuning, fitting)

    def _stream(self, picture: Picture, tuning: str, level: int) -> bytes:
        if (tuning, level) not in self._streams:
            quantiser, contrast = self._settings(tuning, level)
            data = self._write(0.5 + contrast * (picture / 255 - 0.5), tuning, quantiser)
            size = (side - 1 for side in picture.shape[:2])
            self._streams[tuning, level] = _HEADER.pack(*size, TUNINGS.index(tuning), level) + data
        return self._streams[tuning, level]

    def _settings(self, tuning: str, level: int) -> tuple[int, float]:
        quantiser = min(level // _STEPS, self.coarsest)
        return quantiser, self._next_step(tuning, quantiser) ** (quantiser - level / _STEPS)

    @abstractmethod
    def _next_step(self, tuning: str, quantiser: int) -> float:
        """The loss of contrast that saves as many bits as the next quantiser."""

    @abstractmethod
    def _write(self, values: FloatArray, tuning: str, quantiser: int) -> bytes:
        """The data of (height, width, 3) values in [0, 1]."""

    @abstractmethod
    def _read(self, data: bytes, size: Size, tuning: str, quantiser: int) -> FloatArray:
        """The inverse of `_write`."""


class BestHevc(BestCodec):
    """x265 at its slowest, with 4:4:4 and 10 bits.

    >>> from skimage.data import chelsea
    >>> 0.97 < 8 * len(BestHevc("psnr").compress(chelsea(), 40000)) / 40000 <= 1
    True
    """

    tunings = TUNINGS[:2]
    coarsest, stride, middle = hevc.WORST_QP, 6, 38

    @property
    def encoder(self) -> str:
        return hevc.encoder_version()

    def _next_step(self, tuning: str, quantiser: int) -> float:
        # An adaptive quantiser gives a third of a loss of contrast back.
        return 2 ** (1 / 6 if tuning == "psnr" else 1 / 4)

    def _write(self, values: FloatArray, tuning: str, quantiser: int) -> bytes:
        pixels = np.rint(1023 * values).astype(np.uint16) << 6
        return hevc.X265(quantiser, adaptive=tuning == "ssim", best=True).encode(pixels)

    def _read(self, data: bytes, size: Size, tuning: str, quantiser: int) -> FloatArray:
        pixels = hevc.X265(quantiser, adaptive=tuning == "ssim", best=True).decode(data, size)
        return np.asarray((pixels >> 6) / 1023, float)


class BestAvif(BestCodec):
    """libaom at speed 3, with 4:4:4, and 8 bits."""

    tunings = TUNINGS
    coarsest, stride, middle = 63, 10, 42

    @property
    def encoder(self) -> str:
        return PillowCodec("avif").encoder

    def _next_step(self, tuning: str, quantiser: int) -> float:
        # AV1's steps grow by a constant at first, and later by a constant factor.
        return max(1.078, (4 * quantiser + 11) / (4 * quantiser + 7))

    def _write(self, values: FloatArray, tuning: str, quantiser: int) -> bytes:
        # A quantiser of 0 would be lossless, which takes no tuning.
        options = {"tune": tuning, "cq-level": str(quantiser or 1)}
        return media_of(_avif(np.rint(255 * values).astype(np.uint8), 3, options))

    def _read(self, data: bytes, size: Size, tuning: str, quantiser: int) -> FloatArray:
        with Image.open(io.BytesIO(with_media(_blank_avif(size), data)), formats=["AVIF"]) as image:
            return np.asarray(image.convert("RGB"), float) / 255


def _unlikeness(picture: Picture, decoded: Picture) -> float:
    return 1 - ms_ssim(to_tensor(decoded)[None], to_tensor(picture)[None]).item()


def _avif(picture: Picture, speed: int, options: dict[str, str]) -> bytes:
    file, (height, width) = io.BytesIO(), picture.shape[:2]
    try:
        Image.fromarray(picture).save(
            file, "AVIF", speed=speed, subsampling="4:4:4", max_threads=1, advanced=options
        )
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"AV1 cannot code a picture of {width} × {height}: {error}") from error
    return file.getvalue()


@lru_cache(maxsize=16)
def _blank_avif(size: Size) -> bytes:
    return _avif(np.zeros((*size, 3), np.uint8), 10, {})
