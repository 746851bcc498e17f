"""HEVC intra coding at 4:4:4, which is what BPG is, by x265 through pillow-heif."""

import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pillow_heif
import torch
from numpy.typing import NDArray
from torch import Tensor

from muascc.errors import InputError
from muascc.models.baselines.heif import media_of, with_media

WORST_QP = 51
# BPG's signature, flags, picture size and shortened parameter sets.
BPG_HEADER_BITS = 24 * 8

_PARAMETERS = {
    "preset": "slow",
    "tune": "ssim",
    # libheif turns these on. They add texture that pleases the eye and costs MS-SSIM and PSNR.
    "x265:psy-rd": "0",
    "x265:psy-rdoq": "0",
    # One picture on one thread: the same bytes on any number of cores, and no video buffers.
    "x265:pools": "none",
    "x265:frame-threads": "1",
    "x265:rc-lookahead": "0",
    "x265:bframes": "0",
    "x265:keyint": "1",
}
_FIRST_GUESS_QP = 42
_LOG_BITS_PER_QP = 0.125


@dataclass(frozen=True)
class HevcImage:
    """One coded picture.

    Attributes:
        bits: what a link must carry, which leaves out the HEIF container.
        file: a HEIF file that holds the picture.
        level: its QP or rate factor.
    """

    bits: int
    file: bytes
    level: int

    @property
    def slices(self) -> bytes:
        return slices_of(self.file)

    def holding(self, slices: bytes) -> "HevcImage":
        """Another picture of the same size and settings, from its `slices`."""
        return HevcImage(8 * len(slices), with_slices(self.file, slices), self.level)

    def decode(self) -> Tensor:
        """(3, height, width) in [0, 1]."""
        pixels = np.array(pillow_heif.open_heif(io.BytesIO(self.file)))
        return torch.from_numpy(pixels).permute(2, 0, 1) / 255


def encoder_version() -> str:
    """The x265 that pillow-heif brings."""
    return str(pillow_heif.libheif_info()["HEIF"])


def encode_bpg(image: Tensor, qp: int) -> HevcImage:
    """Code a (3, height, width) image as BPG does: one quantiser throughout, and a header."""
    # Without ipratio, x265 codes an intra picture three steps finer than it is told.
    return _encode(image, qp, {"x265:qp": str(qp), "x265:ipratio": "1"}, BPG_HEADER_BITS)


def encode_adaptive(image: Tensor, crf: int) -> HevcImage:
    """Code an image at x265's best for MS-SSIM: the quantiser follows each block's contrast.

    No header is counted, since both ends of a link know the size and the settings.
    """
    return _encode(image, crf, {"x265:crf": str(crf), "x265:aq-mode": "1"}, 0)


class BudgetCoder:
    """Finds BPG's best quality within a number of bits, coding each quality at most once."""

    def __init__(self, image: Tensor) -> None:
        self._image = image
        self._coded: dict[int, HevcImage] = {}

    def within(self, budget_bits: float) -> HevcImage | None:
        """The picture at the QP that fits while the next finer does not; None if none fits."""
        while True:
            fitting = [qp for qp, coded in self._coded.items() if coded.bits <= budget_bits]
            fits = min(fitting, default=WORST_QP + 1)
            too_long = max((qp for qp in self._coded if qp < fits), default=-1)
            if fits - too_long == 1:
                return self._coded.get(fits)
            qp = min(max(self._guess(budget_bits), too_long + 1), fits - 1)
            self._coded[qp] = encode_bpg(self._image, qp)

    def _guess(self, budget_bits: float) -> int:
        if not self._coded:
            return _FIRST_GUESS_QP
        excess = {qp: math.log(c.bits / max(budget_bits, 1)) for qp, c in self._coded.items()}
        nearest = min(excess, key=lambda qp: abs(excess[qp]))
        return math.ceil(nearest + excess[nearest] / _LOG_BITS_PER_QP)


def write_heif(pixels: NDArray[np.uint8 | np.uint16], settings: Mapping[str, str]) -> bytes:
    """A file of (height, width, 3) pixels at 4:4:4. Of 16 bits, the upper 10 are coded."""
    buffer, (height, width) = io.BytesIO(), pixels.shape[:2]
    try:
        pillow_heif.encode(
            "RGB" if pixels.dtype == np.uint8 else "RGB;16",
            (width, height),
            pixels.tobytes(),
            buffer,
            chroma=444,
            enc_params={**_PARAMETERS, **settings},
        )
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"HEVC cannot code a picture of {width} × {height} ({' '.join(str(error).split())}); "
            "crop or reduce it"
        ) from error
    return buffer.getvalue()


def slices_of(file: bytes) -> bytes:
    """The picture's data. x265 writes one slice, so this needs no lengths."""
    return b"".join(_slices(media_of(file)))


def with_slices(file: bytes, slices: bytes) -> bytes:
    """The file of another picture of the same size and settings."""
    return with_media(file, len(slices).to_bytes(4) + slices)


def _encode(image: Tensor, level: int, rate_control: dict[str, str], header_bits: int) -> HevcImage:
    if not 0 <= level <= WORST_QP:
        raise InputError(f"HEVC has no quality {level}; give 0 (best) to {WORST_QP} (worst)")
    file = write_heif((image * 255).round().byte().permute(1, 2, 0).cpu().numpy(), rate_control)
    return HevcImage(header_bits + 8 * len(slices_of(file)), file, level)


def _slices(media: bytes) -> Iterator[bytes]:
    """Each coded slice. NAL units from type 32 on hold no picture data."""
    start = 0
    while start < len(media):
        length = int.from_bytes(media[start : start + 4])
        if media[start + 4] >> 1 < 32:
            yield media[start + 4 : start + 4 + length]
        start += 4 + length
