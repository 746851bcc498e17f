"""Reading an image file as upright 8-bit sRGB."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pillow_heif
import tifffile
from PIL import ExifTags, Image, ImageCms, ImageOps, PngImagePlugin, UnidentifiedImageError

from muascc.data.deep import (
    UnknownRangeError,
    deep_tiff,
    eight_bits,
    refuse_unscaled,
    unscaled_error,
)
from muascc.errors import InputError

MAX_PIXELS = 120_000_000

_ENDINGS = {
    "JPEG": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "PNG": (".png",),
    "TIFF": (".tif", ".tiff"),
    "BMP": (".bmp",),
    "GIF": (".gif",),
    "WEBP": (".webp",),
    "PPM": (".ppm", ".pgm", ".pbm", ".pnm"),
    "AVIF": (".avif",),
    "JPEG2000": (".jp2", ".j2k"),
    "HEIF": (".heic", ".heif"),
}
IMAGE_ENDINGS = frozenset(ending for endings in _ENDINGS.values() for ending in endings)
# Editors leave megabytes of history in a PNG's text, where Pillow stops at one.
_LONGEST_TEXT = 2**26
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MODES = {"RGB": "RGB", "GRAY": "L", "CMYK": "CMYK"}
# The many profiles of sRGB differ by this many levels, and leave an image as it is.
_ROUNDING = 2
_ORIENTATION = ExifTags.Base.Orientation

log = logging.getLogger(__name__)

pillow_heif.register_heif_opener()


class Reading(NamedTuple):
    """An image as it was read.

    Attributes:
        converted: whether it had a colour profile, or is a deep or turned TIFF. Release 0.2 read
            those otherwise, so a data set's fingerprint records it.
    """

    image: Image.Image
    converted: bool


def read_image(
    path: Path | str, min_side: int | None = None, as_stored: bool = False
) -> Image.Image:
    """The image as a viewer shows it: upright, 8-bit sRGB, transparency over white.

    Args:
        path: an image file.
        min_side: lets a large JPEG be decoded at a half, a quarter or an eighth of its size,
            which is much faster, so long as both sides stay at least this long.
        as_stored: ignore any colour profile. The shipped tables, and trainings of release 0.2 or
            earlier, rest on those pixels.
    """
    return read_fully(Path(path), min_side, as_stored).image


def read_fully(path: Path, min_side: int | None, as_stored: bool) -> Reading:
    """As `read_image`."""
    image, converted = _decode(path, min_side)
    profile = image.info.get("icc_profile")
    if not as_stored and isinstance(profile, bytes) and profile:
        managed = _in_srgb(image, profile)
        if managed is not None:
            image = managed
            converted = True
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    if image.mode != "RGB":
        image = image.convert("RGB")
    return Reading(image, converted)


def read_unconverted(path: Path) -> Image.Image:
    """Upright, and with the file's own mode and values, as a mask is read."""
    with _opened(path) as file, _pillow_image(file) as image:
        upright = _upright(image)
        upright.format = image.format
        return upright


def is_grey(path: Path | str) -> bool:
    """Whether the file has one channel, apart from transparency."""
    return Image.getmodebase(_decode(Path(path), None).image.mode) == "L"


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    """The open file. Whatever goes wrong in decoding it is refused with its name."""
    usual_text = PngImagePlugin.MAX_TEXT_CHUNK
    PngImagePlugin.MAX_TEXT_CHUNK = _LONGEST_TEXT
    try:
        # Given a path in place of a file, Pillow garbles a TIFF that is turned.
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            yield file
    except Image.DecompressionBombError as error:
        raise InputError(
            f"{path} has more than {MAX_PIXELS:,} pixels; reduce it or take it out"
        ) from error
    except UnknownRangeError as error:
        raise InputError(f"cannot read {path}: {error}") from error
    except UnidentifiedImageError as error:
        raise InputError(
            f"cannot read {path}: it is damaged, or not an image; replace it or take it out"
        ) from error
    # Decoders raise a dozen kinds of error on damaged bytes.
    except Exception as error:
        message = " ".join(str(error).replace(";", ",").split())[:120]
        cause = getattr(error, "strerror", None) or message or "it is damaged"
        raise InputError(f"cannot read {path}: {cause}; replace it or take it out") from error
    finally:
        PngImagePlugin.MAX_TEXT_CHUNK = usual_text


