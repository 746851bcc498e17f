"""Finding image files, and reading any of them as upright 8-bit sRGB."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from PIL import ExifTags, Image, ImageCms, PngImagePlugin, UnidentifiedImageError

from muascc.data.deep import deep_tiff, eight_bits, is_cut, tiff_values, upright, whole_values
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
}
IMAGE_ENDINGS = frozenset(
    [".heic", ".heif", *(e for endings in _ENDINGS.values() for e in endings)]
)
# Editors leave megabytes of history in a PNG's text, where Pillow stops at one.
_LONGEST_TEXT = 2**26
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SYSTEM_FOLDERS = frozenset({"__MACOSX", "@eaDir", "$RECYCLE.BIN"})
_MODES = {"RGB": "RGB", "GRAY": "L", "CMYK": "CMYK"}
# The many profiles of sRGB differ by this many levels, and leave a picture as it is.
_ROUNDING = 2

log = logging.getLogger(__name__)


def visible_entries(folder: Path) -> list[Path]:
    """What `folder` holds, sorted, without the files that operating systems leave about."""
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"cannot read the folder {folder}: {error.strerror}; check the path"
        ) from error
    return [e for e in entries if not e.name.startswith(".") and e.name not in _SYSTEM_FOLDERS]


def list_images(folder: Path | str) -> list[Path]:
    """Every image file in and below `folder`, sorted. Other files are passed over."""
    return [path for path in list_files(folder) if path.suffix.lower() in IMAGE_ENDINGS]


def list_files(folder: Path | str) -> list[Path]:
    """Every visible file in and below `folder`, sorted."""
    found: list[Path] = []
    for entry in visible_entries(Path(folder)):
        if entry.is_dir():
            if not (entry.is_symlink() and Path(folder).resolve().is_relative_to(entry.resolve())):
                found += list_files(entry)
        else:
            found.append(entry)
    return found


class Reading(NamedTuple):
    """A picture, and whether `as_stored` may give other pixels."""

    image: Image.Image
    converted: bool


def read_image(
    path: Path | str, min_side: int | None = None, as_stored: bool = False
) -> Image.Image:
    """The picture as a viewer shows it: upright, 8-bit sRGB, transparency over white.

    Args:
        path: an image file.
        min_side: lets a large JPEG be decoded at a half, a quarter or an eighth of its size,
            which is much faster, so long as both sides stay at least this long.
        as_stored: take Pillow's pixels, with no colour profile and no care for deep files. The
            shipped tables, and trainings of release 0.2 or earlier, rest on those.
    """
    return read_fully(Path(path), min_side, as_stored).image


def read_fully(path: Path, min_side: int | None, as_stored: bool) -> Reading:
    """As `read_image`."""
    image, converted = _open(path, min_side, as_stored)
    profile = None if as_stored else image.info.get("icc_profile")
    if image.mode == "F" or image.mode.startswith("I"):
        image = eight_bits(np.asarray(image))
    if isinstance(profile, bytes) and profile and (managed := in_srgb(image, profile)):
        image, converted = managed, True
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return Reading(image if image.mode == "RGB" else image.convert("RGB"), converted)


def open_as_stored(path: Path) -> Image.Image:
    """Upright, and in the file's own mode, as a mask is read."""
    return _open(path, None, as_stored=True).image


def is_grey(path: Path | str) -> bool:
    """Whether the file has one channel, apart from transparency."""
    return Image.getmodebase(_open(Path(path), 1, as_stored=False).image.mode) == "L"


