"""A sweep's report as a W&B Report, over the runs that `runs` has logged."""

from pathlib import Path
from typing import Any

import wandb
import wandb_workspaces.reports.v2 as wr
from wandb_workspaces import expr

from muascc.errors import InputError
from muascc.evaluation.store.sweep_folder import FIGURES, LoggerSettings, Sweep
from muascc.reporting.arrangement import WEIGHT_KEYS, arrange, region_pair, scores_of, simulated
from muascc.reporting.curves.rows import PANEL, distinct
from muascc.reporting.curves.sources import choose_x
from muascc.reporting.finding import finding
from muascc.reporting.names import key_name
from muascc.reporting.report import shared_settings
from muascc.reporting.tracker.connection import NOT_LOGGED_IN, TIMEOUT_S, is_logged_in
from muascc.reporting.tracker.runs import (
    CURVE_KEY,
    OBJECTIVE_KEY,
    PANEL_KEY,
    PICTURES_KEY,
    POINT_JOB,
    RESULTS_KEY,
    STEP_KEY,
    SUMMARY_JOB,
    SWEEP_KEY,
    figure_key,
    sweep_digest,
    swept_key,
)
from muascc.reporting.tracker.tracking import group_name, sync_command
from muascc.storage import atomic
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1
# These figures set runs against each other, which no panel can.
_STILL = ("convergence", "optimality_gap")
_PUBLISHED = "wandb-published.json"


def make_report(sweep: Sweep, entity: str) -> wr.Report:
    """What report.html has, in its order. Calls no server."""
    sweep = sweep.with_short_paths()
    blocks: list[Any] = [wr.P(found)] if (found := finding(sweep)) else []
    if failures := [f"{sweep.name(p)}: {p.error}" for p in sweep.points if p.error]:
        blocks += [wr.H1("Failed points"), wr.CodeBlock("\n".join(failures), language=None)]
    for title in distinct(arrange(sweep, [choose_x(sweep)]), PANEL):
        blocks += [wr.H2(title)] if title else []
        blocks.append(_grid(sweep, POINT_JOB, _curve_plots(sweep), title))
    names = [name for name in _STILL if (sweep.folder / FIGURES / f"{name}.png").is_file()]
    if names:
        figures = [wr.MediaBrowser(media_keys=[figure_key(name)], num_columns=1) for name in names]
        blocks.append(_grid(sweep, SUMMARY_JOB, figures))
    if any(point.result and point.result.history for point in sweep.points):
        steps = wr.LinePlot(title="JRPB's convergence", x=STEP_KEY, y=[OBJECTIVE_KEY])
        blocks.append(_grid(sweep, POINT_JOB, [steps]))
    numbers = wr.WeavePanelSummaryTable(table_name=RESULTS_KEY)
    blocks += [wr.H1("Numbers"), _grid(sweep, SUMMARY_JOB, [numbers])]
    if _logger(sweep).pictures and any(point.pictures for point in sweep.points):
        pictures = wr.MediaBrowser(media_keys=[PICTURES_KEY])
        blocks += [wr.H1("Pictures as received"), _grid(sweep, POINT_JOB, [pictures])]
    settings = "\n".join(f"{key}: {value}" for key, value in shared_settings(sweep).items())
    blocks += [
        wr.H1("Settings"),
        *(wr.CodeBlock(text, language=None) for text in (sweep.command, settings)),
        *(wr.P(f"Made by {release}.") for release in sweep.releases),
    ]
    return wr.Report(
        project=_logger(sweep).project,
        entity=entity,
        title=sweep.title[:128],
        description=f"{len(sweep.points)} points of muascc-evaluate",
        blocks=blocks,
    )


def save_report(sweep: Sweep, entity: str | None) -> Path:
    """Write what would be published into the sweep's folder."""
    report = make_report(sweep, entity or _logger(sweep).entity or "")
    path = sweep.folder / "wandb-report.json"
    # wandb-workspaces has no public way to serialise; this is what its `save` sends.
    spec = report._to_model().model_dump_json(by_alias=True, exclude_none=True, indent=1)
    atomic.write_text(path, spec + "\n")
    return path


