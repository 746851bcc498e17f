"""The schemes to compare. A digital one is a ladder and a solver; DJSCC is analog."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from muascc import checks
from muascc.allocation.ceilings import check_ceilings
from muascc.allocation.linear import zero_forcing
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem, checked_channels
from muascc.allocation.reception import subband_sinrs
from muascc.allocation.scoring import posed_on, rescore_many
from muascc.allocation.solvers import METHODS, solve_many
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.distortion.analog import PAPER_SNR_DB, AnalogModel, AnalogTable
from muascc.distortion.loading import load_analog_table, load_digital_table
from muascc.distortion.table import CURVES, Table
from muascc.errors import InputError
from muascc.evaluation.stored_tables import (
    find_baseline,
    for_each,
    read_once,
    with_ladder_of,
)
from muascc.plugins import name_of
from muascc.radio.axes import AnyChannels, Channels
from muascc.radio.beamforming import downlink_sinr
from muascc.radio.effective import ANALOG, effective_sinr
from muascc.radio.estimation import sampled_gains

Progress = Callable[[int], object] | None

_AXES = ("draws", "antennas", "users")
_METHOD_NAMES = {"jrpb": "JRPB", "rzf": "RZF", "wmmse": "WMMSE", "zf_wf": "ZF-WF"}


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a scheme achieves on a stack of channels. Arrays lead with the draws.

    Attributes:
        problem: as the scheme posed it, with its own table and the curves it planned on.
        plans: one for each draw; none for DJSCC over zero-forcing.
        user_distortions: (draws, users) on each kind of curve that the scheme's tables have.
        rungs: (draws, users), as a plan's.
    """

    scheme: "Digital | Analog"
    problem: Problem
    channels: AnyChannels
    plans: list[Plan]
    beams: ComplexArray
    powers: FloatArray
    sinrs: FloatArray
    user_distortions: Mapping[str, FloatArray]
    rungs: IntArray | None = None

    @classmethod
    def of_plans(
        cls, scheme: "Digital | Analog", problem: Problem, channels: AnyChannels, plans: list[Plan]
    ) -> "Outcome":
        """`plans`, made on the curves of `problem`, and scored on the others too."""
        held = [t.curves_of(task) for t, task in zip(problem.tables, problem.tasks, strict=True)]
        # A table of DJSCC has measured curves alone, and gives those whichever are asked for.
        kinds = [k for k in CURVES[:1] if any(k in own for own in held)]
        kinds += [k for k in CURVES[1:] if all(k in own for own in held)]
        scored = {
            kind: plans
            if kind == problem.curves
            else rescore_many(plans, replace(problem, curves=kind), channels)
            for kind in kinds
        }
        beams, powers, sinrs, rungs = (
            np.array([getattr(plan, name) for plan in plans])
            for name in ("beams", "powers", "sinrs", "rungs")
        )
        scores = {
            kind: np.array([p.user_distortions for p in each]) for kind, each in scored.items()
        }
        return cls(scheme, problem, channels, plans, beams, powers, sinrs, scores, rungs)


