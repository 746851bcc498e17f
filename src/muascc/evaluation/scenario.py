"""The settings of one point, and their problem: units, alternatives, repeated users."""

import math
import os
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from functools import cached_property
from itertools import cycle, islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from muascc.allocation.problem import MAX_USERS, Problem
from muascc.allocation.solvers import Solver
from muascc.arrays import ComplexArray, FloatArray
from muascc.coding.loading import LinkLike
from muascc.distortion.loading import find_table, load_table
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.evaluation.channel_draws import channel_model_of, draw_estimates, is_fading, stacked
from muascc.evaluation.schemes import Analog, Digital, Trained
from muascc.evaluation.shipped_configs import groups, option_config
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.stored_tables import for_each, read_once
from muascc.plugins import build
from muascc.radio.axes import AnyChannels, full_gains
from muascc.radio.channels import ChannelModel, paper_channel, stated_mean_gains
from muascc.radio.estimation import error_basis_of
from muascc.tasks.metrics import TASKS, Metric, weights_by_data_share
from muascc.validation import Number, OneOf, Whole

PAPER_IMAGE_SIDE = 256
PAPER_WEIGHTS = (0.8, 0.2)

# A config's `_target_` and its arguments, as Hydra hands them over.
Target: TypeAlias = Mapping[str, Any]
TableLike: TypeAlias = str | os.PathLike[str] | Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """One point of `muascc-evaluate`, with that command's keys and defaults.

    >>> from muascc import run_point
    >>> run_point(Scenario(table="cub50_best", solver="global", link="nr", power_dbw=10)).power_w
    10.0

    Where the command has a group, Python has these:

    Attributes:
        table: also one that is loaded. A list has one for each user, and repeats as `tasks` does.
        scheme: a name such as "hevc_adaptive", or a `Digital`, an `Analog` or a `Trained`.
        solver: a method's name, a function of your own, or {"method": …} with its options.
        channel: a matrix (antennas, users), a stack of them, `Channels`, or a `ChannelModel`.
        simulation: "packets", "bits", "symbols", or `SimulationSettings`.
    """

    table: TableLike | Sequence[TableLike] = "cub50"
    baselines: str | Sequence[str | None] | None = None
    model: str | os.PathLike[str] | None = None
    scheme: str | Digital | Analog | Trained | Target = "ascc"
    solver: str | Solver | Mapping[str, Any] = "jrpb"
    curves: str | None = None
    channel: ArrayLike | ChannelModel | Callable[[], ArrayLike] | Target = paper_channel
    tasks: Sequence[str] = TASKS
    users: int | None = None
    weights: Sequence[float] | str | None = None
    data_weight: float | None = None
    power_w: float = 3.0
    power_dbw: float | None = None
    bandwidth_ratio: float | Sequence[float] = 0.0356
    channel_uses: float | Sequence[float] | None = None
    image_size: int | Sequence[int] | None = None
    blocklength: int = 256
    ber_model: str = "exact"
    link: LinkLike | Target | None = None
    channel_error: float = 0.0
    snr_offset_db: float = 0.0
    max_distortion: float | Sequence[float | None] | None = None
    objective: str = "sum"
    access: str = "sdma"
    frame: int = 28
    antenna_power: float | Sequence[float] | None = None
    simulation: str | SimulationSettings | Target | None = None

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Scenario":
        """The scenario of a command's config. Keys that are not its fields are passed over."""
        return cls(**{f.name: settings[f.name] for f in fields(cls) if f.name in settings})

    @cached_property
    def user_count(self) -> int:
        return count_users(self.tasks, self.users)

    @cached_property
    def simulation_keys(self) -> Mapping[str, Any]:
        """`simulation` as the keys of its config group. There are none if nothing is simulated."""
        if isinstance(self.simulation, SimulationSettings):
            return vars(self.simulation)
        if isinstance(self.simulation, Mapping):
            return self.simulation
        if not self.simulation or self.simulation == "none":
            return {}
        return {"mode": self.simulation}

    @cached_property
    def _built_channel(self) -> Any:
        if isinstance(self.channel, Mapping):
            return channel_model_of(self.channel)
        return self.channel

    def channels(self) -> AnyChannels:
        """What the base station knows: (draws, antennas, users), or `Channels` with a draw axis."""
        if callable(self._built_channel):
            stack = draw_estimates(self._built_channel, self.user_count, self.channel_error)
        else:
            stack = stacked(self._built_channel)
        if (users := full_gains(stack).shape[-2]) != self.user_count:
            raise InputError(
                f"the channel has {users} users but there are {self.user_count}; give "
                f"users={users}, or another channel such as channel=rayleigh"
            )
        return stack

    def mean_gains(self, channels: AnyChannels) -> FloatArray:
        """Each user's mean of |h|² for one antenna: our fading model's, or that of the draws."""
        stated = stated_mean_gains(self._built_channel, self.user_count)
        if stated is not None:
            return stated
        return (np.abs(full_gains(channels)) ** 2).mean(axis=(0, 1, 2, 4)) + self.channel_error

    def problem(self, channels: AnyChannels) -> Problem:
        """The problem on the first of a stack of `channels`."""
        size, tasks = self._image_size(), self._repeated(self.tasks)
        tables = for_each(lambda table: table.resized(size), self.loaded_tables())
        return Problem(
            table=tables if _is_list(self.table) else tables[0],
            tasks=tasks,
            channels=channels[0],
            weights=self._weights(tasks, tables),
            power=self._power(),
            channel_uses=self._channel_uses(tables),
            blocklength=self.blocklength,
            ber_model=self.ber_model,
            curves=self.curves,
            link=self._link(),
            channel_error=self.channel_error,
            max_distortion=self._repeated(self.max_distortion),
            objective=self.objective,
            access=self.access,
            frame=self.frame,
            antenna_power=self.antenna_power,
            error_basis=self._error_basis(channels),
        )

    def loaded_table(self) -> Table:
        """The first user's."""
        return self.loaded_tables()[0]

    def loaded_tables(self) -> list[Table]:
        """Each user's."""
        given = as_list(self.table)
        if len(given) not in (1, len(self.tasks), self.user_count):
            raise InputError(
                f"table has {len(given)} entries but tasks has {len(self.tasks)}; "
                "give one table for all, or one for each task"
            )
        return for_each(_loaded, list(islice(cycle(given), self.user_count)))

    def built_scheme(self) -> Digital | Analog | Trained:
        """The scheme, with a fixed code rate for each user if it has them."""
        scheme: Any = self.scheme
        if isinstance(scheme, str):
            solver = self.solver if isinstance(self.solver, Mapping) else {"method": self.solver}
            given = {
                "solver": solver,
                "curves": self.curves,
                "baselines": self.baselines,
                "model": self.model,
            }
            keys = _scheme_config(scheme)
            keys |= {key: value for key, value in given.items() if scheme_reads(scheme, key)}
            scheme = pkgutil.resolve_name(keys.pop("_target_"))(**keys)
        elif isinstance(scheme, Mapping):
            scheme = build(scheme)
        if isinstance(scheme, Trained) or "code_rates" not in (scheme.solver or ()):
            return scheme
        rates = self._repeated(scheme.solver["code_rates"])
        return replace(scheme, solver={**scheme.solver, "code_rates": rates})

    def _repeated(self, value: Any) -> Any:
        """A list with an entry for each of `tasks`, repeated to one per user. Others stay."""
        if _is_list(value) and len(value) == len(self.tasks):
            return [value[user % len(value)] for user in range(self.user_count)]
        return value

    def _power(self) -> float:
        if self.power_dbw is None:
            return Number(0, 1e30).check("power_w", self.power_w)
        return 10 ** (Number(-300, 300).check("power_dbw", self.power_dbw) / 10)

    def _error_basis(self, channels: AnyChannels) -> ComplexArray | None:
        if self.channel_error and is_fading(self._built_channel, channels):
            return error_basis_of(full_gains(channels))
        return None

    def _link(self) -> LinkLike:
        """Unless one is stated, the code that the simulation sends, or else the ideal one."""
        if isinstance(self.link, Mapping):
            return build(self.link)
        if self.link is not None:
            return self.link
        return "nr" if self.simulation_keys.get("mode") == "symbols" else "ideal"

    def _weights(self, tasks: list[str], tables: Sequence[Table]) -> FloatArray:
        users = len(tasks)
        given = self.weights
        if self.data_weight is not None:
            share = Number(0, 1).check("data_weight", self.data_weight)
            return np.array(weights_by_data_share(tasks, share))
        if given is None:
            _check_like_scales(tasks, tables)
            given = PAPER_WEIGHTS
        if isinstance(given, str) and given == "equal":
            return np.full(users, 1 / users)
        if not _is_list(given):
            raise InputError(
                f"weights is {given!r}; give a list as in 'weights=[0.8,0.2]', or equal"
            )
        repeated = self._repeated(given)
        if len(repeated) != users:
            raise InputError(
                f"weights has {len(given)} entries but there are {users} users; "
                "give one weight per user, or weights=equal"
            )
        weights = Number(0, 1e12).check_per_user("weights", repeated, users)
        if len(given) == users or not weights.any():
            return weights
        # The sum stays, so that distortions can be compared across numbers of users.
        total = Number(0, 1e12).check_per_user("weights", given, len(given)).sum()
        return weights * total / weights.sum()

    def _image_size(self) -> tuple[int, int] | None:
        if (size := self.image_size) is None:
            return None
        sides: Any = size if _is_list(size) else [size, size]
        if len(sides) != 2:
            raise InputError(f"image_size is {size}; give the side in pixels, or [height, width]")
        height, width = (Whole(1, 1e5).check("image_size", side) for side in sides)
        return height, width

    def _channel_uses(self, tables: Sequence[Table]) -> ArrayLike:
        """T = ratio × 3HW, unless it is given itself."""
        if self.channel_uses is not None:
            return self._repeated(self.channel_uses)
        sizes = (table.image_size or (PAPER_IMAGE_SIDE, PAPER_IMAGE_SIDE) for table in tables)
        values = np.array([3 * math.prod(size) for size in sizes])
        ratios, least = _without_fractions(self._repeated(self.bandwidth_ratio)), 1 / values.max()
        if not _is_list(ratios):
            return values * Number(least, 10).check("bandwidth_ratio", ratios)
        return values * Number(least, 10).check_per_user("bandwidth_ratio", ratios, self.user_count)


