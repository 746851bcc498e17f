"""HEVC intra coding at 4:4:4, which is what BPG is, by x265 through pillow-heif."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pillow_heif
from numpy.typing import NDArray

from muascc.errors import InputError
from muascc.models.baselines.heif import media_of, with_media
from muascc.models.protocols import Size

WORST_QP = 51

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


@dataclass(frozen=True)
class X265:
    """x265 at one setting. A stream is an image's slices alone, so its decoder needs the size.

    Attributes:
        quantiser: the QP, or the rate factor if `adaptive`, from 0 (best) to 51.
        adaptive: whether the quantiser follows each block's contrast, which is best for MS-SSIM.
        best: whether it searches longest and codes 10 bits. Pixels are then uint16, of which the
            upper 10 bits count, and are otherwise uint8.
    """

    quantiser: int
    adaptive: bool = False
    best: bool = False

    def encode(self, pixels: NDArray[Any]) -> bytes:
        """The stream of (height, width, 3) pixels."""
        # x265 writes one slice, so this needs no lengths.
        return b"".join(_slices(media_of(self.heif_file(pixels))))

    def decode(self, stream: bytes, size: Size) -> NDArray[Any]:
        """The inverse of `encode`."""
        file = with_media(_grey_file(self, tuple(size)), len(stream).to_bytes(4) + stream)
        return np.array(pillow_heif.open_heif(io.BytesIO(file), convert_hdr_to_8bit=False))

    def heif_file(self, pixels: NDArray[Any]) -> bytes:
        """The stream inside its container."""
        if not 0 <= self.quantiser <= WORST_QP:
            raise InputError(
                f"HEVC has no quality {self.quantiser}; give 0 (best) to {WORST_QP} (worst)"
            )
        file = io.BytesIO()
        height, width = pixels.shape[:2]
        mode = "RGB;16" if self.best else "RGB"
        try:
            pillow_heif.encode(
                mode,
                (width, height),
                pixels.tobytes(),
                file,
                chroma=444,
                enc_params=self._parameters(),
            )
        except (RuntimeError, ValueError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"HEVC cannot code a picture of {width} × {height} ({cause}); crop or reduce it"
            ) from error
        return file.getvalue()

    def _parameters(self) -> dict[str, str]:
        parameters = dict(_PARAMETERS)
        if self.adaptive:
            parameters |= {"x265:crf": str(self.quantiser), "x265:aq-mode": "1"}
        else:
            # Without ipratio, x265 codes an intra picture three steps finer than it is told.
            parameters |= {"x265:qp": str(self.quantiser), "x265:ipratio": "1"}
        if self.best:
            parameters |= {"preset": "placebo", "tune": "ssim" if self.adaptive else "psnr"}
        return parameters


def encoder_version() -> str:
    """The x265 that pillow-heif brings."""
    return str(pillow_heif.libheif_info()["HEIF"])


@lru_cache(maxsize=256)
def _grey_file(settings: X265, size: Size) -> bytes:
    """A grey image, whose parameter sets serve any other of this size and these settings."""
    grey = np.uint16(2**15) if settings.best else np.uint8(2**7)
    return settings.heif_file(np.full((*size, 3), grey))


def _slices(media: bytes) -> Iterator[bytes]:
    """Each coded slice. NAL units from type 32 on hold no picture data."""
    start = 0
    while start < len(media):
        length = int.from_bytes(media[start : start + 4])
        if media[start + 4] >> 1 < 32:
            yield media[start + 4 : start + 4 + length]
        start += 4 + length
