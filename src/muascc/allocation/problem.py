"""The allocation problem (P1): who is served, over which channel, with what budget."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from muascc import checks
from muascc.arrays import ComplexArray, FloatArray
from muascc.coding.blocklength import BER_MODELS
from muascc.coding.link import IdealLink, Link
from muascc.coding.loading import LinkLike, load_link
from muascc.distortion.options.menu import Coding, Demand, JoinedOptions, SendableOptions
from muascc.distortion.table import CURVES, DistortionTable, Rung, Table
from muascc.errors import InputError
from muascc.radio.limits import MAX_ANTENNAS, MAX_USERS
from muascc.tasks.metrics import Metric

OBJECTIVES = ("sum", "worst")
# Beyond this the unit noise is lost in the rounding of the signal.
MAX_SNR_DB = 150


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Choose each user's rung, power and beam so that Σ β_i D_i is least.

    Attributes:
        table: the ladders of codecs, or DJSCC's models; one table for all, or one for each user.
        tasks: one per user, each a ladder of that user's table, such as "data" or "semantic".
        channels: (antennas, users), complex, divided by the noise's standard deviation.
        weights: β_i ≥ 0, used as given: they need not sum to 1.
        power: the total budget, in watts.
        channel_uses: T_i, complex channel uses per image; one number stands for every user.
        blocklength: L, channel uses per packet.
        ber_model: "exact", or the first-order form "paper".
        curves: which of a rung's curves gives its distortion, "logistic" or "measured".
        link: "ideal", "nr", a CSV file of block-error curves, or a `muascc.coding.Link`.
        channel_error: the variance of each entry's estimation error, in the units of `channels`.
            Distortions are then means over the true channels.
        max_distortion: a ceiling on each user's D_i, or None for none.
        objective: the "sum" of the β_i D_i, or the "worst" of them.
    """

    table: Table | tuple[Table, ...]
    tasks: tuple[str, ...]
    channels: ComplexArray
    weights: FloatArray
    power: float
    channel_uses: FloatArray
    blocklength: int
    ber_model: str
    curves: str
    link: LinkLike
    channel_error: float
    max_distortion: tuple[float | None, ...] | None
    objective: str

    def __init__(
        self,
        table: Table | Sequence[Table],
        tasks: Sequence[str],
        channels: ArrayLike,
        weights: ArrayLike,
        power: float,
        channel_uses: ArrayLike,
        blocklength: int,
        ber_model: str = "exact",
        curves: str = "logistic",
        link: LinkLike = "ideal",
        channel_error: float = 0.0,
        max_distortion: float | Sequence[float | None] | None = None,
        objective: str = "sum",
    ) -> None:
        tasks = _checked_tasks(tasks)
        users = len(tasks)
        power = checks.number("power", power, 0, 1e30)
        tables = _checked_tables(table, tasks, checks.choice("curves", curves, CURVES))
        checked = {
            "table": tables if isinstance(table, Sequence) else table,
            "tasks": tasks,
            "channels": checked_channels(channels, ("antennas", "users"), users, power),
            "weights": checks.per_user("weights", weights, users, 0, 1e12),
            "power": power,
            "channel_uses": checks.per_user("channel_uses", channel_uses, users, 1, 1e12),
            "blocklength": checks.whole_number("blocklength", blocklength, 1, 1e9),
            "ber_model": checks.choice("ber_model", ber_model, BER_MODELS),
            "curves": "measured" if all(each.is_analog for each in tables) else curves,
            "link": link,
            "channel_error": checks.number("channel_error", channel_error, 0, 1e30),
            "max_distortion": _checked_ceilings(max_distortion, users),
            "objective": checks.choice("objective", objective, OBJECTIVES),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not self.weights.any():
            raise InputError("weights are all zero; give at least one user a positive weight")
        if not isinstance(self.code, IdealLink) and ber_model != "exact":
            raise InputError(
                f"ber_model is {ber_model!r}, which only the ideal link has; leave one of them out"
            )

    @property
    def users(self) -> int:
        return len(self.tasks)

    @property
    def tables(self) -> tuple[Table, ...]:
        """Each user's."""
        return self.table if isinstance(self.table, tuple) else (self.table,) * self.users

    @cached_property
    def metrics(self) -> list[Metric]:
        """Each user's."""
        return [table.metric_of(task) for table, task in zip(self.tables, self.tasks, strict=True)]

    def ladder(self, user: int) -> tuple[Rung, ...]:
        """The rungs open to a user, by rising rate."""
        return self.tables[user].ladder(self.tasks[user])

    @property
    def digital_table(self) -> DistortionTable:
        """The table, where one set of rungs must serve all the users."""
        if len(set(map(id, self.tables))) > 1:
            raise InputError("the users have several tables; read problem.tables")
        self.ladder(0)
        return cast(DistortionTable, self.tables[0])

    @cached_property
    def code(self) -> Link:
        """The link that `link` names."""
        return load_link(self.link)

    @cached_property
    def ceilings(self) -> FloatArray:
        """`max_distortion`, with infinity for the users who have none."""
        given = self.max_distortion or [None] * self.users
        return np.array([np.inf if ceiling is None else ceiling for ceiling in given])

    @cached_property
    def options(self) -> SendableOptions:
        """What each user may be sent."""
        return self.options_at([None] * self.users)

    def options_at(self, code_rates: Sequence[float | None]) -> SendableOptions:
        """The options when users send at fixed code rates, or at least those on a real link."""
        demands = list(map(Demand, self.tasks, self.channel_uses.tolist(), code_rates))
        coding = Coding(self.curves, self.code, self.blocklength, self.ber_model)
        tables, groups = self.tables, dict[type[Table], list[int]]()
        for user, table in enumerate(tables):
            groups.setdefault(type(table), []).append(user)
        parts = [
            kind.make_options([tables[u] for u in users], [demands[u] for u in users], coding)
            for kind, users in groups.items()
        ]
        return parts[0] if len(parts) == 1 else JoinedOptions(parts, list(groups.values()))

    def total(self, distortions: FloatArray) -> FloatArray:
        """The objective, from the users' distortions along the last axis."""
        if self.objective == "worst":
            return (distortions * self.weights).max(axis=-1)
        return distortions @ self.weights

    def __getstate__(self) -> dict[str, object]:
        # The options hold closures, which cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "options"}


def checked_channels(
    channels: ArrayLike, axes: Sequence[str], users: int, power: float
) -> ComplexArray:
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


def _checked_tasks(tasks: object) -> tuple[str, ...]:
    if isinstance(tasks, str) or not isinstance(tasks, Iterable):
        raise InputError(f"tasks is {tasks!r}; give a list with one task per user")
    listed = list(tasks)
    if not 1 <= len(listed) <= MAX_USERS:
        raise InputError(f"tasks names {len(listed)} users; give from 1 to {MAX_USERS}")
    names = [getattr(task, "name", task) for task in listed]
    for user, name in enumerate(names):
        if not isinstance(name, str):
            raise InputError(f"tasks[{user}] is {name!r}; give the name of a ladder, such as data")
    return tuple(map(str, names))


def _checked_ceilings(given: object, users: int) -> tuple[float | None, ...] | None:
    entries = np.array(given, dtype=object)
    filled = np.where(np.equal(entries, np.array(None)), np.inf, entries)
    ceilings = checks.per_user("max_distortion", filled, users, 0, np.inf)
    if np.isinf(ceilings).all():
        return None
    return tuple(None if ceiling == np.inf else ceiling for ceiling in ceilings.tolist())


def _checked_tables(given: Any, tasks: Sequence[str], curves: str) -> tuple[Table, ...]:
    tables = tuple(given) if isinstance(given, list | tuple) else (given,) * len(tasks)
    if len(tables) != len(tasks):
        raise InputError(
            f"table has {len(tables)} entries but there are {len(tasks)} users; "
            "give one table for all, or one for each user"
        )
    for user, (table, task) in enumerate(zip(tables, tasks, strict=True)):
        if not isinstance(table, Table):
            raise InputError(f"table is a {type(table).__name__}; give what load_table returns")
        if task not in table.tasks:
            raise InputError(
                f"tasks[{user}] asks for {task!r} but the table has no such rungs, only "
                f"{', '.join(table.tasks)}; change tasks, or give user {user + 1} another table"
            )
        if curves == "measured" and curves not in table.curves_of(task):
            raise InputError(
                f"curves is 'measured' but the table has no measured points for {task!r}; "
                "use curves=logistic, or a table with raw points"
            )
    return tables
