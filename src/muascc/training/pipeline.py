"""What `train.py` does: run the stages that are asked for and missing, then write the tables."""

import logging
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Any

from muascc.data.module import ImageDataModule
from muascc.distortion.loading import load_table
from muascc.distortion.table import DistortionTable
from muascc.distortion.table_json import save_table
from muascc.errors import InputError
from muascc.storage.ownership import set_aside
from muascc.training.engine.run_folder import check_settings
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import Stage, StageStore
from muascc.training.ladders.assembly import TABLE_FILE, assemble, missing_rungs
from muascc.training.ladders.base import Ladder
from muascc.training.ladders.features import FeatureLadder
from muascc.training.ladders.hyperprior import HyperpriorLadder
from muascc.training.ladders.variable_rate import VariableRateLadder
from muascc.training.recipe import Recipe

log = logging.getLogger(__name__)


def make_ladder(
    recipe: Recipe, data: ImageDataModule, runtime: Runtime, store: StageStore
) -> Ladder:
    """The kind of ladder that `recipe` asks for."""
    kind = VariableRateLadder if recipe.variable_rate else HyperpriorLadder
    return kind(recipe, data, runtime, store)


def binding_settings(ladder: Ladder) -> dict[str, Any]:
    """The settings that a folder is bound to: all that decide its codec and classifiers."""
    settings = asdict(ladder.recipe) | ladder.common
    settings["trainer"] = {"precision": settings.pop("precision")}
    settings["semantic"] = ladder.recipe.semantic.stored
    # Budgets and features are measured on top of the weights, and may be changed afterwards.
    unbound = ["codec", "ladder"] if ladder.recipe.variable_rate else ["variable_rate"]
    return {k: v for k, v in settings.items() if k not in ("probe", "features", *unbound)}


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
    """What rungs need before they can train side by side, and the features, which are quick."""
    features = _features(ladder)
    return [*ladder.shared_stages(), *(features.probes if features else ())]


def train_rungs(ladder: Ladder, rungs: list[int]) -> None:
    """Train and probe `rungs`."""
    ladder.store.ensure([*shared_stages(ladder), *ladder.rung_stages(rungs)])


def write_table(ladder: Ladder, out_dir: Path, must_be_complete: bool) -> Path | None:
    """Write the tables if every rung is in, and return the main one's path."""
    if not must_be_complete and (missing := missing_rungs(ladder)):
        log.info("The table still waits for rung(s) %s", ", ".join(map(str, missing)))
        return None
    tables = assemble(ladder, _features(ladder), out_dir)
    ladder.export(out_dir)
    # The main one comes last, as it marks a finished folder.
    for name in sorted(tables, key=lambda name: name == TABLE_FILE):
        if _is_a_strangers(out_dir / name, tables[name]):
            set_aside(out_dir, [name])
        save_table(tables[name], out_dir / name)
        log.info("Wrote %s", out_dir / name)
    return out_dir / TABLE_FILE


def _is_a_strangers(path: Path, table: DistortionTable) -> bool:
    """Whether a file is there that this folder's training did not write."""
    try:
        held = load_table(path).provenance if path.exists() else table.provenance
    except InputError:
        return True
    return held.get("classifier") != table.provenance["classifier"]


def validation_distortion(ladder: Ladder, rungs: list[int]) -> float:
    """The objective for a search: the mean of 1 − MS-SSIM and the error rate over `rungs`."""
    return fmean(1 - sum(ladder.validation_scores(rung)) / 2 for rung in rungs)


def _features(ladder: Ladder) -> FeatureLadder | None:
    return FeatureLadder(ladder, ladder.recipe.features) if ladder.recipe.features else None
