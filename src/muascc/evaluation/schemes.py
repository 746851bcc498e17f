"""The schemes to compare. A digital one is a ladder and a solver; DJSCC is analog."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from muascc import checks
from muascc.allocation.plan import Plan
from muascc.allocation.problem import CURVES, Problem, checked_channels
from muascc.allocation.solvers import solve_many
from muascc.arrays import ComplexArray, FloatArray
from muascc.distortion.analog import PAPER_SNR_DB, load_analog_table
from muascc.distortion.loading import load_table
from muascc.distortion.table import DistortionTable
from muascc.errors import InputError
from muascc.radio.beamforming import downlink_sinr, zf_water_filling

Progress = Callable[[int], object] | None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a scheme achieves on a stack of channels. Arrays lead with the draws.

    Attributes:
        problem: as the scheme posed it, with its own ladders and the curves it planned on.
        plans: one for each draw; none for an analog scheme.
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


@dataclass(frozen=True)
class Digital:
    """Source coding from a ladder, then channel coding, allocated by a solver.

    Attributes:
        label: the codec's name in figures.
        solver: `method` and that solver's options.
        baseline: a table stored beside the problem's, such as "hevc", to take its place.
        instead_of_jrpb: the method to use where `solver` names JRPB.
    """

    label: str
    solver: Mapping[str, Any] = field(default_factory=lambda: {"method": "jrpb"})
    curves: str = "logistic"
    baseline: str | None = None
    instead_of_jrpb: str | None = None

    @property
    def options(self) -> Mapping[str, Any]:
        """The arguments of `solve`."""
        if self.instead_of_jrpb and self.solver["method"] == "jrpb":
            return {"method": self.instead_of_jrpb}
        return self.solver

    @property
    def title(self) -> str:
        method, rates = self.options["method"], self.options.get("code_rates")
        if method != "zf_wf":
            return f"{self.label}, {'JRPB' if method == 'jrpb' else method}"
        if rates is None:
            return f"ZF-WF-{self.label}, best rate"
        distinct = dict.fromkeys(np.ravel(rates).tolist())
        return f"ZF-WF-{self.label}, Rc = ({', '.join(map(str, distinct))})"

    def source(self, table: DistortionTable) -> Path | None:
        """The file that holds this scheme's measurements."""
        return table.path if self.baseline is None else _stored_beside(table, self.baseline)

    def run(self, problem: Problem, channels: ComplexArray, progress: Progress = None) -> Outcome:
        """Plan for each of a stack of channels, and score the plans on every kind of curve."""
        table = problem.table
        if self.baseline is not None:
            table = _load(load_table, _stored_beside(table, self.baseline))
        problem = replace(problem, table=table, curves=self.curves)
        plans = solve_many(problem, channels, progress=progress, **self.options)
        beams, powers, sinrs, rungs, log10_bers = (
            np.array([getattr(plan, name) for plan in plans])
            for name in ("beams", "powers", "sinrs", "rungs", "log10_bers")
        )
        ladders = [problem.ladder(user) for user in range(problem.users)]
        measured = all(rung.measured is not None for ladder in ladders for rung in ladder)
        scores = {kind: np.empty_like(sinrs) for kind in (CURVES if measured else ["logistic"])}
        for kind, distortions in scores.items():
            for user, ladder in enumerate(ladders):
                for rung in np.unique(rungs[:, user]):
                    draws = rungs[:, user] == rung
                    distortions[draws, user] = ladder[rung].curve(kind)(log10_bers[draws, user])
        return Outcome(self, problem, channels, plans, beams, powers, sinrs, scores)


@dataclass(frozen=True)
class Analog:
    """DJSCC over zero-forcing beams and water-filling, from djscc.json beside the table.

    Attributes:
        strongest: each user gets the best stored model and classifier at its SNR.
        train_snr_db: otherwise, the model trained nearest to this; None is the user's own SNR.
    """

    label: str
    strongest: bool = False
    train_snr_db: float | None = PAPER_SNR_DB

    def __post_init__(self) -> None:
        if self.train_snr_db is not None:
            checks.number("scheme.train_snr_db", self.train_snr_db, -100, 100)

    @property
    def title(self) -> str:
        if self.strongest:
            return f"ZF-WF-{self.label} tuned, best model"
        snr = "nearest SNR" if self.train_snr_db is None else f"{self.train_snr_db:g} dB"
        return f"ZF-WF-{self.label}, trained at {snr}"

    def source(self, table: DistortionTable) -> Path:
        """The file that holds this scheme's measurements."""
        return _stored_beside(table, "djscc")

    def run(self, problem: Problem, channels: ComplexArray, progress: Progress = None) -> Outcome:
        """Read each user's distortion at the SNR that it gets on each of a stack of channels."""
        table = _load(load_analog_table, self.source(problem.table))
        axes = ("draws", "antennas", "users")
        channels = checked_channels(channels, axes, problem.users, problem.power)
        beams, powers = zf_water_filling(channels, problem.power)
        sinrs = downlink_sinr(channels, beams, powers)
        ratios = problem.channel_uses / (3 * math.prod(table.image_size))
        distortions = np.empty_like(sinrs)
        for draw, user in np.ndindex(sinrs.shape):
            snr_db = 10 * math.log10(sinrs[draw, user]) if sinrs[draw, user] > 0 else -math.inf
            trained_at = snr_db if self.train_snr_db is None else self.train_snr_db
            distortions[draw, user] = table.distortion(
                problem.tasks[user], ratios[user], snr_db, self.strongest, trained_at
            )
            if progress is not None and user == problem.users - 1:
                progress(1)
        return Outcome(self, problem, channels, [], beams, powers, sinrs, {"measured": distortions})


def _stored_beside(table: DistortionTable, name: str) -> Path:
    path = None if table.path is None else table.path.with_name(f"{name}.json")
    if path is None or not path.is_file():
        raise InputError(
            f"this scheme needs {name}.json beside the table {table.path}; measure it with "
            f"muascc-train stage={name.split('-')[0]} into that folder, or choose scheme=ascc"
        )
    return path


def _load(reader: Callable[[Path], Any], path: Path) -> Any:
    """A sweep reads a baseline once, for as long as its file stays the same."""
    return _load_version(reader, path, path.stat().st_mtime_ns)


@lru_cache(maxsize=8)
def _load_version(reader: Callable[[Path], Any], path: Path, _modified: int) -> Any:
    return reader(path)
