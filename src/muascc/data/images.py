"""Finding image files, and reading any of them as upright 8-bit RGB."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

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
}
IMAGE_ENDINGS = frozenset(ending for endings in _ENDINGS.values() for ending in endings)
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
    found: list[Path] = []
    for entry in visible_entries(Path(folder)):
        if entry.is_dir():
            if not (entry.is_symlink() and Path(folder).resolve().is_relative_to(entry.resolve())):
                found += list_images(entry)
        elif entry.suffix.lower() in IMAGE_ENDINGS:
            found.append(entry)
    return found


def read_image(path: Path | str, min_side: int | None = None) -> Image.Image:
    """The picture as a viewer shows it: upright, 8-bit RGB, transparency over white.

    Args:
        path: an image file.
        min_side: lets a large JPEG be decoded at a half, a quarter or an eighth of its size,
            which is much faster, so long as both sides stay at least this long.
    """
    too_large = f"{path} has more than {MAX_PIXELS:,} pixels; reduce it or take it out"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            # Naming the formats keeps Pillow from handing a file to an outside program.
            with Image.open(path, formats=tuple(_ENDINGS)) as image:
                if image.width * image.height > MAX_PIXELS:
                    raise Image.DecompressionBombError
                if min_side is not None:
                    image.draft(None, (min_side, min_side))
                image.load()
                return _as_rgb(ImageOps.exif_transpose(image))
    except Image.DecompressionBombError as error:
        raise InputError(too_large) from error
    except (OSError, SyntaxError, ValueError, EOFError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, or not an image"
        raise InputError(f"cannot read {path}: {cause}; replace it or take it out") from error


def _as_rgb(image: Image.Image) -> Image.Image:
    if image.mode == "F" or image.mode.startswith("I"):
        # Pillow's own conversion clips deep images at 255, which turns them white.
        values = np.nan_to_num(np.asarray(image, dtype=np.float32))
        white = (
            65535
            if image.mode != "F"
            else next((top for top in (1, 255) if values.max() <= top), 65535)
        )
        image = Image.fromarray(np.rint(np.clip(values / white, 0, 1) * 255).astype(np.uint8))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image if image.mode == "RGB" else image.convert("RGB")
