"""Running a point, and a grid of them, into folders from which they resume."""

import json
import logging
import os
import sys
import traceback
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import fields, replace
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

from tqdm import tqdm

from muascc.allocation.problem import Problem
from muascc.allocation.snr_offset import SNR_OFFSET_DB
from muascc.allocation.solvers import METHODS, solve_many
from muascc.coding.curves import CurveLink
from muascc.data import outputs
from muascc.distortion.loading import table_files
from muascc.errors import InputError
from muascc.evaluation.comparable import measured_on, why_unlike
from muascc.evaluation.identity import (
    as_json,
    fingerprint,
    point_key,
    posed_files,
    user_code_of,
    without_zero_offset,
)
from muascc.evaluation.idle_keys import without_idle_keys
from muascc.evaluation.point import describe, describe_model, draw_rows
from muascc.evaluation.results import Result, Simulation
from muascc.evaluation.scenario import Scenario, as_list, is_trained, scheme_reads
from muascc.evaluation.schemes import Analog, Digital, Outcome, Trained
from muascc.evaluation.store import point_folder, sweep_folder
from muascc.evaluation.store.point_folder import folder_name
from muascc.evaluation.store.sweep_folder import IN_PLACE_OF, GridPoint, ReportSettings, Sweep
from muascc.plugins import build
from muascc.radio.axes import AnyChannels, axes_of
from muascc.storage.digests import score_key
from muascc.storage.made_by import made_now
from muascc.storage.paths import user_path
from muascc.storage.run_folder import Resume, RunFolder, checked_resume

# Up to so many users, proving the optimum takes a moment, and a user's solver is measured by it.
_PROVEN_USERS = 4
_RESUME_OPTION = "sweep.resume=true (in Python, resume=True)"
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
    "access",
    "frame",
    "antenna_power",
)

log = logging.getLogger(__name__)