@dataclass(frozen=True)
class Digital:
    """Source coding from a ladder, then channel coding, allocated by a solver.

    Attributes:
        label: the codec's name in figures.
        solver: `method` and that solver's options.
        curves: as for a `Problem`.
        baseline: a table stored beside the problem's, such as "hevc", to take its place.
        instead_of_jrpb: the method to use where `solver` names JRPB.
        baselines: the folder or shipped name to find `baseline` under, in place of the usual; or
            a list of them, which repeats as a list of tables does.
        keeps: a task whose users keep the ladder of the problem's own table.
        table_label: in place of `label` if the table has a name, which fills its {}.
    """

    label: str
    solver: Mapping[str, Any] = field(default_factory=lambda: {"method": "jrpb"})
    curves: str | None = None
    baseline: str | None = None
    instead_of_jrpb: str | None = None
    baselines: str | Sequence[str | None] | None = None
    keeps: str | None = None
    table_label: str | None = None

    @property
    def options(self) -> Mapping[str, Any]:
        """The arguments of `solve`."""
        return _options(self.solver, self.instead_of_jrpb)

    @property
    def title(self) -> str:
        rates = self.options.get("code_rates")
        if self.options["method"] != "zf_wf":
            return f"{self.label}, {_method_name(self.options)}"
        if rates is None:
            return f"ZF-WF-{self.label}, best rate"
        distinct = dict.fromkeys(np.ravel(rates).tolist())
        return f"ZF-WF-{self.label}, Rc = ({', '.join(map(str, distinct))})"

    def source(self, table: Table, user: int = 0) -> Path | None:
        """The file that holds this scheme's measurements for a user of `table`."""
        if self.baseline is None:
            return table.path
        return find_baseline(table, self.baseline, _place(self.baselines, user))

    def run(self, problem: Problem, channels: AnyChannels, progress: Progress = None) -> Outcome:
        """Plan for each of a stack of channels, and score the plans on every kind of curve."""
        if self.baseline is None and all(table.is_analog for table in problem.tables):
            return Analog("DJSCC", solver=self.solver).run(problem, channels, progress)

        def table_for(own: Table, path: str) -> Table:
            table = read_once(load_digital_table, Path(path)).resized(own.image_size)
            return with_ladder_of(table, own, self.keeps) if self.keeps in own.tasks else table

        if self.baseline is not None:
            paths = [str(self.source(own, user)) for user, own in enumerate(problem.tables)]
            problem = _on_tables(problem, for_each(table_for, problem.tables, paths))
        named, labels = self, _labels(problem, self.label)
        if self.table_label and any(table.label for table in problem.tables):
            named = replace(self, label=self.table_label.replace("{}", labels))
        problem = replace(problem, curves=self.curves)  # type: ignore[arg-type]
        return _planned(named, problem, channels, progress)


@dataclass(frozen=True)
class Analog:
    """DJSCC, from a table beside the problem's. With no `solver`, as in the paper, it is sent over
    zero-forcing beams and water-filling.

    Attributes:
        label: its name in figures. "DJSCC" gives way to the table's own name, if it has one.
        strongest: each user gets the best stored model and classifier at its SNR.
        train_snr_db: otherwise, the model trained nearest to this; None is the user's own SNR.
        solver, instead_of_jrpb, baseline, baselines: as for `Digital`. A solver always chooses
            among all the models.
    """

    label: str
    strongest: bool = False
    train_snr_db: float | None = PAPER_SNR_DB
    solver: Mapping[str, Any] | None = None
    instead_of_jrpb: str | None = "global"
    baseline: str = "djscc"
    baselines: str | Sequence[str | None] | None = None

    def __post_init__(self) -> None:
        if self.train_snr_db is not None:
            checks.number("scheme.train_snr_db", self.train_snr_db, -100, 100)

    @property
    def options(self) -> Mapping[str, Any]:
        """The arguments of `solve`."""
        return _options(self.solver or {"method": "zf_wf"}, self.instead_of_jrpb)

    @property
    def title(self) -> str:
        if self.solver is not None:
            return f"{self.label}, {_method_name(self.options)}"
        if self.strongest:
            return f"ZF-WF-{self.label} tuned, best model"
        snr = "nearest SNR" if self.train_snr_db is None else f"{self.train_snr_db:g} dB"
        return f"ZF-WF-{self.label}, trained at {snr}"

    def source(self, table: Table, user: int = 0) -> Path | None:
        """The file that holds this scheme's measurements for a user of `table`."""
        if table.is_analog:
            return table.path
        return find_baseline(table, self.baseline, _place(self.baselines, user))

    def run(self, problem: Problem, channels: AnyChannels, progress: Progress = None) -> Outcome:
        """Find each user's distortion on each of a stack of channels."""

        def table_for(own: Table, path: str) -> Table:
            if own.is_analog:
                return own
            return read_once(load_analog_table, Path(path)).resized(own.image_size)

        paths = [str(self.source(own, user)) for user, own in enumerate(problem.tables)]
        problem = _on_tables(problem, for_each(table_for, problem.tables, paths))
        named = replace(self, label=_labels(problem, "DJSCC")) if self.label == "DJSCC" else self
        if self.solver is not None:
            return _planned(named, problem, channels, progress)
        if problem.access != "sdma" and self.strongest:
            return _planned(named, problem, channels, progress)
        if problem.access != "sdma":
            raise InputError(
                f"the paper's DJSCC has one model for all of the time, so no "
                f"access={problem.access}; use scheme=djscc_best or djscc_adaptive"
            )
        if problem.max_distortion or problem.objective != "sum":
            raise InputError(
                "DJSCC over zero-forcing cannot honour max_distortion or another objective; "
                "use scheme=djscc_adaptive, with the solver global or fast"
            )
        channels = checked_channels(channels, _AXES, problem.users, problem.power)
        beams, powers = zero_forcing(posed_on(problem, channels), channels)
        sinrs = np.array(
            [
                _analog_sinrs(problem, *each, None)[:, 0]
                for each in zip(channels, beams, powers, strict=True)
            ]
        )
        distortions, rungs = np.empty_like(sinrs), np.empty(sinrs.shape, int)
        for draw, allocation in enumerate(zip(channels, beams, powers, strict=True)):
            met = sinrs[draw, :, None]
            if problem.channel_error:
                met = _analog_sinrs(problem, *allocation, "score")
            for user, task in enumerate(problem.tasks):
                table = cast(AnalogTable, problem.tables[user])
                model, curve = chosen = self.choose(table, problem, user, sinrs[draw, user])
                ratio = table.bandwidth_ratio(problem.channel_uses[user])
                rungs[draw, user] = table.options(task, ratio).index(chosen)
                distortions[draw, user] = table.silent[task]
                if sinrs[draw, user] > 0:
                    distortions[draw, user] = model.curves[curve](10 * np.log10(met[user])).mean()
            if progress is not None:
                progress(1)
        return Outcome(
            named, problem, channels, [], beams, powers, sinrs, {"measured": distortions}, rungs
        )

    def choose(
        self, table: AnalogTable, problem: Problem, user: int, sinr: float
    ) -> tuple[AnalogModel, str]:
        """A user's model and curve over zero-forcing."""
        snr_db = 10 * math.log10(sinr) if sinr > 0 else -math.inf
        trained_at = snr_db if self.train_snr_db is None else self.train_snr_db
        ratio = table.bandwidth_ratio(problem.channel_uses[user])
        return table.choose(problem.tasks[user], ratio, snr_db, self.strongest, trained_at)


