"""Images of more than 8 bits, brought to 8 by the range that their format states."""

from typing import Any

import numpy as np
from PIL import Image
from tifffile import EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TIFF

# Unscaled data of 14 bits or fewer stays below this share of a 16-bit file's white.
_DARKEST = 0.25
# Filters and networks leave floating-point values this far outside [0, 1].
_OVERSHOOT = 0.25
_GREY_OR_RGB = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB)


class UnknownRangeError(ValueError):
    """A file does not say which of its values is white. The message has the cause and the mend."""


def eight_bits(values: np.ndarray, bits: int = 16) -> Image.Image:
    """The image of floating-point values from 0 to 1, or of whole numbers of so many `bits`."""
    if values.dtype.kind == "f":
        if not (np.abs(values - 0.5) <= 0.5 + _OVERSHOOT).all():
            raise UnknownRangeError(
                f"its values run from {values.min():g} to {values.max():g}, and floating-point "
                "images run from 0 to 1; scale it to that range, or save it with 8 bits"
            )
        shares = values.astype(np.float32).clip(0, 1)
    else:
        shares = values.astype(np.float32) / (2**bits - 1)
        refuse_unscaled(shares, bits)
    return Image.fromarray(np.rint(255 * shares).astype(np.uint8))


def refuse_unscaled(shares: np.ndarray, bits: int) -> None:
    """Refuse an image that may as well be data of fewer bits. `shares` are fractions of white."""
    has_alpha = shares.ndim == 3 and shares.shape[2] in (2, 4)
    if has_alpha:
        shares = shares[..., :-1]
    if 0 < shares.max() < _DARKEST:
        raise unscaled_error(bits)


def unscaled_error(bits: int) -> UnknownRangeError:
    return UnknownRangeError(
        f"it has {bits} bits but uses under a quarter of their range, so it is either very dark or "
        f"unscaled data of fewer bits; scale its white to {2**bits - 1:,}, or save it with 8 bits"
    )


def deep_tiff(page: Any) -> Image.Image | None:
    """The image of a tifffile page, not yet upright. None leaves the page to Pillow."""
    bits = int(np.max(page.bitspersample))
    if page.samplesperpixel > 4:
        raise ValueError(f"it has {page.samplesperpixel} channels, and an image has at most 4")
    if bits <= 8 or page.photometric not in _GREY_OR_RGB:
        return None
    if page.dtype is None or page.dtype.kind not in "uf":
        raise UnknownRangeError(
            "its values are signed or complex numbers, of which none is defined as white; "
            "save it with 8 bits, or with 16 unsigned bits"
        )
    if _needs_pillow(page, bits):
        return None

    values = page.asarray()
    if page.axes.startswith("S"):
        values = np.moveaxis(values, 0, -1)
    if tuple(page.extrasamples[:1]) == (EXTRASAMPLE.UNSPECIFIED,):
        values = values[..., : -len(page.extrasamples)]
    if values.ndim == 3 and values.shape[2] == 1:
        values = values[..., 0]
    pixels = np.array(eight_bits(values, bits))
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        grey = np.atleast_3d(pixels)[..., 0]
        grey[:] = 255 - grey
    return Image.fromarray(pixels)


def _needs_pillow(page: Any, bits: int) -> bool:
    """Whether it is LZW or packed, which tifffile cannot unpack, in a form that Pillow reads."""
    if page.compression in TIFF.DECOMPRESSORS and bits % 8 == 0:
        return False
    in_planes = page.samplesperpixel > 1 and page.planarconfig == PLANARCONFIG.SEPARATE
    if in_planes or page.photometric == PHOTOMETRIC.MINISWHITE:
        return False
    if page.dtype.kind == "f":
        return bool(bits == 32 and page.samplesperpixel == 1 and page.parent.byteorder == "<")
    return bits in (12, 16)
