"""The allocation problem (P1): who is served, over which channel, with what budget."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import ComplexArray, FloatArray
from muascc.coding.blocklength import BER_MODELS
from muascc.coding.link import IdealLink, Link
from muascc.coding.loading import LinkLike, load_link
from muascc.distortion.digital import CURVES, DistortionTable
from muascc.distortion.options.menu import (
    Coding,
    Demand,
    JoinedOptions,
    SendableOptions,
    best_distortions,
)
from muascc.distortion.rung import Rung
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.radio.axes import AnyChannels, Channels, axes_of, full_gains, simplest
from muascc.radio.limits import MAX_ANTENNAS, MAX_USERS, check_planning_memory, stack_shape
from muascc.tasks.metrics import Metric
from muascc.validation import Number, OneOf, Whole

ACCESS = ("sdma", "tdma", "scheduled", "noma")
OBJECTIVES = ("sum", "worst", "power")
# Beyond this the unit noise is lost in the rounding of the signal.
MAX_SNR_DB = 150


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Choose each user's rung, power and beam so that Σ β_i D_i is least.

    >>> from muascc import load_table
    >>> users = {"tasks": ["data", "data"], "weights": [0.5, 0.5], "channel_uses": 7000}
    >>> link = {"channels": [[1.0, 0.4j], [0.3, 1.2]], "power": 3.0, "blocklength": 256}
    >>> problem = Problem(table=load_table("cub50"), **users, **link)
    >>> problem.users
    2

    Attributes:
        table: the ladders of codecs, or DJSCC's models; one table for all, or one for each user.
        tasks: one per user, each a ladder of that user's table, such as "data" or "semantic".
        channels: (antennas, users), complex, divided by the noise's standard deviation; or
            `Channels`, which may have subbands and receive antennas.
        weights: β_i ≥ 0, used as given: they need not sum to 1.
        power: the total budget, in watts; with subbands, for their mean.
        channel_uses: T_i, complex channel uses per image; one number stands for every user.
        blocklength: L, channel uses per packet.
        ber_model: "exact", or the first-order form "paper".
        curves: which of a rung's curves gives its distortion, "logistic" or "measured". By default
            the measured ones, unless a user's table has none.
        link: "ideal", "nr", "nr_mcs", a CSV file of block-error curves, or a `muascc.coding.Link`.
            Left out, it is the ideal code, and the plan cannot be simulated as symbols.
        channel_error: the variance of each entry's estimation error, in the units of `channels`,
            which are then the estimates. Distortions are means over the true channels.
        max_distortion: a ceiling on each user's D_i, or None for none.
        objective: the "sum" of the β_i D_i, or the "worst" of them; or the least "power", up to
            `power`, at which `max_distortion` is met.
        access: how users share the air. "sdma" serves all at once, "tdma" one at a time, and
            "scheduled" in groups that take turns. "noma" serves all at once, and lets a user
            decode and remove others' streams before its own.
        frame: our solvers share the time out in multiples of 1/frame.
        antenna_power: a limit for each antenna, in watts; one number stands for every antenna.
        error_basis: how the estimate's errors are correlated across subbands and receive antennas,
            as `muascc.radio.error_basis_of` finds it from draws of fading. None is not at all.
    """

    table: Table | tuple[Table, ...]
    tasks: tuple[str, ...]
    channels: AnyChannels
    weights: FloatArray
    power: float
    channel_uses: FloatArray
    blocklength: int
    ber_model: str
    curves: str
    link: LinkLike | None
    channel_error: float
    max_distortion: tuple[float | None, ...] | None
    objective: str
    access: str
    frame: int
    antenna_power: FloatArray | None
    error_basis: ComplexArray | None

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
        curves: str | None = None,
        link: LinkLike | None = None,
        channel_error: float = 0.0,
        max_distortion: float | Sequence[float | None] | None = None,
        objective: str = "sum",
        access: str = "sdma",
        frame: int = 28,
        antenna_power: ArrayLike | None = None,
        error_basis: ArrayLike | None = None,
    ) -> None:
        tasks = _checked_tasks(tasks)
        users = len(tasks)
        power = Number(0, 1e30).check("power", power)
        tables = _checked_tables(table, tasks)
        channels = checked_channels(channels, ("antennas", "users"), users, power)
        checked = {
            "table": tables if isinstance(table, Sequence) else table,
            "tasks": tasks,
            "channels": channels,
            "weights": Number(0, 1e12).check_per_user("weights", weights, users),
            "power": power,
            "channel_uses": Number(1, 1e12).check_per_user("channel_uses", channel_uses, users),
            "blocklength": Whole(1, 1e9).check("blocklength", blocklength),
            "ber_model": OneOf(BER_MODELS).check("ber_model", ber_model),
            "curves": _checked_curves(curves, tables, tasks),
            "link": link,
            "channel_error": Number(0, 1e30).check("channel_error", channel_error),
            "max_distortion": _checked_ceilings(max_distortion, users),
            "objective": OneOf(OBJECTIVES).check("objective", objective),
            "access": OneOf(ACCESS).check("access", access),
            "frame": Whole(1, 500).check("frame", frame),
            "antenna_power": _checked_limits(antenna_power, full_gains(channels).shape[1]),
            "error_basis": _checked_basis(error_basis, full_gains(channels)),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not self.weights.any():
            raise InputError("weights are all zero; give at least one user a positive weight")
        if self.objective == "power" and self.max_distortion is None:
            raise InputError(
                "objective=power is the least power that meets the users' ceilings, and there are "
                "none; give max_distortion"
            )
        if not isinstance(self.code, IdealLink) and ber_model != "exact":
            raise InputError(
                f"ber_model is {ber_model!r}, which only the ideal link has; leave one of them out"
            )

    @property
    def users(self) -> int:
        return len(self.tasks)

    @property
    def gains(self) -> ComplexArray:
        """The channels as (subbands, antennas, users, receive antennas), whatever their axes."""
        return full_gains(self.channels)

    @property
    def matrix(self) -> ComplexArray:
        """The channels as a bare array, which is (antennas, users) if the problem `is_flat`."""
        return np.asarray(self.channels)

    @property
    def beam_shape(self) -> tuple[int, ...]:
        """Of a plan's beams: (antennas, users), after the subbands if the channels name any."""
        return self.gains.shape[0 if "subband" in axes_of(self.channels) else 1 : 3]

    @property
    def is_flat(self) -> bool:
        """Whether it has one matrix of channels, and one limit on the sum of the powers."""
        return self.antenna_power is None and not isinstance(self.channels, Channels)

    def varied(self, **changes: Any) -> "Problem":
        """With other channels, powers, weights or aims. The work on its options is kept."""
        other = replace(self, **changes)
        vars(other).update({k: v for k, v in vars(self).items() if k == "options"}, memo=self.memo)
        return other

    @cached_property
    def memo(self) -> dict[object, Any]:
        """Where solvers keep what they work out of the options."""
        return {}

    @cached_property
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
        if self.link is None:
            return IdealLink()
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
        return self.options_for(range(self.users), [1.0] * self.users, code_rates)

    def demand(self, user: int, share: float = 1.0, code_rate: float | None = None) -> Demand:
        """What a user asks of the link in a slot with this share of the time."""
        return Demand(
            self.tasks[user], share * float(self.channel_uses[user]), code_rate, share < 1
        )

    def can_serve(self, user: int, share: float) -> bool:
        """Whether a user's lowest rung, or its shortest model, fits in this share of the time."""
        if share < 1 and self.ber_model == "paper":
            raise InputError(
                "ber_model=paper makes a dead link look good in a small share of the time or the "
                "subbands; use ber_model=exact"
            )
        return share == 1 or self.tables[user].can_serve(self.demand(user, share), self._coding)

    def distortion_at(self, user: int, sinr: ArrayLike, share: float = 1.0) -> FloatArray:
        """The distortion of a user's best option at a linear SINR, or at each of an array.

        It is unweighted, and for a known channel. In a `share` of the time and the subbands that is
        too small for any option, the user is unserved, and has what it has at an SINR of zero.
        """
        user = Whole(0, self.users - 1).check("user", user)
        share = Number(0, 1).check("share", share)
        sinrs = np.asarray(sinr, dtype=float)
        if not (sinrs >= 0).all():
            raise InputError("sinr is negative or NaN; give linear SINRs, not decibels")
        if not self.can_serve(user, share):
            share, sinrs = 1.0, np.zeros(sinrs.shape)
        options = _options_alone(self, user, share)
        return best_distortions(options, 0, np.minimum(sinrs, 1e100))

    def options_for(
        self,
        users: Sequence[int],
        shares: Sequence[float],
        code_rates: Sequence[float | None] | None = None,
    ) -> SendableOptions:
        """A menu for each of `users` in a slot of that share, which must be able to serve it."""
        demands = list(map(self.demand, users, shares, code_rates or [None] * len(users)))
        tables, coding = [self.tables[user] for user in users], self._coding
        groups: dict[type[Table], list[int]] = {}
        for place, table in enumerate(tables):
            groups.setdefault(type(table), []).append(place)
        parts = [
            kind.make_options([tables[n] for n in places], [demands[n] for n in places], coding)
            for kind, places in groups.items()
        ]
        return parts[0] if len(parts) == 1 else JoinedOptions(parts, list(groups.values()))

    @property
    def _coding(self) -> Coding:
        return Coding(self.curves, self.code, self.blocklength, self.ber_model)

    def total(self, distortions: FloatArray) -> FloatArray:
        """The weighted sum or the worst, of the users' distortions along the last axis."""
        if self.objective == "worst":
            return (distortions * self.weights).max(axis=-1)
        return distortions @ self.weights

    def __getstate__(self) -> dict[str, object]:
        # The options hold closures, which cannot be pickled.
        return {
            name: value for name, value in vars(self).items() if name not in ("options", "memo")
        }


@lru_cache(maxsize=256)
def _options_alone(problem: Problem, user: int, share: float) -> SendableOptions:
    return problem.options_for([user], [share])


def checked_channels(channels: ArrayLike, axes: Sequence[str], users: int, power: float) -> Any:
    """A read-only complex copy of `channels`. A bare array's `axes` end in antennas and users."""
    layout = " × ".join(axes)
    if isinstance(channels, Channels):
        array = _with_draws(channels, "draws" in axes)
    else:
        try:
            array = np.array(channels, dtype=complex)
        except (TypeError, ValueError) as error:
            raise InputError(f"channels is not an array of numbers; give {layout}") from error
        if array.ndim != len(axes) or array.size == 0:
            raise InputError(
                f"channels has shape {array.shape}; give {layout}, or name its axes with Channels"
            )
        array.flags.writeable = False
    gains = full_gains(array)
    subbands, antennas, columns, receivers = gains.shape[-4:]
    stack_shape(1, 1, 1, subbands, receivers)
    if columns != users:
        raise InputError(
            f"channels has {columns} columns but tasks names {users} users; give {layout}"
        )
    if antennas > MAX_ANTENNAS:
        raise InputError(f"channels has {antennas} antennas; give at most {MAX_ANTENNAS}")
    draws = len(gains) if "draws" in axes else 1
    check_planning_memory(draws, users, gains.size)
    if not np.isfinite(gains).all():
        raise InputError("channels holds NaN or infinity; give finite entries")
    with np.errstate(over="ignore"):
        strongest = float((np.abs(gains) ** 2).sum(axis=(-3, -1)).max())
    if not power * strongest <= 10 ** (MAX_SNR_DB / 10):
        raise InputError(
            f"power and channels give an SNR above {MAX_SNR_DB} dB; lower the power, or check "
            "the path loss and that channels is divided by the noise's standard deviation"
        )
    return array


def _with_draws(channels: Channels, wanted: bool) -> AnyChannels:
    if wanted:
        return simplest(channels if "draw" in channels.axes else channels[None])
    if "draw" in channels.axes and len(channels) > 1:
        raise InputError(
            f"channels has {len(channels)} draws, and a problem takes one; give it channels[0], "
            "and all of them to solve_many"
        )
    return simplest(channels[0] if "draw" in channels.axes else channels)


def _checked_limits(given: Any, antennas: int) -> FloatArray | None:
    if given is None:
        return None
    if np.ndim(np.array(given, dtype=object)) and len(given) != antennas:
        raise InputError(
            f"antenna_power has {len(given)} entries but there are {antennas} antennas; "
            "give one number, or one for each antenna"
        )
    return np.minimum(Number(0, np.inf).check_per_user("antenna_power", given, antennas), 1e30)


def _checked_basis(given: ArrayLike | None, gains: ComplexArray) -> ComplexArray | None:
    subbands, _, _, receivers = gains.shape
    if given is None or subbands == receivers == 1:
        return None
    basis = np.asarray(given, dtype=complex)
    if basis.shape[1:] != (subbands, receivers):
        raise InputError(
            f"error_basis has shape {basis.shape}; give components × {subbands} subbands × "
            f"{receivers} receive antennas"
        )
    return basis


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
    ceilings = Number(0, np.inf).check_per_user("max_distortion", filled, users)
    if np.isinf(ceilings).all():
        return None
    return tuple(None if ceiling == np.inf else ceiling for ceiling in ceilings.tolist())


def _checked_tables(given: Any, tasks: Sequence[str]) -> tuple[Table, ...]:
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
    return tables


def _checked_curves(curves: str | None, tables: Sequence[Table], tasks: Sequence[str]) -> str:
    """The curves that distortions are read from."""
    unmeasured_tasks = [
        task
        for table, task in zip(tables, tasks, strict=True)
        if "measured" not in table.curves_of(task)
    ]
    if curves is None:
        return "logistic" if unmeasured_tasks else "measured"
    OneOf(CURVES).check("curves", curves)
    if curves == "measured" and unmeasured_tasks:
        raise InputError(
            f"curves is 'measured' but the table has no measured points for "
            f"{unmeasured_tasks[0]!r}; use curves=logistic, or a table with raw points"
        )
    if all(table.is_analog for table in tables):
        return "measured"  # DJSCC has no logistic.
    return curves