def publish_report(sweep: Sweep, entity: str | None) -> str:
    """Publish the report, or update the one that this folder published, and return its address."""
    logger, record = _logger(sweep), sweep.folder / _PUBLISHED
    if not is_logged_in():
        raise InputError(
            f"cannot publish, as {NOT_LOGGED_IN}. Upload any offline runs with "
            f"`{sync_command(sweep.folder)}`, and try again"
        )
    known = (
        read_versioned_json(record, FORMAT_VERSION).get("reports", {}) if record.exists() else {}
    )
    try:
        api = wandb.Api(timeout=TIMEOUT_S)
        report = make_report(sweep, entity or logger.entity or api.default_entity or "")
        place = f"{api.settings['base_url']} {report.entity}/{report.project}"
        report.id = known.get(place, "")
        address = report.save().url
    except InputError:
        raise
    # The client's errors share no class: some are its own, and some its transport's.
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        mend = f"; if the earlier Report was deleted, remove {record}" * bool(known)
        raise InputError(
            f"W&B did not take the report ({cause}); "
            f"check that you are logged in, and that you may write to its project{mend}"
        ) from error
    write_versioned_json(record, FORMAT_VERSION, {"reports": known | {place: report.id}})
    return address


def _logger(sweep: Sweep) -> LoggerSettings:
    if sweep.logger is None:
        raise InputError(
            f"the sweep in {sweep.folder} ran with logger=none, so W&B has no runs to report on; "
            "run it again without that, which keeps its finished points"
        )
    if sweep.made_by is None:
        raise InputError(
            f"the sweep in {sweep.folder} was logged before release 0.3, so its W&B runs have no "
            "curves to report on; run it again"
        )
    return sweep.logger


def _curve_plots(sweep: Sweep) -> list[Any]:
    """Each score against the swept number, with a line for each scheme; or else a bar for each."""
    x = choose_x(sweep)
    titles = {}
    for column, metric in scores_of(sweep).items():
        titles[column] = metric.name
        titles[simulated(column)] = f"Simulated: {metric.name}"
    logged = {name for result in sweep.results for name in result.estimates}
    titles = {name: title for name, title in titles.items() if name in logged}
    grouped: dict[str, Any] = {
        "groupby": wr.Config(CURVE_KEY),
        "groupby_aggfunc": "mean",
        "groupby_rangefunc": "none",
        "aggregate": True,
    }
    if x is None:
        return [wr.BarPlot(title=title, metrics=[y], **grouped) for y, title in titles.items()]
    plots = [
        wr.LinePlot(title=title, x=swept_key(x), y=[y], title_x=key_name(x), **grouped)
        for y, title in titles.items()
    ]
    pair = region_pair(sweep)
    if x in WEIGHT_KEYS and pair:
        across, up = pair
        plots.append(wr.LinePlot(title="The achievable region", x=across, y=[up], **grouped))
    return plots


def _grid(sweep: Sweep, job_type: str, panels: list[Any], title: str | None = None) -> wr.PanelGrid:
    """With the `title` of one of the report's panels, it has that one's runs, grouped as curves."""
    group = group_name(_logger(sweep), sweep.folder)
    terms = [
        expr.Metric("Group") == group,
        expr.Metric("JobType") == job_type,
        expr.Config(SWEEP_KEY) == sweep_digest(sweep),
    ]
    if title:
        terms.append(expr.Config(PANEL_KEY) == title)
    groupby = [] if title is None else [f"config.{CURVE_KEY}"]
    # A run set that names no project takes the report's, without asking the server.
    runs = wr.Runset(name=job_type, filters=expr.And(*terms), groupby=groupby)
    across = 1 if job_type == SUMMARY_JOB or len(panels) == 1 else 2
    for number, panel in enumerate(panels):
        row, column = divmod(number, across)
        panel.layout = wr.Layout(x=column * 24 // across, y=row * 12, w=24 // across, h=12)
    return wr.PanelGrid(runsets=[runs], panels=panels)
