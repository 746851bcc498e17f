"""The schemes to compare. A digital one is a ladder and a solver; DJSCC is analog."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from muascc import checks
from muascc.allocation.limits import check_ceilings
from muascc.allocation.plan import Plan
from muascc.allocation.problem import CURVES, Problem, checked_channels
from muascc.allocation.scoring import rescore_many
from muascc.allocation.solvers import METHODS, solve_many
from muascc.arrays import ComplexArray, FloatArray
from muascc.distortion.analog import PAPER_SNR_DB, AnalogModel, AnalogTable, load_analog_table
from muascc.distortion.loading import load_table
from muascc.distortion.resizing import resized
from muascc.distortion.table import DistortionTable
from muascc.errors import InputError
from muascc.evaluation.stored_tables import find_baseline, read_once, with_ladder_of
from muascc.plugins import name_of
from muascc.radio.beamforming import downlink_sinr, zf_water_filling
from muascc.radio.estimation import sampled_gains

Progress = Callable[[int], object] | None

_METHOD_NAMES = {"jrpb": "JRPB", "rzf": "RZF", "wmmse": "WMMSE", "zf_wf": "ZF-WF"}


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a scheme achieves on a stack of channels. Arrays lead with the draws.

    Attributes:
        problem: as the scheme posed it, with its own table and the curves it planned on.
        plans: one for each draw; none for DJSCC over zero-forcing.
        user_distortions: (draws, users) on each kind of curve that the scheme's table has.
    """

    scheme: "Digital | Analog"
    problem: Problem
    channels: ComplexArray
    plans: list[Plan]
    beams: ComplexArray
    powers: FloatArray
    sinrs: FloatArray
    user_distortions: Mapping[str, FloatArray]

    @classmethod
    def of_plans(
        cls, scheme: "Digital | Analog", problem: Problem, channels: ComplexArray, plans: list[Plan]
    ) -> "Outcome":
        """`plans`, made on the curves of `problem`, and scored on the others too."""
        scored = {problem.curves: plans}
        if isinstance(problem.table, DistortionTable):
            rungs = [rung for task in set(problem.tasks) for rung in problem.table.ladders[task]]
            kinds = CURVES if all(rung.measured is not None for rung in rungs) else ["logistic"]
            scored = {
                kind: scored.get(kind)
                or rescore_many(plans, replace(problem, curves=kind), channels)
                for kind in kinds
            }
        beams, powers, sinrs = (
            np.array([getattr(plan, name) for plan in plans])
            for name in ("beams", "powers", "sinrs")
        )
        scores = {
            kind: np.array([p.user_distortions for p in each]) for kind, each in scored.items()
        }
        return cls(scheme, problem, channels, plans, beams, powers, sinrs, scores)