def scheme_reads(scheme: object, key: str) -> bool:
    """Whether a scenario's "solver", "curves", "baselines" or "model" reaches its scheme."""
    return isinstance(scheme, str) and _scheme_config(scheme).get(key) == "${" + key + "}"


def is_trained(scheme: object) -> bool:
    """Whether a scenario's `scheme`, in any of its forms, is a trained model."""
    if isinstance(scheme, Mapping):
        return str(scheme.get("_target_")).endswith(f".{Trained.__name__}")
    return isinstance(scheme, Trained) or scheme == "trained"


def _check_like_scales(tasks: Sequence[str], tables: Sequence[Table]) -> None:
    """No default weights suit a squared error, which is near 0.001, beside another distortion."""
    is_squared_error = {}
    for task, table in zip(tasks, tables, strict=True):
        if task in table.tasks:  # The problem names a task that a table lacks.
            metric = table.metric_of(task)
            is_squared_error[f"{task} ({metric.name})"] = _is_squared_error(metric)
    if len(set(is_squared_error.values())) > 1:
        raise InputError(
            f"the tasks {' and '.join(is_squared_error)} mix a squared error, which is near 0.001, "
            "with another distortion; state the weights, as in 'weights=[100,1]' where the first "
            "user has the squared error"
        )


def _is_squared_error(metric: Metric) -> bool:
    """Whether the distortion is named so, or its score is a PSNR."""
    if metric.name.casefold() in ("mse", "mean squared error"):
        return True
    return metric.from_distortion is not None and math.isclose(metric.score(1e-3), 30, rel_tol=1e-4)


