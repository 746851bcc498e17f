"""A sweep's report as a W&B Report, over the runs that `wandb_runs` has logged."""

from pathlib import Path
from typing import Any

import wandb
import wandb_workspaces.reports.v2 as wr
from wandb_workspaces import expr

from muascc import atomic
from muascc.errors import InputError
from muascc.reporting.figures.curves import ACCURACY, MS_SSIM, QUANTITIES
from muascc.reporting.report import FIGURE_NAMES, shared_settings
from muascc.reporting.series import WEIGHT_KEYS, axis_label, choose_x, score
from muascc.reporting.sweep_folder import FIGURES, Sweep
from muascc.reporting.tracking import has_credentials, sync_command
from muascc.reporting.wandb_runs import (
    OBJECTIVE_KEY,
    PICTURES_KEY,
    POINT_JOB,
    RESULTS_KEY,
    STEP_KEY,
    SUMMARY_JOB,
    figure_key,
    group_name,
)


def make_report(sweep: Sweep, entity: str) -> wr.Report:
    """The settings, the figures, the numbers and the pictures. Calls no server."""
    if not sweep.logger:
        raise InputError(
            f"the sweep in {sweep.folder} ran with logger=none, so W&B has no runs to report on; "
            "run it again without that, which keeps its finished points"
        )
    blocks: list[Any] = [wr.CodeBlock(sweep.command, language=None)]
    if failures := [f"{sweep.name(p)}: {p.error}" for p in sweep.points if p.error]:
        blocks += [wr.H1("Failed points"), wr.CodeBlock("\n".join(failures), language=None)]
    figures = [
        wr.MediaBrowser(media_keys=[figure_key(name)], num_columns=1)
        for name in FIGURE_NAMES
        if (sweep.folder / FIGURES / f"{name}.png").is_file()
    ]
    if figures:
        blocks += [wr.H1("Figures"), _grid(sweep, SUMMARY_JOB, figures)]
    if plots := _point_plots(sweep):
        blocks += [wr.H1("Grid points"), _grid(sweep, POINT_JOB, plots)]
    if any(point.pictures for point in sweep.points):
        pictures = wr.MediaBrowser(media_keys=[PICTURES_KEY])
        blocks += [wr.H1("Pictures as received"), _grid(sweep, POINT_JOB, [pictures])]
    numbers = wr.WeavePanelSummaryTable(table_name=RESULTS_KEY)
    settings = "\n".join(f"{key}: {value}" for key, value in shared_settings(sweep).items())
    blocks += [wr.H1("Numbers"), _grid(sweep, SUMMARY_JOB, [numbers])]
    blocks += [wr.H1("Settings"), wr.CodeBlock(settings, language=None)]
    return wr.Report(
        project=str(sweep.logger["project"]),
        entity=entity,
        title=sweep.title[:128],
        description=f"{len(sweep.points)} points of muascc-evaluate",
        blocks=blocks,
    )


def save_report(sweep: Sweep, entity: str | None) -> Path:
    """Write what would be published into the sweep's folder."""
    report = make_report(sweep, entity or sweep.logger.get("entity") or "")
    path = sweep.folder / "wandb-report.json"
    # wandb-workspaces has no public way to serialise; this is what its `save` sends.
    spec = report._to_model().model_dump_json(by_alias=True, exclude_none=True, indent=1)
    atomic.write_text(path, spec + "\n")
    return path


def publish_report(sweep: Sweep, entity: str | None) -> str:
    """Publish the report, and return its address."""
    if not has_credentials():
        raise InputError(
            "publishing needs a W&B account; run `wandb login`, upload any offline runs with "
            f"`{sync_command(sweep.folder)}`, and try again"
        )
    try:
        entity = entity or sweep.logger.get("entity") or wandb.Api().default_entity
        return make_report(sweep, entity or "").save().url
    except wandb.Error as error:
        raise InputError(f"W&B did not take the report: {error}") from error


def _point_plots(sweep: Sweep) -> list[Any]:
    def logged(name: str) -> bool:
        return any(score(point, name) for point in sweep.points)

    plots: list[Any] = []
    if x := choose_x(sweep):
        plots += [
            wr.ScatterPlot(
                title=f"{name} against {axis_label(x)}", x=wr.Config(x), y=wr.SummaryMetric(name)
            )
            for quantity in QUANTITIES
            for name in (quantity.predicted, quantity.simulated)
            if logged(name)
        ]
    pair = MS_SSIM.predicted, ACCURACY.predicted
    if any(key in sweep.swept for key in WEIGHT_KEYS) and all(map(logged, pair)):
        across, up = map(wr.SummaryMetric, pair)
        plots.append(wr.ScatterPlot(title="The achievable region", x=across, y=up))
    if any(point.result and point.result["history"] for point in sweep.points):
        plots.append(wr.LinePlot(title="JRPB's convergence", x=STEP_KEY, y=[OBJECTIVE_KEY]))
    return plots


def _grid(sweep: Sweep, job_type: str, panels: list[Any]) -> wr.PanelGrid:
    # A run set that names no project takes the report's, without asking the server.
    group = group_name(sweep.logger, sweep.folder)
    filters = expr.And(expr.Metric("Group") == group, expr.Metric("JobType") == job_type)
    across = 1 if job_type == SUMMARY_JOB or len(panels) == 1 else 2
    for number, panel in enumerate(panels):
        row, column = divmod(number, across)
        panel.layout = wr.Layout(x=column * 24 // across, y=row * 12, w=24 // across, h=12)
    return wr.PanelGrid(runsets=[wr.Runset(name=job_type, filters=filters)], panels=panels)
