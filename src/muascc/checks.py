"""Checks that turn what a user gave into numbers, or say what is wrong with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from muascc.arrays import FloatArray
from muascc.errors import InputError


def number(name: str, value: Any, lowest: float, highest: float) -> float:
    """`value` as a float within [lowest, highest]."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{name} is {value!r}; give one number")
    if not lowest <= value <= highest:
        raise InputError(f"{name} is {value}; give a number from {lowest:g} to {highest:g}")
    return float(value)


def whole_number(name: str, value: Any, lowest: float, highest: float) -> int:
    """`value` as an int within [lowest, highest]."""
    if not number(name, value, lowest, highest).is_integer():
        raise InputError(f"{name} is {value}; give a whole number")
    return int(value)


def per_user(name: str, value: Any, users: int, lowest: float, highest: float) -> FloatArray:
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


def choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """`value`, if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}")
    return str(value)
