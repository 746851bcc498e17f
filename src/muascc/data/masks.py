"""Masks, read as 0 for the background, a number for each class, and −1 where nothing is labelled.

Unless the user states their classes, all the masks of a folder follow one of three rules:

- Black and white, with or without soft edges, is cut at 128.
- Values under 128 are class numbers, and 255 beside them is unlabelled.
- Palette files are read by their colours. Black is the background.
"""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from muascc.arrays import IntArray
from muascc.data.images import read_unconverted
from muascc.data.mask_values import (
    BACKGROUND,
    FIRST_COLOUR,
    PET_VALUES,
    UNLABELLED,
    MaskValues,
    colour_values,
    value_name,
)
from muascc.errors import InputError

_WHITE = 255
_CUT = 128
# A region is flat if one value fills a square of this side.
_FLAT_SIDE = 4
# JPEG moves black and white by up to this many levels.
_JPEG_NOISE = 32
_MOST_NAMED = 8

log = logging.getLogger(__name__)


class _Pixels(NamedTuple):
    """A mask's values, as `mask_values` defines them, and its indices if it has a palette."""

    values: IntArray
    indices: IntArray | None
    is_jpeg: bool


class _Contents(NamedTuple):
    """The values that a file holds. `palette` has the value of each index that it uses."""

    path: Path
    values: set[int]
    palette: dict[int, int]
    is_jpeg: bool


class _Rule(NamedTuple):
    """The number of each value, or of each palette index if `by_index`, and the rule in words."""

    numbers: Mapping[int, int]
    words: str
    by_index: bool = False
    is_as_in_release_3: bool = True


class Masks:
    """The masks of one data set. They are looked at together, when the first is needed."""

    def __init__(self, paths: Sequence[Path], stated: MaskValues) -> None:
        self._paths = paths
        self.stated = stated

    @property
    def classes(self) -> list[int]:
        """The background's number, and those of the classes."""
        return sorted({BACKGROUND, *self._rule.numbers.values()} - {UNLABELLED})

    @property
    def description(self) -> str:
        """How they are read, in words."""
        return self._rule.words

    @property
    def is_as_in_release_3(self) -> bool:
        """Whether release 0.3 gave the same numbers, so that its tables and heads hold."""
        return self._rule.is_as_in_release_3

    def read(self, path: Path) -> IntArray:
        """(height, width), at the file's own size."""
        pixels = _pixels(path)
        values = pixels.values
        if self._rule.by_index and pixels.indices is not None:
            values = pixels.indices
        present = np.unique(values)
        _refuse_unstated(path, set(present.tolist()) - self._rule.numbers.keys())
        numbers = np.array([self._rule.numbers[value] for value in present.tolist()])
        return numbers[np.searchsorted(present, values)]

    @cached_property
    def _rule(self) -> _Rule:
        rule = _rule_of([_contents(path) for path in self._paths], self.stated)
        log.info("masks: read as %s", rule.words)
        return rule


def fitted_to(mask: IntArray, size: tuple[int, int]) -> IntArray | None:
    """At an image's height and width; None if it has another shape."""
    # The image may have been reduced, to the nearest pixel.
    if abs(mask.shape[1] * size[0] - mask.shape[0] * size[1]) > max(mask.shape):
        return None
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for new, old in zip(size, mask.shape, strict=True)
    )
    return mask[np.ix_(rows, columns)]


def _rule_of(files: Sequence[_Contents], stated: MaskValues) -> _Rule:
    by_index = bool(stated.numbers) and not stated.names_colours and any(map(_needs_indices, files))
    if by_index:
        files = _as_indices(files)
    for file in files:
        if len(file.values) < len(file.palette):
            raise _refusal(file.path, "has a palette in which several indices share a colour")

    numbers = {UNLABELLED: UNLABELLED, **stated.numbers}
    if "classes" in stated.settings and "background" not in stated.settings:
        numbers.setdefault(0, BACKGROUND)
    files = [file._replace(values=file.values - numbers.keys()) for file in files]
    words = f"stated: {_in_words(numbers)}"
    if "classes" in stated.settings:
        for file in files:
            _refuse_unstated(file.path, file.values)
        return _Rule(numbers, words, by_index, is_as_in_release_3=stated == PET_VALUES)

    has_background = "background" in stated.settings
    if has_background and 0 in _values_in(files):
        raise _refusal(_first_with(files, {0}), "holds 0, which is not the stated background")
    rule = _default_rule(files, has_background)
    if not stated.numbers:
        return rule._replace(numbers={**rule.numbers, **numbers})
    return _Rule({**rule.numbers, **numbers}, f"{rule.words}; and as {words}", by_index, False)


