"""Pictures of more than 8 bits, which Pillow clips, cuts to their high bytes, or cannot open."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

# What white may be in a deep image, and by what factor its brightest value may pass that.
_WHITES = ((1, 4), (255, 1.1), (65535, 1.1), (2**31, 2))
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = 0, 1, 2
_NO_ALPHA = 0
_DEEP = ("PNG", "TIFF", "PPM")
_ORIENTATION, _PROFILE = 274, 34675
_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}


def upright(image: Image.Image, orientation: object) -> Image.Image:
    """By the value of an EXIF or TIFF orientation tag, of whatever type it was written."""
    with suppress(ValueError, TypeError, KeyError):
        return image.transpose(_TURNS[int(orientation)])  # type: ignore[call-overload]
    return image


def eight_bits(given: np.ndarray, white: float | None = None) -> Image.Image:
    """A deep image. Unless `white` is given, it is the usual value next above the brightest."""
    values = np.nan_to_num(given.astype(np.float32), posinf=0, neginf=0)
    whites = _WHITES if given.dtype.kind == "f" else _WHITES[1:]
    has_alpha = values.ndim == 3 and values.shape[2] in (2, 4)

    def usual(top: float) -> float:
        return white or next((each for each, slack in whites if top <= each * slack), top)

    # Colours that hold 0 to 255 may stand beside an opacity of 65,535.
    colours, opaque = values[..., :-1] if has_alpha else values, usual(values.max())
    white = usual(colours.max())
    if has_alpha:
        values[..., -1] *= white / opaque
    if white == 1 and values.min() < -0.25:  # from −1 to 1, as networks write them
        values = (values + 1) / 2
    return Image.fromarray(np.rint(np.clip(values / white, 0, 1) * 255).astype(np.uint8))


def tiff_values(page: Any) -> np.ndarray:
    """A tifffile page's samples, with the channels last."""
    if page.samplesperpixel > 4:
        raise ValueError(f"it has {page.samplesperpixel} channels, and a picture has at most 4")
    return np.moveaxis(page.asarray(), 0, -1) if page.axes.startswith("S") else page.asarray()


def deep_tiff(path: Path, page: Any) -> Image.Image | None:
    """The picture of a TIFF's first `page`; None if it has 8 bits, or is neither grey nor RGB."""
    kind, bits = int(page.photometric), np.max(page.bitspersample)
    if bits <= 8 or kind not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB) or page.dtype is None:
        return None
    orientation = page.tags.valueof(_ORIENTATION)
    try:
        values = tiff_values(page)
    except (ValueError, KeyError, ImportError, NotImplementedError) as error:
        # tifffile has few decoders of its own. Pillow has LZW too, and turns the picture itself.
        try:
            values, orientation = whole_values(path), None
        except OSError:
            raise ValueError(str(error).strip("'\"")) from error
        if values.dtype.itemsize == page.dtype.itemsize:
            values = values.view(page.dtype.newbyteorder(values.dtype.byteorder))

    if tuple(page.extrasamples[:1]) == (_NO_ALPHA,) and values.ndim == 3:
        values = values[..., :3] if kind == _RGB else values[..., 0]
    white = None
    if values.dtype.kind == "u" and (bits % 8 or values.max() > 2**17):
        white = 2 ** int(bits) - 1
    pixels = np.array(eight_bits(values, white))
    if kind == _WHITE_IS_ZERO:
        grey = pixels if pixels.ndim == 2 else pixels[..., 0]
        grey[:] = 255 - grey
    image = upright(Image.fromarray(pixels), orientation)
    image.info["icc_profile"] = page.tags.valueof(_PROFILE)
    return image


def is_cut(image: Any) -> bool:
    """Whether Pillow, which has opened a file, would keep only the high bytes of its colours."""
    if image.format not in _DEEP or not image.tile:
        return False
    if image.format == "PPM":
        return bool(image.tile[0].codec_name == "ppm" and image.tile[0].args == ("RGB", 65535))
    return _raw_mode(image.tile[0]).startswith(("RGB;16", "RGBA;16", "LA;16"))


def whole_values(path: Path) -> np.ndarray:
    """A file's samples through Pillow, with all of their bits."""

    def decoded(swapped: bool) -> tuple[np.ndarray, bool]:
        with path.open("rb") as file, Image.open(file, formats=_DEEP) as opened:
            image: Any = opened
            cut, first = is_cut(image), image.tile[0]
            if image.format == "PPM":
                values = np.fromfile(path, ">u2", 3 * image.width * image.height, "", first.offset)
                return values.reshape(image.height, image.width, 3), False
            if _raw_mode(first) == "LA;16B":  # Its four bytes fit the four channels.
                image.tile = [first._replace(args="RGBA")]
                return np.asarray(image).view(">u2"), False
            image.tile = [_with_order(tile, swapped) for tile in image.tile]
            return np.asarray(image), cut

    high, cut = decoded(swapped=False)
    return high.astype(np.uint16) << 8 | decoded(swapped=True)[0] if cut else high


def _raw_mode(tile: Any) -> str:
    return str(tile.args if isinstance(tile.args, str) else tile.args[0])


def _with_order(tile: Any, swapped: bool) -> Any:
    """A tile whose bytes are read in their right order, or else in the other."""
    mode = _raw_mode(tile)
    if tile.codec_name == "libtiff":  # It hands over this machine's order, whatever the file's.
        mode = mode.replace(";32B", ";32N").replace(";16BS", ";16NS")
    if swapped:
        is_big = mode.endswith("B") or (mode.endswith("N") and sys.byteorder == "big")
        mode = mode[:-1] + "BL"[is_big]
    return tile._replace(args=mode if isinstance(tile.args, str) else (mode, *tile.args[1:]))