def _decode(path: Path, min_side: int | None) -> Reading:
    """Upright and at 8 bits, in the file's own colours."""
    with _opened(path) as file:
        if file.read(4) in _TIFF_STARTS:
            image = _by_tifffile(path)
            if image is not None:
                return Reading(image, converted=True)
        return _by_pillow(file, min_side)


def _by_tifffile(path: Path) -> Image.Image | None:
    with tifffile.TiffFile(path) as file:
        if not file.pages:
            raise UnidentifiedImageError
        page = file.pages.first
        _check_size(page.imagewidth, page.imagelength)
        image = deep_tiff(page)
        if image is None:
            return None
        image.info["icc_profile"] = page.tags.valueof(ExifTags.Base.InterColorProfile)
        image.getexif()[_ORIENTATION] = page.tags.valueof(_ORIENTATION, 1)
        return _upright(image)


def _by_pillow(file: IO[bytes], min_side: int | None) -> Reading:
    with _pillow_image(file) as opened:
        if min_side is not None and opened.format != "HEIF":  # That would take its thumbnail.
            opened.draft(None, (min_side, min_side))
        bits = _stored_bits(opened)
        # Loading a TIFF turns it, and removes its tag.
        is_tiff = opened.format == "TIFF"
        converted = is_tiff and (bits > 8 or opened.getexif().get(_ORIENTATION, 1) != 1)
        image = _upright(opened)
    if image.mode == "F" or image.mode.startswith("I"):
        profile = image.info.get("icc_profile")
        image = eight_bits(np.asarray(image), bits if bits == 12 else 16)
        image.info["icc_profile"] = profile
    elif bits > 8 and image.mode != "CMYK":
        # Pillow has kept the high byte of each colour, in which 8-bit data leaves nothing.
        high_bytes = np.asarray(image)
        if not high_bytes[..., :3].any():
            raise unscaled_error(bits)
        refuse_unscaled(high_bytes / np.float32(256), bits)
    return Reading(image, converted)


def _pillow_image(file: IO[bytes]) -> Image.Image:
    # Naming the formats keeps Pillow from handing a file to an outside program.
    image = Image.open(file, formats=tuple(_ENDINGS))
    _check_size(*image.size)
    return image


def _stored_bits(image: Any) -> int:
    """The bits of each value in a file that Pillow has opened and not yet loaded."""
    if image.format == "TIFF":
        return int(np.max(image.tag_v2.get(ExifTags.Base.BitsPerSample, 1)))
    if image.format == "PNG" and ";16" in image.tile[0].args:
        return 16
    if image.format == "PPM" and image.tile[0].args == ("RGB", 65535):
        return 16
    return 8


def _upright(image: Image.Image) -> Image.Image:
    """A loaded copy, turned as its orientation tag says."""
    image.load()
    # In place, the image is turned before Pillow writes its tags again, which fails on broken ones.
    with suppress(Exception):
        ImageOps.exif_transpose(image, in_place=True)
    return image.copy()


def _check_size(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise Image.DecompressionBombError


def _in_srgb(image: Image.Image, profile: bytes) -> Image.Image | None:
    """An 8-bit image as RGB, with any transparency; None if the profile changes nothing."""
    base = {"CMYK": "CMYK", "1": "L", "L": "L", "LA": "L"}.get(image.mode, "RGB")
    transform = _transform(profile, base)
    if transform is None:
        return None
    source = image.convert("RGBA") if image.has_transparency_data else image
    converted = transform.apply(source.convert(base))
    if image.has_transparency_data:
        converted.putalpha(source.getchannel("A"))
    return converted


@lru_cache(maxsize=32)
def _transform(profile: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    try:
        source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        if _MODES.get(source.profile.xcolor_space.strip()) != mode:
            return None  # Viewers pass over a profile that is for another kind of image.
        transform = ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB")
    except (OSError, ImageCms.PyCMSError) as error:
        log.warning("a damaged colour profile is ignored, and sRGB assumed (%s)", error)
        return None
    levels = np.arange(0, 256, 15, dtype=np.uint8)
    colours = np.stack(np.meshgrid(levels, levels, levels), axis=-1)
    chart = Image.fromarray(colours.reshape(1, -1, 3)).convert(mode)
    change = np.asarray(transform.apply(chart), int) - np.asarray(chart.convert("RGB"))
    return transform if np.abs(change).max() > _ROUNDING else None
