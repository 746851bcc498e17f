"""What muascc-send records in W&B: a run for each curve, and one with the table and figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import wandb

from muascc.evaluation.store.sweep_folder import FIGURES, LoggerSettings
from muascc.reporting.figures.send import by_form
from muascc.reporting.tracker.runs import RESULTS_KEY, SUMMARY_JOB, figure_key, table_of
from muascc.reporting.tracker.tracking import tracked_run
from muascc.simulation.send.settings import LinkRow, LinkSettings
from muascc.storage.made_by import made_now
from muascc.system.best_effort import best_effort_logging

CURVE_JOB = "send"


def log_link(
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
    along, held = ("snr_db", "bandwidth_ratio")[:: 1 if len(settings.snr_db) > 1 else -1]
    config: Mapping[str, Any] = vars(settings) | {
        "metric": list(rows[0].metrics),
        "made_by": made_now(),
    }
    for form, own in by_form(rows).items():
        for codec, value in dict.fromkeys((row.codec, row[held]) for row in own):
            chosen = {**config, "codec": codec, held: value, "ms_ssim_form": form}
            name = f"{codec}, {held}={value:.4g}"
            with tracked_run(logger, folder, name, CURVE_JOB, chosen, brief=True) as run:
                _log_curve(run, along, [r for r in own if (r.codec, r[held]) == (codec, value)])
    with tracked_run(logger, folder, "summary", SUMMARY_JOB, config) as run, best_effort_logging():
        files = [folder / FIGURES / f"{name}.png" for name in figures]
        if logger.pictures:
            files += views
        images = {figure_key(file.stem): wandb.Image(file) for file in files}
        run.log({RESULTS_KEY: table_of([row.cells() for row in rows]), **images})


@best_effort_logging()
def _log_curve(run: wandb.Run, along: str, rows: Sequence[LinkRow]) -> None:
    run.define_metric("*", step_metric=along)
    for row in rows:
        run.log({key: x for key, x in row.cells().items() if isinstance(x, int | float)})
