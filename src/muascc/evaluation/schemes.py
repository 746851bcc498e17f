"""The schemes to compare: a ladder with a solver, DJSCC over beams, or one trained model."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np

from muascc.allocation.ceilings import check_ceilings
from muascc.allocation.linear import zero_forcing
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem, checked_channels
from muascc.allocation.reception import chain_sinrs, subband_sinrs
from muascc.allocation.scoring import posed_on, rescore_many
from muascc.allocation.snr_offset import SNR_OFFSET_DB, offset_problem
from muascc.allocation.solvers import METHODS, solve_many
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.distortion.analog import PAPER_SNR_DB, AnalogModel, AnalogTable
from muascc.distortion.loading import load_analog_table, load_digital_table
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.evaluation.stored_tables import find_baseline, for_each, read_once, with_ladder_of
from muascc.plugins import name_of
from muascc.radio.axes import AnyChannels, Channels
from muascc.radio.effective import ANALOG, effective_sinr
from muascc.validation import Number, validate_fields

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
        snr_offset_db: the true channels are so much stronger than `channels` and their errors.
            The SINRs and distortions, and those of the plans, are on the true ones.
        without_offset: with an offset, the outcome on the channels that were planned for.
    """

    scheme: "Scheme"
    problem: Problem
    channels: AnyChannels
    plans: list[Plan]
    beams: ComplexArray
    powers: FloatArray
    sinrs: FloatArray
    user_distortions: Mapping[str, FloatArray]
    rungs: IntArray | None = None
    snr_offset_db: float = 0.0
    without_offset: "Outcome | None" = None

    @classmethod
    def of_plans(
        cls, scheme: "Scheme", problem: Problem, channels: AnyChannels, plans: list[Plan]
    ) -> "Outcome":
        """`plans`, made on the curves of `problem`, and scored on the others too."""
        user_curves = [
            table.curves_of(task) for table, task in zip(problem.tables, problem.tasks, strict=True)
        ]
        kinds = []
        # A table of DJSCC has measured curves alone, and gives those whichever are asked for.
        if any("logistic" in curves for curves in user_curves):
            kinds.append("logistic")
        if all("measured" in curves for curves in user_curves):
            kinds.append("measured")
        distortions = {}
        for kind in kinds:
            scored = plans
            if kind != problem.curves:
                scored = rescore_many(plans, replace(problem, curves=kind), channels)
            distortions[kind] = np.array([plan.user_distortions for plan in scored])
        beams, powers, sinrs, rungs = (
            np.array([getattr(plan, name) for plan in plans])
            for name in ("beams", "powers", "sinrs", "rungs")
        )
        return cls(scheme, problem, channels, plans, beams, powers, sinrs, distortions, rungs)

    @property
    def planned(self) -> "Outcome":
        """The outcome that the sender expects."""
        return self.without_offset or self

    def with_snr_offset(self, snr_offset_db: float) -> "Outcome":
        """What the sender's choices give on channels that are so much stronger than it planned."""
        planned = self.planned
        snr_offset_db = SNR_OFFSET_DB.check("snr_offset_db", snr_offset_db)
        if not snr_offset_db:
            return planned
        if planned.plans:
            plans_by_curves = {}
            distortions = {}
            for kind in planned.user_distortions:
                problem = replace(self.problem, curves=kind)
                plans = rescore_many(planned.plans, problem, self.channels, snr_offset_db)
                plans_by_curves[kind] = plans
                distortions[kind] = np.array([plan.user_distortions for plan in plans])
            plans = plans_by_curves[self.problem.curves]
            sinrs = np.array([plan.sinrs for plan in plans])
        else:
            assert self.rungs is not None
            problem, channels = offset_problem(self.problem, self.channels, snr_offset_db)
            plans = []
            sinrs = _known_analog_sinrs(problem, channels, self.beams, self.powers)
            measured = _analog_distortions(
                problem, channels, self.beams, self.powers, sinrs, self.rungs
            )
            distortions = {"measured": measured}
        return replace(
            planned,
            plans=plans,
            sinrs=sinrs,
            user_distortions=distortions,
            snr_offset_db=snr_offset_db,
            without_offset=planned,
        )