def _open(path: Path, min_side: int | None, as_stored: bool) -> Reading:
    try:
        with warnings.catch_warnings(), _long_texts(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            is_tiff = file.read(4) in _TIFF_STARTS
            if is_tiff and not as_stored and (deep := _from_tiff(path, deep_tiff)):
                return Reading(deep, True)
            try:
                # Given a path, Pillow maps a TIFF into memory, and garbles one that is turned.
                return _by_pillow(path if as_stored else file, path, min_side, as_stored)
            except UnidentifiedImageError:
                return Reading(_beyond_pillow(path, is_tiff), False)
    except Image.DecompressionBombError as error:
        raise InputError(
            f"{path} has more than {MAX_PIXELS:,} pixels; reduce it or take it out"
        ) from error
    # Decoders raise a dozen kinds of error on damaged bytes.
    except Exception as error:
        said = " ".join(str(error).replace(";", ",").split())[:120]
        cause = getattr(error, "strerror", None) or said or "it is damaged"
        raise InputError(f"cannot read {path}: {cause}; replace it or take it out") from error


def _by_pillow(
    source: Path | IO[bytes], path: Path, min_side: int | None, as_stored: bool
) -> Reading:
    # Naming the formats keeps Pillow from handing a file to an outside program.
    with Image.open(source, formats=tuple(_ENDINGS)) as opened:
        _check_size(*opened.size)
        if min_side is not None:
            opened.draft(None, (min_side, min_side))
        cut, was_turned = is_cut(opened), opened.format == "TIFF" and _orientation(opened) != 1
        opened.load()
        image = opened.copy()
        # Sixteen bits that hold eight have nothing in their high bytes.
        if low := cut and not as_stored and np.asarray(image)[..., :3].max() <= 1:
            image = eight_bits(whole_values(path))
            image.info = opened.info
        return Reading(upright(image, _orientation(opened)), bool(low or was_turned))


def _orientation(image: Image.Image) -> object:
    with suppress(Exception):  # A picture whose tags are broken is still a picture.
        return image.getexif().get(ExifTags.Base.Orientation, 1)
    return 1


def _beyond_pillow(path: Path, is_tiff: bool) -> Image.Image:
    """HEIC, and the TIFFs whose colours are floats or wide integers."""
    import pillow_heif

    if pillow_heif.is_supported(path):
        heif = pillow_heif.open_heif(path)
        _check_size(*heif.size)
        return heif.to_pillow()
    if is_tiff and (image := _from_tiff(path, lambda _, page: eight_bits(tiff_values(page)))):
        return image
    raise ValueError("it is damaged, or not an image")


def _from_tiff(path: Path, read: Callable[[Path, Any], Image.Image | None]) -> Image.Image | None:
    import tifffile

    try:
        file = tifffile.TiffFile(path)
    except tifffile.TiffFileError:
        return None
    with file:
        if not file.pages:
            return None
        _check_size(file.pages.first.imagewidth, file.pages.first.imagelength)
        return read(path, file.pages.first)


@contextmanager
def _long_texts() -> Iterator[None]:
    usual, PngImagePlugin.MAX_TEXT_CHUNK = PngImagePlugin.MAX_TEXT_CHUNK, _LONGEST_TEXT
    try:
        yield
    finally:
        PngImagePlugin.MAX_TEXT_CHUNK = usual


def _check_size(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise Image.DecompressionBombError


def in_srgb(image: Image.Image, profile: bytes) -> Image.Image | None:
    """An 8-bit picture as RGB, with any transparency; None if the profile changes nothing."""
    base = "CMYK" if image.mode == "CMYK" else "L" if image.mode in ("1", "L", "LA") else "RGB"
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
            return None  # Viewers pass over a profile that is for another kind of picture.
        transform = ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB")
    except (OSError, ImageCms.PyCMSError) as error:
        log.warning("a damaged colour profile is ignored, and sRGB assumed (%s)", error)
        return None
    levels = np.arange(0, 256, 15, dtype=np.uint8)
    chart = Image.fromarray(np.stack(np.meshgrid(*[levels] * 3), -1).reshape(1, -1, 3)).convert(
        mode
    )
    change = np.asarray(transform.apply(chart), int) - np.asarray(chart.convert("RGB"))
    return transform if np.abs(change).max() > _ROUNDING else None