def _analog_sinrs(
    problem: Problem,
    channel: AnyChannels,
    beams: ComplexArray,
    powers: FloatArray,
    purpose: str | None,
) -> FloatArray:
    """(users, cases), on the known channel or on a set of true ones."""
    if isinstance(channel, Channels):
        each = (
            subband_sinrs(problem, channel, beams, powers, [u], purpose)[0]
            for u in range(problem.users)
        )
        return np.array([effective_sinr(own, ANALOG) for own in each])
    if purpose is None:
        return downlink_sinr(channel, beams, powers)[:, None]
    return powers[:, None] * sampled_gains(channel, beams, powers, problem.channel_error, purpose)


def _place(baselines: str | Sequence[str | None] | None, user: int) -> str | None:
    if isinstance(baselines, list | tuple):
        return baselines[user % len(baselines)] if baselines else None
    return cast(str | None, baselines)


def _on_tables(problem: Problem, tables: Sequence[Table]) -> Problem:
    table = tables[0] if len(set(map(id, tables))) == 1 else tuple(tables)
    return replace(problem, table=table, curves=None)  # type: ignore[arg-type]


def _labels(problem: Problem, usual: str) -> str:
    """The names of the users' tables, each once."""
    names = (table.label or ("DJSCC" if table.is_analog else usual) for table in problem.tables)
    return " / ".join(dict.fromkeys(names))


def _planned(
    scheme: Digital | Analog, problem: Problem, channels: AnyChannels, progress: Progress
) -> Outcome:
    if scheme.instead_of_jrpb == "global" and not problem.is_flat:
        scheme = replace(scheme, instead_of_jrpb="fast")
    plans = solve_many(problem, channels, progress=progress, **scheme.options)
    if len(plans) == 1:
        is_own = scheme.options["method"] not in METHODS
        check_ceilings(replace(problem, channels=channels[0]), plans[0], is_own)
    stack = checked_channels(channels, _AXES, problem.users, problem.power)
    return Outcome.of_plans(scheme, problem, stack, plans)


def _options(solver: Mapping[str, Any], instead_of_jrpb: str | None) -> Mapping[str, Any]:
    if "method" not in solver:
        raise InputError(f"solver is {solver!r}; choose one as solver=global")
    return {"method": instead_of_jrpb} if instead_of_jrpb and solver["method"] == "jrpb" else solver


def _method_name(options: Mapping[str, Any]) -> str:
    method = options["method"]
    name = _METHOD_NAMES.get(method, method) if isinstance(method, str) else name_of(method)
    best = method == "jrpb" and options.get("rounding", "best") == "best"
    return name.removeprefix("__main__.") + " with best rounding" * best
