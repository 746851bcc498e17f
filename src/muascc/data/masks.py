"""Masks as people save them, read as 0 for the background and −1 where nothing is labelled."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy.ndimage import maximum_filter, minimum_filter

from muascc.arrays import IntArray
from muascc.data.images import open_as_stored
from muascc.errors import InputError

VOID = -1
_WHITE = 255
# In a JPEG of black and white, this share of the pixels lies within so many levels of those.
_NEAR_THE_ENDS, _NEAR = 0.7, 32
_PATCH = 4
_VOTES, _GREYS = set(range(0, 256, 51)), set(range(0, 256, 85))

log = logging.getLogger(__name__)


class _Coding(NamedTuple):
    """What stands for what. A value that `changes` does not name stays."""

    changes: dict[int, int]
    classes: list[int]
    words: str


class Masks:
    """The masks of one data set, whose values are read together.

    Args:
        is_trimap: whether they are known to be Oxford-IIIT Pet's.
    """

    def __init__(self, paths: Sequence[Path], is_trimap: bool = False) -> None:
        self._paths, self._is_trimap = paths, is_trimap

    @property
    def classes(self) -> list[int]:
        """The numbers that `read` gives, but for `VOID`."""
        return self._coding.classes

    def read(self, path: Path) -> IntArray:
        """(height, width), at the file's own size."""
        values = _values(path)
        found = values.copy()
        for old, new in self._coding.changes.items():
            found[values == old] = new
        return found

    @cached_property
    def _coding(self) -> _Coding:
        held = (
            [{1, 2, 3}]
            if self._is_trimap
            else [set(np.unique(_values(p)).tolist()) for p in self._paths]
        )
        coding = _coding_of(held)
        log.info("masks: read as %s", coding.words)
        return coding


def _coding_of(held: Sequence[set[int]]) -> _Coding:
    """From the values in each file."""
    values = set().union(*held) - {VOID}
    if values == {1, 2, 3} and all(3 in own for own in held if 1 in own):
        return _Coding(
            {2: 0, 3: VOID}, [0, 1], "Pet's trimaps: 1 object, 2 background, 3 unlabelled"
        )
    if len(grey := values - {0, _WHITE}) == 1 and grey <= {127, 128} and _WHITE in values:
        words = "trimaps: 255 object, 0 background, grey unlabelled"
        return _Coding({_WHITE: 1, min(grey): VOID}, [0, 1], words)
    if values == _VOTES:
        changes = {value: int(value > _WHITE // 2) for value in values}
        return _Coding(changes, [0, 1], "the votes of five, of which three make an object")
    # Beside another class in one file, 255 is VOC's mark for no label.
    has_void = values != _GREYS and any(_WHITE in own and own - {0, _WHITE, VOID} for own in held)
    changes, words = ({_WHITE: VOID}, ", 255 unlabelled") if has_void else ({}, "")
    objects = sorted(values - {0, *changes})
    if len(objects) < 2 or objects == [1, _WHITE]:
        named = " or ".join(map(str, objects or [1]))
        return _Coding(
            changes | dict.fromkeys(objects, 1), [0, 1], f"0 background, {named} object{words}"
        )
    return _Coding(changes, [0, *objects], f"0 background, {len(objects)} classes{words}")


def _values(path: Path) -> IntArray:
    """A palette's indices, or grey levels; black and white as 0 and 1 or 255."""
    image = open_as_stored(path)
    values = np.array(image, dtype=np.int64)
    if image.mode == "P":
        return _of_palette(image, values)
    if values.ndim == 3:
        colours = values[..., : 1 if image.mode == "LA" else 3]
        if np.ptp(colours, axis=2).any():
            raise InputError(f"the mask {path} is in colour; save it with a palette, or in grey")
        is_cut_out = image.mode.endswith("A") and not np.ptp(colours) and np.ptp(values[..., -1])
        values = values[..., -1 if is_cut_out else 0]
    values[values == 2**16 - 1] = _WHITE
    is_blurred = path.suffix.lower() in (".jpg", ".jpeg") and _is_black_and_white(values)
    return _WHITE * (values > _WHITE // 2) if is_blurred or _has_grey_edges(values) else values


def _is_black_and_white(values: IntArray) -> bool:
    near = (values < _NEAR) | (values > _WHITE - _NEAR)
    return bool(near.mean() > _NEAR_THE_ENDS and values.max() > _WHITE - _NEAR)


def _has_grey_edges(values: IntArray) -> bool:
    """Whether only black and white fill any patch, as when such a mask was resized smoothly."""
    if values.max() != _WHITE or set(np.unique(values).tolist()) <= {0, 1, 127, 128, _WHITE}:
        return False
    is_filled = minimum_filter(values, _PATCH) == maximum_filter(values, _PATCH)
    filled = set(np.unique(values[is_filled]).tolist())
    return _WHITE in filled and filled <= {0, _WHITE}


def _of_palette(image: Image.Image, indices: IntArray) -> IntArray:
    shown = np.array(image.convert("RGB"))
    is_white, is_black = (shown == _WHITE).all(axis=2), (shown == 0).all(axis=2)
    # An editor puts black and white anywhere in the palette.
    has_void = (indices == _WHITE).any() and not is_white[indices == _WHITE].all()
    is_drawn = (is_white | is_black).all() and not has_void
    is_drawn &= is_white.any() or (image.getpalette() or [])[:3] == [_WHITE] * 3
    return _WHITE * is_white if is_drawn and len(np.unique(indices)) <= 2 else indices


def fitted_to(mask: IntArray, size: tuple[int, int]) -> IntArray | None:
    """At a picture's height and width; None if it has another shape."""
    # The picture may have been reduced, to the nearest pixel.
    if abs(mask.shape[1] * size[0] - mask.shape[0] * size[1]) > max(mask.shape):
        return None
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for new, old in zip(size, mask.shape, strict=True)
    )
    return mask[np.ix_(rows, columns)]
