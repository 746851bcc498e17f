"""What a user states about masks: the values or colours of their classes, and of the rest."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from muascc.arrays import IntArray
from muascc.errors import InputError

BACKGROUND = 0
UNLABELLED = -1
# A pixel's value is its grey level, or this much more than its colour as 0xRRGGBB.
FIRST_COLOUR = 2**24

_KEYS = ("classes", "background", "ignore")
_LARGEST = 2**16 - 1
_RANGE = re.compile(r"([0-9]{1,5})(?:\s*-\s*([0-9]{1,5}))?")
_HEX_COLOUR = re.compile(r"#[0-9a-fA-F]{6}")


@dataclass(frozen=True)
class MaskValues:
    """The setting `masks`, checked.

    Attributes:
        settings: the keys that were stated, as a table records them.
        numbers: for each stated pixel value, its class from 1 on, `BACKGROUND` or `UNLABELLED`.
        names_colours: whether any was written as a colour. If not, they are a palette's indices.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    numbers: Mapping[int, int] = field(default_factory=dict)
    names_colours: bool = False


def mask_values(masks: object) -> MaskValues:
    """From None, or a mapping with any of `classes`, `background` and `ignore`.

    >>> mask_values({"classes": ["3-4"], "background": 2, "ignore": [255, 255, 255]}).numbers
    {3: 1, 4: 1, 2: 0, 255: -1}
    """
    if masks is None:
        return MaskValues()
    if not isinstance(masks, Mapping) or not set(masks) <= set(_KEYS):
        raise InputError(
            f"masks is {masks!r:.80}; give any of classes, background and ignore, as in "
            "{classes: [1], background: 2, ignore: 3}"
        )
    settings = {key: _plain(masks[key]) for key in _KEYS if masks.get(key) is not None}
    classes = settings.get("classes", [])
    if "classes" in settings and not (isinstance(classes, list) and classes):
        raise InputError(
            f"masks.classes is {classes!r}; give a list with one entry for each class, as in [255]"
        )
    entries = [("classes", entry, number) for number, entry in enumerate(classes, start=1)]
    for key, number in (("background", BACKGROUND), ("ignore", UNLABELLED)):
        if key in settings:
            entries.append((key, settings[key], number))

    numbers: dict[int, int] = {}
    for key, entry, number in entries:
        for value in _values_of(key, entry):
            if numbers.setdefault(value, number) != number:
                raise InputError(f"masks gives {value_name(value)} two meanings; give it one")
    names_colours = any(isinstance(entry, list) or "#" in str(entry) for _, entry, _ in entries)
    return MaskValues(settings, numbers, names_colours)


def colour_values(colours: Any) -> IntArray:
    """The pixel values of colours, (..., 3). That of a grey is its level."""
    red, green, blue = np.moveaxis(np.asarray(colours, np.int64), -1, 0)
    is_grey = (red == green) & (green == blue)
    return np.where(is_grey, red, FIRST_COLOUR + (red << 16) + (green << 8) + blue)


def value_name(value: int) -> str:
    """A pixel value, as a user would state it."""
    if value < FIRST_COLOUR:
        return str(value)
    return f"#{value - FIRST_COLOUR:06x}"


def _plain(entry: object) -> Any:
    """As JSON holds it, whether it came as a tuple, an array, a range or a config."""
    if isinstance(entry, Integral) and not isinstance(entry, bool):
        return int(entry)
    if isinstance(entry, Sequence | np.ndarray) and not isinstance(entry, str):
        return [_plain(part) for part in entry]
    return entry


def _values_of(key: str, entry: object) -> Iterable[int]:
    refusal = InputError(
        f"masks.{key} holds {entry!r:.60}; give a value such as 255, several as text such as "
        "'0-127,200', or a colour as [128, 0, 0] or '#800000'"
    )
    if isinstance(entry, list):
        if len(entry) != 3 or any(level not in range(256) for level in entry):
            raise refusal
        return [int(colour_values(entry))]
    values: list[int] = []
    for word in str(entry).split(","):
        word = word.strip()
        numbers = _RANGE.fullmatch(word)
        if _HEX_COLOUR.fullmatch(word):
            values.append(int(colour_values(list(bytes.fromhex(word[1:])))))
        elif numbers and int(numbers[1]) <= int(numbers[2] or numbers[1]) <= _LARGEST:
            values += range(int(numbers[1]), int(numbers[2] or numbers[1]) + 1)
        else:
            raise refusal
    return values


# Oxford-IIIT Pet's trimaps.
PET_VALUES = mask_values({"classes": [1], "background": 2, "ignore": 3})
