"""Finding image files, and reading any of them as upright 8-bit RGB."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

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
# What white may be in a deep image, and by what factor its brightest value may pass that.
_WHITES = ((1, 4), (255, 1.1), (65535, 1.1), (2**31, 2))
_SYSTEM_FOLDERS = frozenset({"__MACOSX", "@eaDir", "$RECYCLE.BIN"})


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


def read_image(path: Path | str, min_side: int | None = None) -> Image.Image:
    """The picture as a viewer shows it: upright, 8-bit RGB, transparency over white.

    Args:
        path: an image file.
        min_side: lets a large JPEG be decoded at a half, a quarter or an eighth of its size,
            which is much faster, so long as both sides stay at least this long.
    """
    return _as_rgb(_open(path, min_side))


def is_grey(path: Path | str) -> bool:
    """Whether the file has one channel, apart from transparency."""
    return Image.getmodebase(_open(path, 1).mode) == "L"


def _open(path: Path | str, min_side: int | None) -> Image.Image:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                # Naming the formats keeps Pillow from handing a file to an outside program.
                with Image.open(path, formats=tuple(_ENDINGS)) as image:
                    _check_size(*image.size)
                    if min_side is not None:
                        image.draft(None, (min_side, min_side))
                    image.load()
                    return ImageOps.exif_transpose(image)
            except UnidentifiedImageError:
                return _beyond_pillow(Path(path))
    except Image.DecompressionBombError as error:
        raise InputError(
            f"{path} has more than {MAX_PIXELS:,} pixels; reduce it or take it out"
        ) from error
    except (OSError, SyntaxError, ValueError, EOFError, RuntimeError, LookupError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, or not an image"
        raise InputError(f"cannot read {path}: {cause}; replace it or take it out") from error


def _beyond_pillow(path: Path) -> Image.Image:
    """HEIC, and the TIFFs whose colours are floats or wide integers."""
    import pillow_heif
    import tifffile

    if pillow_heif.is_supported(path):
        heif = pillow_heif.open_heif(path)
        _check_size(*heif.size)
        return heif.to_pillow()
    try:
        file = tifffile.TiffFile(path)
    except tifffile.TiffFileError as error:  # Only newer releases make this a ValueError.
        raise ValueError from error
    with file:
        page = file.pages.first
        _check_size(page.imagewidth, page.imagelength)
        if page.samplesperpixel > 4:
            raise ValueError
        values = np.moveaxis(page.asarray(), 0, -1) if page.axes.startswith("S") else page.asarray()
    return _eight_bits(values)


def _check_size(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise Image.DecompressionBombError


def _eight_bits(given: np.ndarray) -> Image.Image:
    """A deep image, whose white is not stored. Pillow would clip it at 255."""
    values = np.nan_to_num(given.astype(np.float32), posinf=0, neginf=0)
    whites = _WHITES if given.dtype.kind == "f" else _WHITES[1:]
    white = next((top for top, slack in whites if values.max() <= top * slack), values.max())
    if white == 1 and values.min() < -0.25:  # from −1 to 1, as networks write them
        values = (values + 1) / 2
    return Image.fromarray(np.rint(np.clip(values / white, 0, 1) * 255).astype(np.uint8))


def _as_rgb(image: Image.Image) -> Image.Image:
    if image.mode == "F" or image.mode.startswith("I"):
        image = _eight_bits(np.asarray(image))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image if image.mode == "RGB" else image.convert("RGB")