@dataclass(frozen=True)
class Digital:
    """Source coding from a ladder, then channel coding, allocated by a solver.

    Attributes:
        label: the codec's name in figures.
        solver: `method` and that solver's options.
        baseline: a table stored beside the problem's, such as "hevc", to take its place.
        instead_of_jrpb: the method to use where `solver` names JRPB.
        baselines: the folder or shipped name to find `baseline` under, in place of the usual.
        keeps: a task whose users keep the ladder of the problem's own table.
        table_label: in place of `label` if the table has a name, which fills its {}.
    """

    label: str
    solver: Mapping[str, Any] = field(default_factory=lambda: {"method": "jrpb"})
    curves: str = "logistic"
    baseline: str | None = None
    instead_of_jrpb: str | None = None
    baselines: str | None = None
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

    def source(self, table: DistortionTable | AnalogTable) -> Path | None:
        """The file that holds this scheme's measurements."""
        if self.baseline is None or isinstance(table, AnalogTable):
            return table.path
        return find_baseline(table, self.baseline, self.baselines)

    def run(self, problem: Problem, channels: ComplexArray, progress: Progress = None) -> Outcome:
        """Plan for each of a stack of channels, and score the plans on every kind of curve."""
        own = table = problem.digital_table
        if self.baseline is not None:
            table = read_once(load_table, find_baseline(own, self.baseline, self.baselines))
            table = resized(table, own.image_size)
        if self.keeps is not None:
            table = with_ladder_of(table, own, self.keeps)
        problem = replace(problem, table=table, curves=self.curves)
        named = self
        if self.table_label and table.label:
            named = replace(self, label=self.table_label.replace("{}", table.label))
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
    baselines: str | None = None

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

    def source(self, table: DistortionTable | AnalogTable) -> Path | None:
        """The file that holds this scheme's measurements."""
        if isinstance(table, AnalogTable):
            return table.path
        return find_baseline(table, self.baseline, self.baselines)

    def run(self, problem: Problem, channels: ComplexArray, progress: Progress = None) -> Outcome:
        """Find each user's distortion on each of a stack of channels."""
        table = problem.table
        if isinstance(table, DistortionTable):
            path = find_baseline(table, self.baseline, self.baselines)
            table = resized(read_once(load_analog_table, path), table.image_size)
        problem = replace(problem, table=table)
        named = replace(self, label=table.label or self.label) if self.label == "DJSCC" else self
        if self.solver is not None:
            return _planned(named, problem, channels, progress)
        if problem.max_distortion or problem.objective != "sum":
            raise InputError(
                "DJSCC over zero-forcing cannot honour max_distortion or objective=worst; "
                "use scheme=djscc_adaptive, with the solver global or fast"
            )
        axes = ("draws", "antennas", "users")
        channels = checked_channels(channels, axes, problem.users, problem.power)
        beams, powers = zf_water_filling(channels, problem.power)
        sinrs = downlink_sinr(channels, beams, powers)
        distortions = np.empty_like(sinrs)
        for draw, allocation in enumerate(zip(channels, beams, powers, strict=True)):
            met = sinrs[draw, :, None]
            if problem.channel_error:
                met = powers[draw, :, None] * sampled_gains(
                    *allocation, problem.channel_error, "score"
                )
            for user, task in enumerate(problem.tasks):
                distortions[draw, user] = table.silent[task]
                if sinrs[draw, user] > 0:
                    model, curve = self.choose(table, problem, user, sinrs[draw, user])
                    distortions[draw, user] = model.curves[curve](10 * np.log10(met[user])).mean()
            if progress is not None:
                progress(1)
        return Outcome(
            named, problem, channels, [], beams, powers, sinrs, {"measured": distortions}
        )

    def choose(
        self, table: AnalogTable, problem: Problem, user: int, sinr: float
    ) -> tuple[AnalogModel, str]:
        """A user's model and curve over zero-forcing."""
        snr_db = 10 * math.log10(sinr) if sinr > 0 else -math.inf
        trained_at = snr_db if self.train_snr_db is None else self.train_snr_db
        ratio = table.bandwidth_ratio(problem.channel_uses[user])
        return table.choose(problem.tasks[user], ratio, snr_db, self.strongest, trained_at)


def _planned(
    scheme: Digital | Analog, problem: Problem, channels: ComplexArray, progress: Progress
) -> Outcome:
    plans = solve_many(problem, channels, progress=progress, **scheme.options)
    if len(plans) == 1:
        is_own = scheme.options["method"] not in METHODS
        check_ceilings(replace(problem, channels=channels[0]), plans[0], is_own)
    return Outcome.of_plans(scheme, problem, np.asarray(channels), plans)


def _options(solver: Mapping[str, Any], instead_of_jrpb: str | None) -> Mapping[str, Any]:
    if "method" not in solver:
        raise InputError(f"solver is {solver!r}; choose one as solver=global")
    return {"method": instead_of_jrpb} if instead_of_jrpb and solver["method"] == "jrpb" else solver


def _method_name(options: Mapping[str, Any]) -> str:
    method = options["method"]
    name = _METHOD_NAMES.get(method, method) if isinstance(method, str) else name_of(method)
    best = method == "jrpb" and options.get("rounding") == "best"
    return name.removeprefix("__main__.") + " with best rounding" * best
