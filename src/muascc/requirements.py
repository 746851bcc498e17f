"""Checks of settings that are stored and hashed as given, and so are never converted."""

import math
from collections.abc import Sequence
from itertools import pairwise

from muascc.errors import InputError


def require_whole(key: str, value: object, least: int = 1, most: float = math.inf) -> None:
    """Refuse a setting that is not a whole number in its range."""
    if type(value) is not int or not least <= value <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{key} is {value!r}; give a whole number {span}")


def require_positive(key: str, value: object) -> None:
    """Refuse a setting that is not a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise InputError(f"{key} is {value!r}; give a number above 0")


def require_choice(key: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a setting that is not among `choices`."""
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise InputError(f"{key} is {value!r}; choose one of {', '.join(map(str, choices))}")


def require_rising(key: str, values: object) -> None:
    """Refuse a setting that is not a list of rising numbers above zero."""
    if not isinstance(values, list | tuple) or not values:
        raise InputError(f"{key} is {values!r}; give a list such as [1,4,16]")
    for value in values:
        require_positive(f"an entry of {key}", value)
    if any(low >= high for low, high in pairwise(values)):
        raise InputError(f"{key} is {values!r}; sort it upwards and drop repeats")


def require_fraction(key: str, value: object) -> None:
    """Refuse a setting that is not strictly between 0 and 1."""
    if not isinstance(value, float) or not 0 < value < 1:
        raise InputError(f"{key} is {value!r}; give a number above 0 and below 1")
