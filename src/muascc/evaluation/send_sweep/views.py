"""A picture beside what each codec delivered of it, whole and in a zoomed crop."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import uniform_filter

from muascc.arrays import Picture
from muascc.data.pictures import write_png

# A view's width in pixels, and its crop's side as a share of the picture's shorter one.
_WIDTH, _CROP = 384, 0.25


def write_views(
    folder: Path, number: int, original: Picture, delivered: Mapping[str, Picture]
) -> list[tuple[Path, str]]:
    """Each as one file with the crop under the picture, and its caption. The original is first."""
    box, views = _most_detail(original), []
    for place, (caption, picture) in enumerate([("the original", original), *delivered.items()]):
        image = Image.fromarray(picture)
        whole = image.resize((_WIDTH, max(round(_WIDTH * image.height / image.width), 1)))
        crop = image.crop(box).resize((_WIDTH, _WIDTH), Image.Resampling.NEAREST)
        views.append((folder / f"view_{number}-{place}.png", caption))
        write_png(views[-1][0], np.vstack([np.array(whole), np.array(crop)]))
    return views


def _most_detail(picture: Picture) -> tuple[int, int, int, int]:
    """The square with the strongest edges, where codecs differ most."""
    side = max(round(_CROP * min(picture.shape[:2])), 1)
    edges = uniform_filter(np.hypot(*np.gradient(picture.mean(axis=2))), side, mode="constant")
    inside = edges[side // 2 :, side // 2 :][: len(edges) - side + 1, : edges.shape[1] - side + 1]
    top, left = divmod(int(inside.argmax()), inside.shape[1])
    return left, top, left + side, top + side
