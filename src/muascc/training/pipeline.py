"""What `train.py` does: run the stages that are asked for and missing, then write the table."""

import logging
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

from muascc.distortion.loading import load_table
from muascc.distortion.table_json import save_table
from muascc.errors import InputError
from muascc.training.assembly import assemble, missing_rungs
from muascc.training.ladder import Ladder
from muascc.training.run_folder import check_settings
from muascc.training.stages import Stage

TABLE_FILE = "table.json"

log = logging.getLogger(__name__)


def binding_settings(ladder: Ladder) -> dict[str, Any]:
    """The settings that a folder is bound to: all that decide its weights."""
    settings = asdict(ladder.recipe) | ladder.common
    settings["trainer"] = {"precision": settings.pop("precision")}
    settings["semantic"] = ladder.recipe.semantic.stored
    del settings["probe"]
    return settings


def check_folder(ladder: Ladder, out_dir: Path) -> None:
    """Refuse a folder that holds other settings, or a table that is damaged or not ours."""
    ours = check_settings(out_dir, "ladder", binding_settings(ladder))
    table = out_dir / TABLE_FILE
    if not table.exists():
        return
    if not ours:
        raise InputError(f"{table} was not trained in this folder; give another out_dir")
    try:
        load_table(table)
    except InputError as error:
        raise InputError(f"{error}. Delete it, and it is put together again") from error


def shared_stages(ladder: Ladder) -> list[Stage]:
    """What rungs need before they can train side by side."""
    settings = ladder.recipe.ladder
    anchor = [] if settings.start == "scratch" else [ladder.codecs[settings.anchor_rung]]
    return [*anchor, ladder.classifier]


def train_rungs(ladder: Ladder, rungs: list[int]) -> None:
    """Train and probe `rungs`. Those that others wait for come first."""
    by_kind = [
        stages[rung]
        for stages in (ladder.codecs, ladder.semantics, ladder.probes)
        for rung in rungs
    ]
    ladder.store.ensure([*shared_stages(ladder), *by_kind])


def write_table(ladder: Ladder, out_dir: Path, must_be_complete: bool) -> Path | None:
    """Write the table if every rung is in, and return its path."""
    if not must_be_complete and (missing := missing_rungs(ladder)):
        log.info("The table still waits for rung(s) %s", ", ".join(map(str, missing)))
        return None
    path = out_dir / TABLE_FILE
    save_table(assemble(ladder, out_dir), path)
    log.info("Wrote %s", path)
    return path


def validation_distortion(ladder: Ladder, rungs: list[int]) -> float:
    """The objective for a search: the mean of 1 − MS-SSIM and the error rate over `rungs`."""
    summary = ladder.store.summary
    return fmean(
        1
        - (summary(ladder.codecs[n])["val_ms_ssim"] + summary(ladder.semantics[n])["val_accuracy"])
        / 2
        for n in rungs
    )