class Scheme(ABC):
    """What `Digital` and `Analog` share: each finds a table for every user, and plans on those."""

    label: str
    solver: Mapping[str, Any] | None
    instead_of_jrpb: str | None
    baseline: str | None
    baselines: str | Sequence[str | None] | None

    @property
    def options(self) -> Mapping[str, Any]:
        """The arguments of `solve`."""
        solver = {"method": "zf_wf"} if self.solver is None else self.solver
        if "method" not in solver:
            raise InputError(f"solver is {solver!r}; choose one as solver=global")
        if self.instead_of_jrpb and solver["method"] == "jrpb":
            return {"method": self.instead_of_jrpb}
        return solver

    @property
    def title(self) -> str:
        """Its name in results, with its solver's."""
        method = self.options["method"]
        name = _METHOD_NAMES.get(method, method) if isinstance(method, str) else name_of(method)
        title = f"{self.label}, {name.removeprefix('__main__.')}"
        if method == "jrpb" and self.options.get("rounding", "best") == "best":
            title += " with best rounding"
        return title

    def source(self, table: Table, user: int = 0) -> Path | None:
        """The file that holds this scheme's measurements for a user of `table`."""
        if self.baseline is None or self._uses_as_it_is(table):
            return table.path
        place: Any = self.baselines
        if isinstance(place, list | tuple):
            place = place[user % len(place)] if place else None
        return find_baseline(table, self.baseline, place)

    def sources(self, tables: Sequence[Table]) -> list[Path | None]:
        """The `source` of each user."""
        return [self.source(table, user) for user, table in enumerate(tables)]

    @abstractmethod
    def run(self, problem: Problem, channels: AnyChannels, progress: Progress = None) -> Outcome:
        """Find each user's distortion on each of a stack of channels."""

    @abstractmethod
    def _uses_as_it_is(self, table: Table) -> bool:
        """Whether a user keeps its table, in place of the baseline that is stored beside it."""

    @abstractmethod
    def _baseline_table(self, table: Table, path: Path) -> Table:
        """The baseline at `path`, for a user of `table`."""

    def _on_its_tables(self, problem: Problem, curves: str | None) -> Problem:
        def table_for(table: Table, path: str) -> Table:
            return table if self._uses_as_it_is(table) else self._baseline_table(table, Path(path))

        paths = [str(path) for path in self.sources(problem.tables)]
        tables = for_each(table_for, problem.tables, paths)
        is_shared = all(table is tables[0] for table in tables)
        return replace(problem, table=tables[0] if is_shared else tuple(tables), curves=curves)  # type: ignore[arg-type]

    def _solve(self, problem: Problem, channels: AnyChannels, progress: Progress) -> Outcome:
        scheme = self
        if self.instead_of_jrpb == "global" and not problem.is_flat:
            scheme = replace(self, instead_of_jrpb="fast")  # type: ignore[type-var]
        plans = solve_many(problem, channels, progress=progress, **scheme.options)
        if len(plans) == 1:
            is_user_defined = scheme.options["method"] not in METHODS
            check_ceilings(replace(problem, channels=channels[0]), plans[0], is_user_defined)
        stack = checked_channels(channels, _AXES, problem.users, problem.power)
        return Outcome.of_plans(scheme, problem, stack, plans)


@dataclass(frozen=True)
class Digital(Scheme):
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
    def title(self) -> str:
        if self.options["method"] != "zf_wf":
            return super().title
        rates = self.options.get("code_rates")
        if rates is None:
            return f"ZF-WF-{self.label}, best rate"
        distinct = dict.fromkeys(np.ravel(rates).tolist())
        return f"ZF-WF-{self.label}, Rc = ({', '.join(map(str, distinct))})"

    def run(self, problem: Problem, channels: AnyChannels, progress: Progress = None) -> Outcome:
        """Plan for each of a stack of channels, and score the plans on every kind of curve."""
        if self.baseline is None and all(table.is_analog for table in problem.tables):
            return Analog("DJSCC", solver=self.solver).run(problem, channels, progress)
        problem = self._on_its_tables(problem, self.curves)
        label = self.label
        if self.table_label and any(table.label for table in problem.tables):
            label = self.table_label.replace("{}", _table_names(problem, self.label))
        return replace(self, label=label)._solve(problem, channels, progress)

    def _uses_as_it_is(self, table: Table) -> bool:
        return self.baseline is None

    def _baseline_table(self, table: Table, path: Path) -> Table:
        baseline = read_once(load_digital_table, path).resized(table.image_size)
        if self.keeps is not None and self.keeps in table.tasks:
            return with_ladder_of(baseline, table, self.keeps)
        return baseline