def _loaded(table: object) -> Table:
    if isinstance(table, Table):
        return table
    return read_once(
        load_table, find_table(table if isinstance(table, os.PathLike) else str(table))
    )


def count_users(tasks: Any, users: object) -> int:
    """The `users` setting, where None is one user for each task."""
    if not _is_list(tasks) or not len(tasks):
        raise InputError(f"tasks is {tasks!r}; give a list, as in 'tasks=[data,semantic]'")
    return Whole(1, MAX_USERS).check("users", len(tasks) if users is None else users)


def _without_fractions(ratios: Any) -> Any:
    """Ratios may be written as "1/12"."""
    if _is_list(ratios):
        return [_without_fractions(ratio) for ratio in ratios]
    if isinstance(ratios, Fraction) or (isinstance(ratios, str) and "/" in ratios):
        with suppress(ValueError, ZeroDivisionError):
            return float(Fraction(ratios))
    return ratios


def as_list(setting: Any) -> list[Any]:
    """The entries of a setting that is one value or a list of them."""
    if _is_list(setting):
        return list(setting)
    return [setting]


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _scheme_config(name: str) -> dict[str, Any]:
    """The keys in conf/scheme/`name`.yaml, where "${solver}" stands for the scenario's solver."""
    OneOf(tuple(groups()["scheme"])).check("scheme", name)
    return deepcopy(option_config("scheme", name))