def _default_rule(files: Sequence[_Contents], has_background: bool) -> _Rule:
    values = _values_in(files)
    if any(value >= FIRST_COLOUR for value in values):
        return _palette_colours(files, has_background)
    outside = {value for value in values if not 0 <= value <= _WHITE}
    if outside:
        raise _refusal(_first_with(files, outside), f"holds {_listed(outside)}, outside 0 to 255")
    if values <= {0, _WHITE} or any(_CUT <= value < _WHITE for value in values):
        return _black_and_white(files)
    return _class_numbers(files)


def _black_and_white(files: Sequence[_Contents]) -> _Rule:
    for file in files:
        noise = _JPEG_NOISE if file.is_jpeg else 0
        greys = {value for value in file.values if noise < value < _WHITE - noise}
        flat_greys = _flat_values(file.path, greys)
        if flat_greys:
            raise _refusal(
                file.path,
                f"has flat regions of {_listed(flat_greys)}, though the masks are no class "
                "numbers, as some values lie between 128 and 254",
            )
    numbers = {value: int(value >= _CUT) for value in range(_WHITE + 1)}
    return _Rule(numbers, "black and white: under 128 is background, and the rest is class 1")


def _class_numbers(files: Sequence[_Contents]) -> _Rule:
    values = _values_in(files)
    classes = values - {0, _WHITE}
    for file in files:
        if file.is_jpeg and file.values & classes:
            raise _refusal(file.path, "is a JPEG, which does not keep class numbers exactly")
    numbers = {value: value for value in values}
    if _WHITE in values:
        _check_white_is_unlabelled(files, classes)
        numbers[_WHITE] = UNLABELLED
    # Release 0.3 took a lone class for class 1, and these three values for Pet's trimaps.
    is_as_in_release_3 = (len(classes) > 1 or classes == {1}) and values != {1, 2, 3}
    words = f"class numbers: {_in_words(numbers)}"
    return _Rule(numbers, words, is_as_in_release_3=is_as_in_release_3)


def _check_white_is_unlabelled(files: Sequence[_Contents], classes: set[int]) -> None:
    """Refuse masks in which 255 may as well be the object."""
    path = _first_with(files, {_WHITE})
    if not any(_WHITE in file.values and file.values & classes for file in files):
        raise _refusal(path, f"holds 255 where other masks hold {_listed(classes)}")
    if classes == {_CUT - 1}:
        raise _refusal(path, "may be a trimap, as the masks hold only white, grey and black")
    if classes == set(range(1, len(classes) + 1)):
        return
    if not any(_flat_values(file.path, file.values & classes) for file in files):
        raise _refusal(path, f"holds 255, beside which {_listed(classes)} may be soft edges")


def _palette_colours(files: Sequence[_Contents], has_background: bool) -> _Rule:
    for file in files:
        if not file.palette and max(file.values, default=0) >= FIRST_COLOUR:
            raise _refusal(file.path, "is in colour and has no palette")
        if not file.palette and file.values - {0}:
            raise _refusal(file.path, "is in grey, while other masks have a palette of colours")
    values = _values_in(files)
    voc = _voc_numbers()
    indices = _common_indices(files)
    if values <= voc.keys():
        numbers = {value: voc[value] for value in values}
    elif 0 not in values and not has_background:
        raise _refusal(files[0].path, "has a palette, but no mask holds black for the background")
    elif indices is not None and indices.get(0) == 0:
        numbers = {value: indices[value] for value in values}
    else:
        numbers = _sorted_colours(files)
    numbers = {value: UNLABELLED if n == _WHITE else n for value, n in numbers.items()}

    classes = set(numbers.values()) - {BACKGROUND, UNLABELLED}
    keeps_indices = indices is not None and all(
        indices[value] == number for value, number in numbers.items() if number != UNLABELLED
    )
    is_as_in_release_3 = keeps_indices and (len(classes) > 1 or classes == {1})
    words = f"palette colours: {_in_words(numbers)}"
    return _Rule(numbers, words, is_as_in_release_3=is_as_in_release_3)


def _sorted_colours(files: Sequence[_Contents]) -> dict[int, int]:
    """Numbers for the colours of palettes that differ from file to file."""
    colours = _values_in(files) - {0}
    thin = set(colours)
    for file in files:
        thin -= _flat_values(file.path, file.values & thin)
    if thin:
        raise _refusal(_first_with(files, thin), f"holds {_listed(thin)}, which may be soft edges")
    if len(colours) >= _WHITE:
        raise _refusal(files[0].path, f"is one of masks with {len(colours)} colours between them")
    return {value: number for number, value in enumerate([0, *sorted(colours)])}


def _common_indices(files: Sequence[_Contents]) -> dict[int, int] | None:
    """The palette index of each value, if all files agree on them."""
    pairs = {pair for file in files for pair in file.palette.items()}
    indices = {value: index for index, value in pairs}
    if len(indices) == len(dict(pairs)) == len(pairs):
        return indices
    return None