def run_point(
    scenario: Scenario,
    out_dir: str | os.PathLike[str] | None = None,
    resume: Resume = False,
    show_progress: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    """Plan, and simulate if the scenario asks for it.

    >>> round(run_point(Scenario(solver="global")).scores["expected_distortion"].mean, 4)
    0.0957

    Args:
        out_dir: gets result.json. Another result that is there moves to earlier/.
        resume: keep a result that is there for the same settings, tables, channels and pictures.
            "auto" keeps it only if no user-defined code made it.
        settings: what to record as the point's settings, in place of the scenario's fields.
    """
    resume = checked_resume("resume", resume)
    snr_offset_db = SNR_OFFSET_DB.check("snr_offset_db", scenario.snr_offset_db)
    folder = None if out_dir is None else user_path(out_dir)
    if settings is None:
        _name_unused_keys(scenario)
    settings = _settings(scenario) if settings is None else dict(settings)
    scheme = scenario.built_scheme()
    kind = "table"
    table_names = as_list(settings["table"])
    if isinstance(scheme, Trained):
        # Loads PyTorch, which planning does without.
        from muascc.evaluation.simulation.trained import model_scenario

        scenario = model_scenario(scenario, scheme)
        kind = "model"
        table_names = [scheme.model]
    channels = scenario.channels()
    problem = scenario.problem(channels)
    for name, table in dict(zip(map(str, table_names), problem.tables, strict=False)).items():
        log.info("%s %s: %s", kind, name, table.summary)
    sizes = zip(channels.shape[1:], axes_of(channels)[1:], strict=True)
    counted = ", ".join(f"{size} {axis.replace('_', ' ')}s" for size, axis in sizes)
    log.info("channels: %d draw(s), %s", len(channels), counted)

    key = point_key(settings, scenario, problem, scheme, channels, folder)
    run_folder = None
    if folder is not None:
        user_code = user_code_of(scenario, problem, scheme)
        names = outputs.of_a_point(folder)
        run_folder = RunFolder(folder, names, key, user_code, resume, _RESUME_OPTION)
        key = run_folder.key or key
    with run_folder or nullcontext():
        if run_folder and resume and run_folder.holds(point_folder.RESULT):
            return point_folder.keep_result(run_folder.path)
        draws = []
        if isinstance(scheme, Trained):
            from muascc.evaluation.simulation.run import simulate_model

            simulation = simulate_model(scenario, scheme, problem, channels, folder)
            result = describe_model(scheme, problem, len(channels), snr_offset_db, simulation)
        else:
            outcome, result = _plan(problem, scheme, channels, snr_offset_db, show_progress)
            result = replace(result, simulation=_simulate(scenario, outcome, folder))
            if run_folder and len(channels) > 1:
                draws = draw_rows(outcome)
        result = replace(result, settings=settings, fingerprint=key, made_by=made_now())
        if run_folder:
            run_folder.make_room()
            point_folder.write_result(run_folder.path, result, draws)
    return result


def _plan(
    problem: Problem,
    scheme: Digital | Analog,
    channels: AnyChannels,
    snr_offset_db: float,
    show_progress: bool,
) -> tuple[Outcome, Result]:
    quiet = not show_progress or len(channels) == 1
    with tqdm(total=len(channels), unit=" draws", leave=False, disable=quiet) as bar:
        outcome = scheme.run(problem, channels, bar.update)
    outcome = outcome.with_snr_offset(snr_offset_db)
    result = describe(outcome)
    # What was posed, whichever solver then ran: the report pairs plans with optima by it.
    posed = [result.get(key) for key in _POSED], problem.ber_model, getattr(scheme, "keeps", None)
    link = None if isinstance(problem.code, CurveLink) else as_json(problem.code)
    posed_as = [posed, link, bool(outcome.plans), [table.image_size for table in problem.tables]]
    if snr_offset_db:
        posed_as.append(snr_offset_db)
    unlike = why_unlike([measured_on(problem), result.measured_on])
    warning = f"{result.label} cannot be compared with the table's own codec: {unlike}"
    table_paths = dict.fromkeys(table.path for table in problem.tables if table.path)
    return outcome, replace(
        result,
        notes=[warning, *result.notes] if unlike else result.notes,
        optimum=None if scheme.options["method"] in METHODS else _optimum(outcome),
        table_file=str(problem.tables[0].path),
        table_files=[str(file) for path in table_paths for file in table_files(path)],
        problem_fingerprint=fingerprint(posed_as, channels, posed_files(problem, scheme)),
    )


def run_sweep(
    scenario: Scenario,
    grid: Mapping[str, Iterable[Any]],
    out_dir: str | os.PathLike[str],
    resume: Resume = "auto",
    report: ReportSettings | None = None,
) -> Sweep:
    """Run `scenario` at every combination of the values in `grid`, and write results.csv.

    A point that fails keeps its error, and the others go on. `muascc.reporting.build_report`
    draws the sweep.

    >>> sweep = run_sweep(Scenario(solver="global"), {"power_w": [1, 3]}, "runs/grid")
    >>> [row["power_w"] for row in sweep.rows()]
    [1, 3]

    Args:
        grid: for some of the scenario's fields, the values to try.
        resume: keep the points that `out_dir` already holds for the same inputs. "auto" keeps
            only those that no user-defined code made.
    """
    resume = checked_resume("resume", resume)
    folder, axes = user_path(out_dir).absolute(), {key: _axis(key, grid[key]) for key in grid}
    swept = [key for key, values in axes.items() if len(values) > 1]
    work: dict[Path, tuple[GridPoint, Scenario]] = {}
    for chosen in product(*axes.values()):
        point = replace(
            scenario, **{key: value for key, (_, value) in zip(axes, chosen, strict=True)}
        )
        overrides = {key: name for key, (name, _) in zip(axes, chosen, strict=True)}
        overrides = without_idle_keys(overrides, swept, point, report)
        place = folder / "points" / folder_name(overrides)
        work.setdefault(place, (GridPoint(place, overrides, _settings(point)), point))
    _check_axes(axes, [point for _, point in work.values()])
    command = f"muascc.run_sweep over {', '.join(axes)}"
    points = [point for point, _ in work.values()]
    sweep_key = score_key([point.settings for point in points])
    with RunFolder(folder, outputs.RUN, sweep_key) as run_folder:
        run_folder.make_room()
        planned = Sweep(folder, command, report or ReportSettings(), None, points, made_now())
        sweep_folder.write_manifest(planned)
        stamps = [point_folder.result_stamp(point.folder) for point in points]
        for point, own in tqdm(work.values(), "points", leave=False, disable=None):
            run_grid_point(point, own, resume)
        sweep = sweep_folder.read_sweep(folder)
        sweep.write_results()
    for failed in (point for point in sweep.points if point.error):
        log.warning("%s failed: %s", sweep.name(failed), failed.error)
    # As a warning, since a program shows nothing less unless it has set logging up.
    log.warning("%s", sweep_folder.count_kept(sweep, stamps, "resume=False"))
    return sweep


def _check_axes(swept: Collection[str], scenarios: Sequence[Scenario]) -> None:
    """Refuse a swept key that another takes the place of, and name one that the scheme ignores."""
    for key, usual in IN_PLACE_OF.items():
        if usual in swept and any(getattr(each, key) is not None for each in scenarios):
            raise InputError(f"both {key} and {usual} are set; give one, or set {key}=None")
    planned = [scenario for scenario in scenarios if not is_trained(scenario.scheme)]
    for key in ("solver", "curves", "baselines"):
        with suppress(InputError):  # A wrong scheme fails in its own points.
            if key in swept and not all(scheme_reads(point.scheme, key) for point in planned):
                log.warning("a scheme of this sweep ignores %s, as it has its own", key)
    _name_unused_keys(scenarios[0])


def _name_unused_keys(scenario: Scenario) -> None:
    for key, usual in IN_PLACE_OF.items():
        is_usual = as_json(getattr(scenario, usual)) == as_json(getattr(Scenario, usual))
        if getattr(scenario, key) is not None and not is_usual:
            log.warning("both %s and %s are set, so %s is ignored", key, usual, usual)


def run_grid_point(point: GridPoint, scenario: Scenario, resume: Resume) -> None:
    """Leave a result or a failure in the point's folder."""
    try:
        run_point(scenario, point.folder, resume, sys.stderr.isatty(), point.settings)
    except InputError as error:
        point_folder.write_failure(point.folder, " ".join(str(error).splitlines()))
    except Exception as error:
        # One point's bug must not cost the others; its traceback stays in its folder.
        point_folder.write_failure(point.folder, f"{error!r}\n\n{traceback.format_exc()}")


def _settings(scenario: Scenario) -> dict[str, Any]:
    settings = {field.name: as_json(getattr(scenario, field.name)) for field in fields(scenario)}
    return without_zero_offset(settings)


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
    is_provable = problem.is_flat and not problem.channel_error and problem.access != "noma"
    if problem.users > _PROVEN_USERS or not is_provable or outcome.snr_offset_db:
        return None
    plans = solve_many(problem, outcome.channels, "global")
    if problem.objective == "power":
        # A least power is a mean over the draws that are served, so compare on the same ones.
        pairs = zip(plans, outcome.plans, strict=True)
        plans = [best for best, plan in pairs if not plan.unmet]
    if not plans:
        return None
    return fmean(plan.objective_value for plan in plans)


def _simulate(scenario: Scenario, outcome: Outcome, folder: Path | None) -> Simulation | None:
    keys = scenario.simulation_keys
    if not keys:
        return None
    if isinstance(scenario.simulation, Mapping):
        return Simulation.from_json(build(keys, _partial_=True)(outcome=outcome, out_dir=folder))
    # Loads PyTorch, which planning does without.
    from muascc.evaluation.simulation.run import simulate_outcome

    return simulate_outcome(outcome, folder, **keys)
