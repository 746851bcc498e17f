"""The allocation problem (P1): who is served, over which channel, with what budget."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from muascc import checks
from muascc.allocation.options.analog import AnalogOptions
from muascc.allocation.options.digital import Demand, FramedOptions, IdealOptions
from muascc.allocation.options.menu import Offers
from muascc.arrays import ComplexArray, FloatArray
from muascc.coding.blocklength import BER_MODELS
from muascc.coding.link import IdealLink, Link
from muascc.coding.loading import LinkLike, load_link
from muascc.distortion.analog import AnalogTable
from muascc.distortion.table import TASKS, DistortionTable, Rung
from muascc.errors import InputError
from muascc.radio.limits import MAX_ANTENNAS, MAX_USERS

CURVES = ("logistic", "measured")
OBJECTIVES = ("sum", "worst")
# Beyond this the unit noise is lost in the rounding of the signal.
MAX_SNR_DB = 150


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Choose each user's rung, power and beam so that Σ β_i D_i is least.

    Attributes:
        table: the ladders of codecs, or DJSCC's models.
        tasks: "data" or "semantic", one per user.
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

    table: DistortionTable | AnalogTable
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
        table: DistortionTable | AnalogTable,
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
        checked = {
            "table": _checked_table(table, tasks, checks.choice("curves", curves, CURVES)),
            "tasks": tasks,
            "channels": checked_channels(channels, ("antennas", "users"), users, power),
            "weights": checks.per_user("weights", weights, users, 0, 1e12),
            "power": power,
            "channel_uses": checks.per_user("channel_uses", channel_uses, users, 1, 1e12),
            "blocklength": checks.whole_number("blocklength", blocklength, 1, 1e9),
            "ber_model": checks.choice("ber_model", ber_model, BER_MODELS),
            "curves": "measured" if isinstance(table, AnalogTable) else curves,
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

    def ladder(self, user: int) -> tuple[Rung, ...]:
        """The rungs open to a user, by rising rate."""
        return self.digital_table.ladders[self.tasks[user]]

    @property
    def digital_table(self) -> DistortionTable:
        """The table, where rungs are needed."""
        if isinstance(self.table, AnalogTable):
            raise InputError(
                "DJSCC has no rungs or code rates; use the solver global, fast, zf_wf, rzf or wmmse"
            )
        return self.table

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
    def options(self) -> Offers:
        """What each user may be sent."""
        return self.options_at([None] * self.users)

    def options_at(self, code_rates: Sequence[float | None]) -> Offers:
        """The options when users send at fixed code rates, or at least those on a real link."""
        demands = list(map(Demand, self.tasks, self.channel_uses.tolist(), code_rates))
        if isinstance(self.table, AnalogTable):
            return AnalogOptions(self.table, demands)
        posed = self.table, self.curves, demands, self.blocklength
        # The paper's link carries bare streams. Every other one pays for their framing.
        if isinstance(self.code, IdealLink):
            return IdealOptions(*posed, self.ber_model)
        return FramedOptions(*posed, self.code)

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
    return tuple(checks.choice(f"tasks[{i}]", task, TASKS) for i, task in enumerate(listed))


def _checked_ceilings(given: object, users: int) -> tuple[float | None, ...] | None:
    entries = np.array(given, dtype=object)
    filled = np.where(np.equal(entries, np.array(None)), np.inf, entries)
    ceilings = checks.per_user("max_distortion", filled, users, 0, np.inf)
    if np.isinf(ceilings).all():
        return None
    return tuple(None if ceiling == np.inf else ceiling for ceiling in ceilings.tolist())


def _checked_table(
    table: object, tasks: Sequence[str], curves: str
) -> DistortionTable | AnalogTable:
    if isinstance(table, AnalogTable):
        return table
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
