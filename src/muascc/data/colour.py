"""Colour profiles, by which a picture is brought into sRGB."""

import io
import logging
from functools import lru_cache

import numpy as np
from PIL import Image, ImageCms

_MODES = {"RGB": "RGB", "GRAY": "L", "CMYK": "CMYK"}
# The many profiles of sRGB differ by this many levels, and leave a picture as it is.
_ROUNDING = 2

log = logging.getLogger(__name__)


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
