"""Checks of one value that a user gave, which say what is wrong with it.

Those named `require_…` convert nothing: they are for settings that are stored and hashed as given.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from muascc.arrays import FloatArray
from muascc.errors import InputError

Choice = TypeVar("Choice")


def number(name: str, value: object, lowest: float, highest: float) -> float:
    """`value` as a float within [lowest, highest]."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{name} is {value!r}; give one number")
    if not lowest <= value <= highest:
        raise InputError(f"{name} is {value}; give a number from {lowest:g} to {highest:g}")
    return float(value)


def whole_number(name: str, value: object, lowest: float, highest: float) -> int:
    """`value` as an int within [lowest, highest]."""
    if not (checked := number(name, value, lowest, highest)).is_integer():
        raise InputError(f"{name} is {value}; give a whole number")
    return int(value if isinstance(value, int | np.integer) else checked)


def per_user(name: str, value: object, users: int, lowest: float, highest: float) -> FloatArray:
    """A read-only array of one number per user. A single number stands for every user."""
    entries = np.array(value, dtype=object)
    if entries.ndim == 0:
        entries = np.full(users, entries)
    if entries.shape != (users,):
        raise InputError(
            f"{name} has {entries.size} entries but there are {users} users; "
            "give a flat list with one number per user"
        )
    values = np.array([number(f"{name}[{i}]", x, lowest, highest) for i, x in enumerate(entries)])
    values.flags.writeable = False
    return values


def finite_number(value: object, name: str) -> float:
    """`value` as a plain float, or an InputError that names the field."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} is {value!r:.40}; give a finite number")
    return number


def choice(name: str, value: object, choices: Sequence[Choice]) -> Choice:
    """The one of `choices` that `value` is."""
    for option in choices:
        if isinstance(value, type(option)) and value == option:
            return option
    raise InputError(f"{name} is {value!r}; choose one of {', '.join(map(str, choices))}")


def require_whole(key: str, value: object, least: int = 1, most: float = math.inf) -> None:
    """Refuse a setting that is not a whole number in its range."""
    if type(value) is not int or not least <= value <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{key} is {value!r}; give a whole number {span}")


def require_positive(key: str, value: object) -> None:
    """Refuse a setting that is not a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise InputError(f"{key} is {value!r}; give a number above 0")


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


def require_decibels(key: str, values: object, may_be_empty: bool = False) -> None:
    """Refuse what is not a list of different SNRs."""
    if not (
        isinstance(values, list | tuple)
        and (values or may_be_empty)
        and all(type(value) in (int, float) and abs(value) <= 100 for value in values)
        and all(low != high for low, high in pairwise(sorted(values)))
    ):
        raise InputError(
            f"{key} is {values!r}; give a list of different SNRs in dB, within ±100, such as [5,10]"
        )
