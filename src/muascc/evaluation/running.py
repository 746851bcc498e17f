"""Running a point, and a grid of them, into folders from which they resume."""

import json
import logging
import os
import sys
import traceback
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from typing import Any

from tqdm import tqdm

from muascc.allocation.solvers import METHODS, solve_many, solver_function
from muascc.coding.curves import CurveLink
from muascc.errors import InputError
from muascc.evaluation.identity import as_json, fingerprint
from muascc.evaluation.point import describe, draw_rows
from muascc.evaluation.results import Result, Simulation
from muascc.evaluation.scenario import Scenario
from muascc.evaluation.schemes import Outcome
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.store import point_folder, sweep_folder
from muascc.evaluation.store.names import folder_name
from muascc.evaluation.store.sweep_folder import GridPoint, ReportSettings, Sweep
from muascc.plugins import build
from muascc.storage.paths import user_path

# Up to so many users, proving the optimum takes a moment, and a user's solver is measured by it.
_PROVEN_USERS = 4
_POSED = (
    "tasks",
    "weights",
    "power_w",
    "channel_uses",
    "blocklength",
    "curves",
    "link",
    "channel_error",
    "max_distortion",
    "objective",
)

log = logging.getLogger(__name__)


def run_point(
    scenario: Scenario,
    out_dir: str | os.PathLike[str] | None = None,
    resume: bool = False,
    show_progress: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    """Plan, and simulate if the scenario asks for it.

    Args:
        out_dir: gets result.json. Another result that is there moves to earlier/.
        resume: keep a result that is there for the same settings, tables, channels and code.
        settings: what to record as the point's settings, in place of the scenario's fields.
    """
    folder = None if out_dir is None else user_path(out_dir)
    settings = _settings(scenario) if settings is None else dict(settings)
    channels = scenario.channels()
    problem, scheme = scenario.problem(channels), scenario.built_scheme()
    table, method = problem.table, getattr(scheme, "options", {}).get("method", "global")
    log.info("table %s: %s", settings["table"], table.summary)
    log.info("channels: %d draw(s), %d antennas, %d users", *channels.shape)
    files = [scheme.source(table), getattr(problem.code, "path", None)]
    own_code = [problem.code, scheme] + ([] if method in METHODS else [solver_function(method)])
    identity = fingerprint(settings, channels, [table.path, *files], own_code)
    if folder is not None and (held := point_folder.make_room(folder, identity)) and resume:
        return held

    quiet = not show_progress or len(channels) == 1
    with tqdm(total=len(channels), unit=" draws", leave=False, disable=quiet) as bar:
        outcome = scheme.run(problem, channels, bar.update)
    result = describe(outcome)
    # What was posed, whichever solver then ran: the report pairs plans with optima by it.
    posed = [result.get(key) for key in _POSED], problem.ber_model, getattr(scheme, "keeps", None)
    link = None if isinstance(problem.code, CurveLink) else as_json(problem.code)
    result = replace(
        result,
        optimum=None if method in METHODS else _optimum(outcome),
        simulation=_simulate(scenario.simulation, outcome, folder),
        table_file=str(table.path),
        settings=settings,
        fingerprint=identity,
        problem_fingerprint=fingerprint([posed, link, bool(outcome.plans)], channels, files),
    )
    if folder is not None:
        point_folder.write_result(folder, result, draw_rows(outcome) if len(channels) > 1 else [])
    return result


def run_sweep(
    scenario: Scenario,
    grid: Mapping[str, Iterable[Any]],
    out_dir: str | os.PathLike[str],
    resume: bool = True,
    report: ReportSettings | None = None,
) -> Sweep:
    """Run `scenario` at every combination of the values in `grid`, and write results.csv.

    A point that fails keeps its error, and the others go on. `muascc.reporting.build_report`
    draws the sweep.

    Args:
        grid: for some of the scenario's fields, the values to try.
        resume: keep the points that `out_dir` already holds for the same inputs.
    """
    folder, axes = user_path(out_dir).absolute(), {key: _axis(key, grid[key]) for key in grid}
    work = []
    for chosen in product(*axes.values()):
        point = replace(
            scenario, **{key: value for key, (_, value) in zip(axes, chosen, strict=True)}
        )
        overrides = {key: name for key, (name, _) in zip(axes, chosen, strict=True)}
        place = folder / "points" / folder_name(overrides)
        work.append((GridPoint(place, overrides, _settings(point)), point))
    command = f"muascc.run_sweep over {', '.join(axes)}"
    sweep_folder.keep_earlier_sweep(folder, command)
    points = [point for point, _ in work]
    sweep_folder.write_manifest(Sweep(folder, command, report or ReportSettings(), None, points))
    for point, own in tqdm(work, "points", leave=False, disable=None):
        run_grid_point(point, own, resume)
    sweep = sweep_folder.read_sweep(folder)
    sweep.write_results()
    for failed in (point for point in sweep.points if point.error):
        log.warning("%s failed: %s", sweep.name(failed), failed.error)
    return sweep


def run_grid_point(point: GridPoint, scenario: Scenario, resume: bool) -> None:
    """Leave a result or a failure in the point's folder."""
    try:
        run_point(scenario, point.folder, resume, sys.stderr.isatty(), point.settings)
    except InputError as error:
        point_folder.write_failure(point.folder, " ".join(str(error).splitlines()))
    except Exception as error:
        # One point's bug must not cost the others; its traceback stays in its folder.
        point_folder.write_failure(point.folder, f"{error!r}\n\n{traceback.format_exc()}")


def _settings(scenario: Scenario) -> dict[str, Any]:
    return {field.name: as_json(getattr(scenario, field.name)) for field in fields(scenario)}


def _axis(key: str, values: Iterable[Any]) -> Sequence[tuple[float | str, Any]]:
    """Each value with its name in the results, which no other value has."""
    if key not in (known := [field.name for field in fields(Scenario)]):
        raise InputError(f"a scenario has no {key!r} to sweep; choose from {', '.join(known)}")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"the grid's {key} is {values!r}; give a list of values")
    named: dict[float | str, Any] = {}
    for number, value in enumerate(values, 1):
        plain = as_json(value)
        name = (
            plain if isinstance(plain, int | float | str) else json.dumps(plain, ensure_ascii=False)
        )
        if name in named and not isinstance(value, int | float | str):
            name = f"{name} ({number})"
        named[name] = value
    if not named:
        raise InputError(f"the grid has no values for {key}; give at least one")
    return list(named.items())


def _optimum(outcome: Outcome) -> float | None:
    problem = outcome.problem
    if problem.users > _PROVEN_USERS or problem.channel_error:
        return None
    plans = solve_many(problem, outcome.channels, "global")
    return sum(plan.distortion for plan in plans) / len(plans)


def _simulate(
    asked: str | SimulationSettings | Mapping[str, Any] | None,
    outcome: Outcome,
    folder: Path | None,
) -> Simulation | None:
    if not asked or asked == "none":
        return None
    if isinstance(asked, Mapping):
        return Simulation.from_json(build(asked, _partial_=True)(outcome=outcome, out_dir=folder))
    # Loads PyTorch, which planning does without.
    from muascc.evaluation.simulation.run import simulate_outcome

    keys = {"mode": asked} if isinstance(asked, str) else vars(asked)
    return simulate_outcome(outcome, folder, **keys)
