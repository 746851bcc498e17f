"""What sweeps and sends record in W&B: a run for each point or curve, and one that sums up."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import wandb
from tqdm import tqdm

from muascc.errors import InputError
from muascc.evaluation.results import Result, effective_setting, metrics
from muascc.evaluation.store.sweep_folder import FIGURES, GridPoint, LoggerSettings, Sweep
from muascc.reporting.arrangement import arrange
from muascc.reporting.console import user_rows
from muascc.reporting.curves.rows import CURVE, PANEL, grouped, tidy_rows
from muascc.reporting.curves.sources import choose_x
from muascc.reporting.published import HELD_KEYS
from muascc.reporting.tracker.tracking import log_table_artifact, tracked_run
from muascc.simulation.send.settings import LinkRow, LinkSettings
from muascc.storage.dotted import flatten
from muascc.storage.made_by import made_now
from muascc.storage.sheets import column_names
from muascc.system.best_effort import best_effort_logging

POINT_JOB = "evaluate"
CURVE_JOB = "send"
SUMMARY_JOB = "summary"
RESULTS_KEY, PICTURES_KEY = "results", "received"
CURVE_KEY, PANEL_KEY, SWEEP_KEY = "curve", "panel", "sweep_digest"
STEP_KEY, OBJECTIVE_KEY = "convergence/step", "convergence/objective"


def panel_key(key: str) -> str:
    """A second name for a dotted key, as a panel would look for that under a nested one."""
    return key.replace(".", "/")


def swept_key(key: str) -> str:
    """The name under which a run logs its place along a swept number, for a panel's x axis."""
    return f"swept/{panel_key(key)}"


def sweep_digest(sweep: Sweep) -> str:
    """Tells its runs from those that an earlier sweep in the same folder has left in the group."""
    names = [point.result.fingerprint if point.result else "" for point in sweep.points]
    return hashlib.sha256(" ".join(names).encode()).hexdigest()[:12]


def figure_key(name: str) -> str:
    return f"figures/{name}"


def log_point(logger: LoggerSettings, point: GridPoint, result: Result) -> None:
    """The run of a command with one point, which also keeps the plan's table and the ladder's."""
    with tracked_run(logger, point.folder, point.folder.name, POINT_JOB, _config(point)) as run:
        _record(run, point, result, logger)
        with best_effort_logging():
            run.log({"plan": _table(user_rows(result))})
        for table in result.table_files:
            log_table_artifact(run, Path(table))


def log_sweep(sweep: Sweep, figures: Sequence[str]) -> None:
    """A run for each point, failed ones marked so, and a summary run with the table and figures."""
    if (logger := sweep.logger) is None:
        return
    # A Report shows these runs' names, settings and tables.
    sweep = sweep.with_short_paths()
    x = choose_x(sweep)
    whole = {SWEEP_KEY: sweep_digest(sweep)}
    places = {}
    for index, row in arrange(sweep, [x]).iterrows():
        places[sweep.points[index]] = {CURVE_KEY: row[CURVE], PANEL_KEY: row[PANEL]}
    for point in tqdm(sweep.points, "W&B runs", leave=False, delay=2, disable=None):
        config = _config(point) | places.get(point, {}) | whole
        opened = tracked_run(logger, sweep.folder, sweep.name(point), POINT_JOB, config, brief=True)
        with suppress(_PointFailedError), opened as run:
            if point.result is None:
                with best_effort_logging():
                    run.log({"error": point.error})
                raise _PointFailedError
            _record(run, point, point.result, logger, x)
    config = {"command": sweep.command, "swept": list(sweep.swept), "points": len(sweep.points)}
    config |= whole | {"made_by": sweep.made_by}
    with tracked_run(logger, sweep.folder, "summary", SUMMARY_JOB, config) as run:
        _record_summary(run, sweep.rows(), _figure_files(sweep.folder, figures))
        for table in dict.fromkeys(file for result in sweep.results for file in result.table_files):
            log_table_artifact(run, Path(table))


def log_send(
    logger: LoggerSettings,
    rows: Sequence[LinkRow],
    settings: LinkSettings,
    folder: Path,
    figures: Sequence[str],
    views: Sequence[Path],
) -> None:
    """A codec's curves run along the SNR at each ratio, or along the ratio if there is one SNR.

    Args:
        figures: the names of the report's figures.
        views: the files that show images as they were sent and received.
    """
    x = "snr_db" if len(settings.snr_db) > 1 else "bandwidth_ratio"
    held_key = HELD_KEYS[x]
    config = vars(settings) | {"metric": list(rows[0].metrics), "made_by": made_now()}
    records = [row.cells() for row in rows]
    keys = ["codec", held_key, "ms_ssim_form"]
    for curve in grouped(tidy_rows(records), keys):
        setting = {key: curve[key].iloc[0] for key in keys}
        name = f"{setting['codec']}, {held_key}={setting[held_key]:.4g}"
        opened = tracked_run(logger, folder, name, CURVE_JOB, config | setting, brief=True)
        with opened as run, best_effort_logging():
            run.define_metric("*", step_metric=x)
            for index in curve.index:
                cells = records[index].items()
                run.log({key: cell for key, cell in cells if isinstance(cell, int | float)})
    files = _figure_files(folder, figures)
    if logger.pictures:
        files += views
    with tracked_run(logger, folder, "summary", SUMMARY_JOB, config) as run:
        _record_summary(run, records, files)


def _figure_files(folder: Path, names: Sequence[str]) -> list[Path]:
    return [folder / FIGURES / f"{name}.png" for name in names]


@best_effort_logging()
def _record_summary(
    run: wandb.Run, rows: Sequence[Mapping[str, Any]], files: Sequence[Path]
) -> None:
    images = {figure_key(file.stem): wandb.Image(file) for file in files}
    run.log({RESULTS_KEY: _table(rows), **images})


class _PointFailedError(InputError):
    """Ends a run with a failing exit code."""


def _config(point: GridPoint) -> dict[str, Any]:
    """The settings, and under their own names the chosen groups, such as `scheme`."""
    effective = effective_setting(point.result) if point.result else {}
    config = {**point.overrides, **flatten(point.settings), **effective}
    config["made_by"] = point.result and point.result.made_by
    return config | {panel_key(key): value for key, value in point.overrides.items() if "." in key}


@best_effort_logging()
def _record(
    run: wandb.Run, point: GridPoint, result: Result, logger: LoggerSettings, x: str | None = None
) -> None:
    if result.history:
        run.define_metric(OBJECTIVE_KEY, step_metric=STEP_KEY)
    for number, step in enumerate(result.history):
        run.log({STEP_KEY: number, OBJECTIVE_KEY: step.objective})
    record: dict[str, Any] = metrics(result)
    if x is not None:
        record[swept_key(x)] = point.overrides[x]
    if logger.pictures and point.pictures:
        record[PICTURES_KEY] = [wandb.Image(path, caption=text) for path, text in point.pictures]
    run.log(record)


def _table(rows: Sequence[Mapping[str, Any]]) -> wandb.Table:
    """With a column for each key that any row has."""
    names: list[Any] = column_names(rows)
    data = [[row.get(name) for name in names] for row in rows]
    return wandb.Table(columns=names, data=data, allow_mixed_types=True)