def _needs_indices(file: _Contents) -> bool:
    """Whether numbers can only mean its indices. In a palette of greys they mean the levels."""
    has_colours = any(value >= FIRST_COLOUR for value in file.palette.values())
    return has_colours or len(file.values) < len(file.palette)


def _as_indices(files: Sequence[_Contents]) -> list[_Contents]:
    colours: dict[int, int] = {}
    for file in files:
        if any(colours.setdefault(index, value) != value for index, value in file.palette.items()):
            raise _refusal(file.path, "has another palette than other masks, so state colours")
    return [file._replace(values=set(file.palette) or file.values) for file in files]


@cache
def _voc_numbers() -> dict[int, int]:
    """The index of each colour in PASCAL VOC's palette, which deals an index's bits to R, G, B."""
    indices = np.arange(256)
    colours = np.zeros((256, 3), np.int64)
    for bit in range(8):
        colours[:, bit % 3] |= ((indices >> bit) & 1) << (7 - bit // 3)
    return dict(zip(colour_values(colours).tolist(), range(256), strict=True))


def _pixels(path: Path) -> _Pixels:
    image = read_unconverted(path)
    is_jpeg = image.format == "JPEG"
    if image.mode == "P":
        return _Pixels(colour_values(image.convert("RGB")), np.array(image, np.int64), is_jpeg)
    if image.mode == "1":
        image = image.convert("L")
    if len(image.getbands()) == 1:
        stored = np.asarray(image)
        if not (np.isfinite(stored) & (stored == np.rint(stored))).all():
            raise InputError(f"the mask {path} holds fractions; save it with whole numbers")
        values = stored.astype(np.int64)
        values[values == 2**16 - 1] = _WHITE
        return _Pixels(values, None, is_jpeg)
    values = colour_values(image.convert("RGB"))
    if "A" in image.getbands():
        opacity = np.array(image.getchannel("A"), np.int64)
        # A cut-out has one colour, and its shape is in its opacity alone.
        if not np.ptp(values) and (np.ptp(opacity) or not opacity.any()):
            values = opacity
    return _Pixels(values, None, is_jpeg)


def _contents(path: Path) -> _Contents:
    values, indices, is_jpeg = _pixels(path)
    if indices is None:
        return _Contents(path, set(np.unique(values).tolist()), {}, is_jpeg)
    used, places = np.unique(indices, return_index=True)
    palette = dict(zip(used.tolist(), values.ravel()[places].tolist(), strict=True))
    return _Contents(path, set(palette.values()), palette, is_jpeg)


def _flat_values(path: Path, candidates: set[int]) -> set[int]:
    """Those of the `candidates` that fill a flat region of the mask."""
    if not candidates:
        return set()
    values = _pixels(path).values
    lowest = minimum_filter(values, _FLAT_SIDE, mode="constant", cval=UNLABELLED)
    is_flat = lowest == maximum_filter(values, _FLAT_SIDE)
    return candidates & set(np.unique(values[is_flat]).tolist())


def _values_in(files: Iterable[_Contents]) -> set[int]:
    return {value for file in files for value in file.values}


def _first_with(files: Iterable[_Contents], values: set[int]) -> Path:
    return next(file.path for file in files if file.values & values)


def _listed(values: Collection[int]) -> str:
    names = [value_name(value) for value in sorted(values)]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 : -1] = ["…"]
    return ", ".join(names)


def _in_words(numbers: Mapping[int, int]) -> str:
    """Such as "2 is background; 1 is class 1; 3 is unlabelled"."""
    values_of: dict[int, list[int]] = {}
    for value, number in numbers.items():
        if value != UNLABELLED:
            values_of.setdefault(number, []).append(value)
    phrases = [f"{_listed(values_of.pop(BACKGROUND, [])) or 'nothing'} is background"]
    unlabelled = values_of.pop(UNLABELLED, [])
    if len(values_of) > 1 and all(values == [number] for number, values in values_of.items()):
        phrases.append(f"{_listed(values_of)} are classes")
    else:
        phrases += [f"{_listed(values_of[n])} is class {n}" for n in sorted(values_of)]
    if unlabelled:
        phrases.append(f"{_listed(unlabelled)} is unlabelled")
    return "; ".join(phrases)


def _refuse_unstated(path: Path, values: set[int]) -> None:
    if values:
        raise _refusal(path, f"holds {_listed(values)}, for which no meaning is stated")


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(
        f"the mask {path} {cause}; state the values or colours in masks (measure.masks, "
        "data.masks, simulation.masks or --masks), as in {classes: [255], background: 0, "
        "ignore: 128}"
    )
