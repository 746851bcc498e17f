"""The allocation problem (P1): who is served, over which channel, with what budget."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from muascc import checks
from muascc.arrays import ComplexArray, FloatArray
from muascc.distortion.table import TASKS, DistortionTable, Rung
from muascc.errors import InputError
from muascc.radio.blocklength import BER_MODELS
from muascc.radio.limits import MAX_ANTENNAS, MAX_USERS

CURVES = ("logistic", "measured")
# Beyond this the unit noise is lost in the rounding of the signal.
MAX_SNR_DB = 150


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Choose each user's rung, power and beam so that Σ β_i D_i is least.

    Attributes:
        table: the ladders of codecs.
        tasks: "data" or "semantic", one per user.
        channels: (antennas, users), complex, divided by the noise's standard deviation.
        weights: β_i ≥ 0, used as given: they need not sum to 1.
        power: the total budget, in watts.
        channel_uses: T_i, complex channel uses per image; one number stands for every user.
        blocklength: L, channel uses per packet.
        ber_model: "exact", or the first-order form "paper".
        curves: which of a rung's curves gives its distortion, "logistic" or "measured".
    """

    table: DistortionTable
    tasks: tuple[str, ...]
    channels: ComplexArray
    weights: FloatArray
    power: float
    channel_uses: FloatArray
    blocklength: int
    ber_model: str
    curves: str

    def __init__(
        self,
        table: DistortionTable,
        tasks: Sequence[str],
        channels: ArrayLike,
        weights: ArrayLike,
        power: float,
        channel_uses: ArrayLike,
        blocklength: int,
        ber_model: str = "exact",
        curves: str = "logistic",
    ) -> None:
        tasks = _checked_tasks(tasks)
        users = len(tasks)
        power = checks.number("power", power, 0, 1e30)
        checked = {
            "table": _checked_table(table, tasks, checks.choice("curves", curves, CURVES)),
            "tasks": tasks,
            "channels": checked_channels(channels, ("antennas", "users"), users, power),
            "weights": checks.per_user("weights", weights, users, 0, 1e12),
            "power": power,
            "channel_uses": checks.per_user("channel_uses", channel_uses, users, 1, 1e12),
            "blocklength": checks.whole_number("blocklength", blocklength, 1, 1e9),
            "ber_model": checks.choice("ber_model", ber_model, BER_MODELS),
            "curves": curves,
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not self.weights.any():
            raise InputError("weights are all zero; give at least one user a positive weight")

    @property
    def users(self) -> int:
        return len(self.tasks)

    def ladder(self, user: int) -> tuple[Rung, ...]:
        """The rungs open to a user, by rising rate."""
        return self.table.ladders[self.tasks[user]]


def checked_channels(channels: Any, axes: Sequence[str], users: int, power: float) -> ComplexArray:
    """A read-only complex copy of `channels`, whose `axes` end in antennas and users."""
    layout = " × ".join(axes)
    try:
        array = np.array(channels, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"channels is not an array of numbers; give {layout}") from error
    if array.ndim != len(axes) or array.size == 0:
        raise InputError(f"channels has shape {array.shape}; give {layout}")
    antennas, columns = array.shape[-2:]
    if columns != users:
        raise InputError(
            f"channels has {columns} columns but tasks names {users} users; give {layout}"
        )
    if antennas > MAX_ANTENNAS:
        raise InputError(f"channels has {antennas} antennas; give at most {MAX_ANTENNAS}")
    if not np.isfinite(array).all():
        raise InputError("channels holds NaN or infinity; give finite entries")
    with np.errstate(over="ignore"):
        strongest = float((np.abs(array) ** 2).sum(axis=-2).max())
    if not power * strongest <= 10 ** (MAX_SNR_DB / 10):
        raise InputError(
            f"power and channels give an SNR above {MAX_SNR_DB} dB; lower the power, or check "
            "the path loss and that channels is divided by the noise's standard deviation"
        )
    array.flags.writeable = False
    return array


def _checked_tasks(tasks: Any) -> tuple[str, ...]:
    if isinstance(tasks, str) or not isinstance(tasks, Iterable):
        raise InputError(f"tasks is {tasks!r}; give a list with one task per user")
    listed = list(tasks)
    if not 1 <= len(listed) <= MAX_USERS:
        raise InputError(f"tasks names {len(listed)} users; give from 1 to {MAX_USERS}")
    return tuple(checks.choice(f"tasks[{i}]", task, TASKS) for i, task in enumerate(listed))


def _checked_table(table: Any, tasks: Sequence[str], curves: str) -> DistortionTable:
    if not isinstance(table, DistortionTable):
        raise InputError(f"table is a {type(table).__name__}; give what load_table returns")
    for task in sorted(set(tasks)):
        if not table.ladders.get(task):
            raise InputError(
                f"tasks asks for {task!r} but the table has no such rungs; "
                "change tasks or use another table"
            )
        if curves == "measured" and any(rung.measured is None for rung in table.ladders[task]):
            raise InputError(
                f"curves is 'measured' but the table has no measured points for {task!r}; "
                "use curves=logistic, or a table with raw points"
            )
    return table