@dataclass(frozen=True)
class Analog(Scheme):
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
    train_snr_db: Annotated[float, Number(-100, 100)] | None = PAPER_SNR_DB
    solver: Mapping[str, Any] | None = None
    instead_of_jrpb: str | None = "global"
    baseline: str = "djscc"
    baselines: str | Sequence[str | None] | None = None

    def __post_init__(self) -> None:
        validate_fields(self, "scheme.")

    @property
    def title(self) -> str:
        if self.solver is not None:
            return super().title
        if self.strongest:
            return f"ZF-WF-{self.label} tuned, best model"
        snr = "nearest SNR" if self.train_snr_db is None else f"{self.train_snr_db:g} dB"
        return f"ZF-WF-{self.label}, trained at {snr}"

    def run(self, problem: Problem, channels: AnyChannels, progress: Progress = None) -> Outcome:
        """Find each user's distortion on each of a stack of channels."""
        problem = self._on_its_tables(problem, curves=None)
        scheme = self
        if self.label == "DJSCC":
            scheme = replace(self, label=_table_names(problem, "DJSCC"))
        if self.solver is not None or (self.strongest and problem.access != "sdma"):
            return scheme._solve(problem, channels, progress)
        return scheme._over_zero_forcing(problem, channels, progress)

    def choose(
        self, table: AnalogTable, problem: Problem, user: int, sinr: float
    ) -> tuple[AnalogModel, str]:
        """A user's model and curve over zero-forcing."""
        snr_db = 10 * math.log10(sinr) if sinr > 0 else -math.inf
        trained_at = snr_db if self.train_snr_db is None else self.train_snr_db
        ratio = table.bandwidth_ratio(problem.channel_uses[user])
        return table.choose(problem.tasks[user], ratio, snr_db, self.strongest, trained_at)

    def _uses_as_it_is(self, table: Table) -> bool:
        return table.is_analog

    def _baseline_table(self, table: Table, path: Path) -> Table:
        return read_once(load_analog_table, path).resized(table.image_size)

    def _over_zero_forcing(
        self, problem: Problem, channels: AnyChannels, progress: Progress
    ) -> Outcome:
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
        sinrs = _known_analog_sinrs(problem, channels, beams, powers)
        rungs = np.empty(sinrs.shape, int)
        for user, task in enumerate(problem.tasks):
            table = cast(AnalogTable, problem.tables[user])
            options = table.options(task, table.bandwidth_ratio(problem.channel_uses[user]))
            for draw, sinr in enumerate(sinrs[:, user]):
                rungs[draw, user] = options.index(self.choose(table, problem, user, sinr))
        distortions = _analog_distortions(problem, channels, beams, powers, sinrs, rungs, progress)
        return Outcome(
            self, problem, channels, [], beams, powers, sinrs, {"measured": distortions}, rungs
        )


@dataclass(frozen=True)
class Trained:
    """A model that `muascc.fit` or `muascc-train model=…` has trained for all the users at once.

    It has no table and no solver, so it predicts nothing and is always simulated.

    Attributes:
        model: the out_dir of its training.
        label: its name in figures; by default that of its class.
        into: your own instance, where the class cannot be built from its name; see `load_model`.
    """

    model: str | os.PathLike[str] | None = None
    label: str | None = None
    into: object = None

    def sources(self, tables: Sequence[Table]) -> list[Path | None]:
        """It reads no measurements."""
        return []


def _known_analog_sinrs(
    problem: Problem, channels: AnyChannels, beams: ComplexArray, powers: FloatArray
) -> FloatArray:
    """(draws, users), on the channels as they are known."""
    allocations = zip(channels, beams, powers, strict=True)
    return np.array([_analog_sinrs(problem, *allocation, None)[:, 0] for allocation in allocations])


def _analog_distortions(
    problem: Problem,
    channels: AnyChannels,
    beams: ComplexArray,
    powers: FloatArray,
    known_sinrs: FloatArray,
    rungs: IntArray,
    progress: Progress = None,
) -> FloatArray:
    """(draws, users), of the DJSCC models that `rungs` names, as means over the true channels."""
    distortions = np.empty(rungs.shape)
    for draw, allocation in enumerate(zip(channels, beams, powers, strict=True)):
        true_sinrs = known_sinrs[draw, :, None]
        if problem.channel_error:
            true_sinrs = _analog_sinrs(problem, *allocation, "score")
        for user, task in enumerate(problem.tasks):
            table = cast(AnalogTable, problem.tables[user])
            ratio = table.bandwidth_ratio(problem.channel_uses[user])
            model, curve = table.options(task, ratio)[rungs[draw, user]]
            distortions[draw, user] = table.silent[task]
            if known_sinrs[draw, user] > 0:
                snrs_db = 10 * np.log10(true_sinrs[user])
                distortions[draw, user] = model.curves[curve](snrs_db).mean()
        if progress is not None:
            progress(1)
    return distortions


def _analog_sinrs(
    problem: Problem,
    channel: AnyChannels,
    beams: ComplexArray,
    powers: FloatArray,
    purpose: str | None,
) -> FloatArray:
    """(users, cases), on the known channel or on a set of true ones."""
    sinrs = []
    for user in range(problem.users):
        if isinstance(channel, Channels):
            (by_subband,) = subband_sinrs(problem, channel, beams, powers, [user], purpose)
            sinrs.append(effective_sinr(by_subband, ANALOG))
        else:
            sinrs.append(chain_sinrs(problem, channel, beams, powers, [user], purpose)[0])
    return np.array(sinrs)


def _table_names(problem: Problem, usual: str) -> str:
    """The names of the users' tables, each once."""
    names = (table.label or ("DJSCC" if table.is_analog else usual) for table in problem.tables)
    return " / ".join(dict.fromkeys(names))
