"""JPEG, JPEG 2000, WebP and AVIF, as Pillow writes them. Their files' headers count."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from PIL import AvifImagePlugin, Image, features

from muascc.arrays import Picture
from muascc.errors import InputError
from muascc.validation import OneOf, Whole, validate_fields

# Pillow's name for each format, and for the library that it needs.
FORMATS = {
    "jpeg": ("JPEG", "jpg"),
    "jpeg2000": ("JPEG2000", "jpg_2000"),
    "webp": ("WEBP", "webp"),
    "avif": ("AVIF", "avif"),
}
_LIBRARIES = {"jpeg": "libjpeg", "jpeg2000": "OpenJPEG", "webp": "libwebp", "avif": "libavif"}
# JPEG 2000 has no quality, so one stands for a compression ratio between these.
_HIGHEST_RATIO, _LOWEST_RATIO = 1000, 2


@dataclass(frozen=True)
class PillowCodec:
    """One quality, from 0 to 100, of "jpeg", "jpeg2000", "webp" or "avif"."""

    format: Annotated[str, OneOf(FORMATS)]
    quality: Annotated[int, Whole(0, 100)] = 50

    def __post_init__(self) -> None:
        validate_fields(self)
        if not features.check(FORMATS[self.format][1]):
            raise InputError(f"this Pillow was built without {self.format}; install its wheel")

    @property
    def encoder(self) -> str:
        """The library that writes it, with its version and Pillow's."""
        turbo = self.format == "jpeg" and features.version("libjpeg_turbo")
        library = turbo or features.version(FORMATS[self.format][1])
        name = "libjpeg-turbo" if turbo else _LIBRARIES[self.format]
        if self.format == "avif":
            library = f"{library}, aom {AvifImagePlugin.get_codec_version('aom')}"
        return f"{name} {library}, Pillow {features.version('pil')}"

    def compress(self, picture: Picture) -> bytes:
        file = io.BytesIO()
        try:
            Image.fromarray(picture).save(file, FORMATS[self.format][0], **self._options())
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"{self.format} cannot hold this picture: {error}") from error
        return file.getvalue()

    def decompress(self, data: bytes) -> Picture:
        with Image.open(io.BytesIO(data), formats=[FORMATS[self.format][0]]) as image:
            return np.array(image.convert("RGB"))

    def _options(self) -> dict[str, object]:
        if self.format == "jpeg2000":
            ratio = _HIGHEST_RATIO * (_LOWEST_RATIO / _HIGHEST_RATIO) ** (self.quality / 100)
            return {"quality_layers": [ratio], "irreversible": True, "mct": 1, "no_jp2": True}
        # AVIF's bytes depend on its threads, and its default tuning on its version. Its lossless
        # quality takes no tuning.
        tuning = {"tune": "iq"} if self.quality < 100 else {}
        best: dict[str, dict[str, object]] = {
            "jpeg": {"optimize": True},
            "webp": {"method": 6},
            "avif": {"max_threads": 1, "advanced": tuning},
        }
        return {"quality": self.quality} | best[self.format]


def pillow_ladder(format: str, qualities: Sequence[int] = range(101)) -> list[PillowCodec]:
    """One codec for each of `qualities`."""
    return [PillowCodec(format, quality) for quality in qualities]
