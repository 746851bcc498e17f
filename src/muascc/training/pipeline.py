"""What `train.py` does: run the stages that are asked for and missing, then write the tables."""

import logging
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from muascc.data.module import ImageDataModule
from muascc.distortion.digital import DistortionTable
from muascc.distortion.loading import SHIPPED, load_digital_table, shipped_tables
from muascc.distortion.rung import Rung
from muascc.errors import InputError
from muascc.measuring import table_file
from muascc.measuring.smoothing import best_at_each_length, smoothed
from muascc.models.metrics import metric_name
from muascc.storage.digests import run_key
from muascc.tasks.built_in import Classification
from muascc.tasks.metrics import ACCURACY, TASKS
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import Stage, StageStore
from muascc.training.ladders.base import Ladder
from muascc.training.ladders.hyperprior import HyperpriorLadder
from muascc.training.ladders.user_codec import UserCodecLadder
from muascc.training.ladders.variable_rate import VariableRateLadder
from muascc.training.recipe import Recipe

TABLE_FILE, PICTURES_FILE = "table.json", "pictures.json"

log = logging.getLogger(__name__)


def make_ladder(
    recipe: Recipe, data: ImageDataModule, runtime: Runtime, store: StageStore
) -> Ladder:
    """The kind of ladder that `recipe` asks for."""
    if recipe.variable_rate:
        return VariableRateLadder(recipe, data, runtime, store)
    if recipe.codec.model is not None:
        return UserCodecLadder(recipe, data, runtime, store)
    return HyperpriorLadder(recipe, data, runtime, store)


def binding_settings(ladder: Ladder) -> dict[str, Any]:
    """The settings that a folder is bound to: all that decide its codec and classifiers."""
    settings = asdict(ladder.recipe) | ladder.common
    settings["trainer"] = {"precision": settings.pop("precision")}
    settings["codec"] = ladder.codec_settings
    settings["semantic"] = ladder.recipe.semantic.stored
    # Budgets and features are measured on top of the weights, and may be changed afterwards.
    unbound = ["codec", "ladder"] if ladder.recipe.variable_rate else ["variable_rate"]
    unbound += ["probe", "features", "raw_rungs"]
    return {key: value for key, value in settings.items() if key not in unbound}


def shared_stages(ladder: Ladder) -> list[Stage]:
    """What rungs need before they can train side by side, and the features, which are quick."""
    feature_probes = ladder.features.probes if ladder.features else []
    return [*ladder.shared, *(probe.stage for probe in feature_probes)]


def train_rungs(ladder: Ladder, rungs: list[int]) -> None:
    """Train and probe `rungs`. The codecs come first, since other jobs may wait for them."""
    codecs = [ladder.codecs[rung] for rung in rungs]
    semantics = [ladder.semantics[rung] for rung in rungs]
    probes = [ladder.probes[rung].stage for rung in rungs]
    ladder.store.ensure([*shared_stages(ladder), *codecs, *semantics, *probes])


def write_table(ladder: Ladder, out_dir: Path, must_be_complete: bool) -> Path | None:
    """Write the tables if every rung is in, and return the main one's path."""
    is_done = ladder.store.is_done
    missing = sorted(rung for rung, probe in ladder.probes.items() if not is_done(probe.stage))
    listed = ",".join(map(str, missing))
    if missing and not must_be_complete:
        log.info("The table still waits for rung(s) %s", listed)
        return None
    if missing:
        raise InputError(
            f"the ladder in {out_dir} lacks rung(s) {listed} of 0 to {len(ladder.probes) - 1}; "
            f"train them with -m rung={listed}, or run the command again without stage=table"
        )
    if ladder.features and not all(is_done(probe.stage) for probe in ladder.features.probes):
        raise InputError(
            f"the features in {out_dir} are not measured; run the command without stage=table"
        )
    tables = _raw_tables(ladder, out_dir)
    ladder.export(out_dir)
    for name, table in tables.items():
        if not ladder.recipe.raw_rungs:
            table = smoothed_table(table)
        table_file.write_table(table, out_dir / name, run_key(binding_settings(ladder)))
    return out_dir / TABLE_FILE


def smoothed_table(table: DistortionTable) -> DistortionTable:
    """A trained table with smooth ladders. Each is one family: a codec's pictures, or features."""
    ladders = {}
    for task, rungs in table.ladders.items():
        ladders[task] = tuple(smoothed(task, rungs, table.metric_of(task) == ACCURACY))
    return replace(table, ladders=ladders)


def validation_distortion(ladder: Ladder, rungs: list[int]) -> float:
    """The objective for a search: the mean of 1 − MS-SSIM and the error rate over `rungs`."""
    similarity = fmean(ladder.store.summary(ladder.codecs[rung])["val_ms_ssim"] for rung in rungs)
    accuracy = fmean(ladder.store.summary(ladder.semantics[rung])["val_accuracy"] for rung in rungs)
    return 1 - (similarity + accuracy) / 2


def _raw_tables(ladder: Ladder, out_dir: Path) -> dict[str, DistortionTable]:
    """The tables by their files. The main one comes last, as it marks a finished folder."""
    unused = "codec" if ladder.recipe.variable_rate else None
    recipe = asdict(ladder.recipe) | {"codec": ladder.codec_settings}
    config = {key: part for key, part in recipe.items() if part is not None and key != unused}
    side = ladder.data.image_size
    first, *others = ladder.receivers
    main = DistortionTable(
        _ladders(ladder, first, out_dir),
        image_size=(side, side),
        metric=metric_name(side),
        provenance=ladder.provenance(out_dir, config) | {"split": ladder.recipe.probe.split},
        label=ladder.label,
        baselines=_shipped_baselines(ladder.data.describe()) if ladder.label else None,
    )
    tables = {}
    for receiver in others:
        tables[f"{receiver.replace('_', '-')}.json"] = replace(
            main, ladders=_ladders(ladder, receiver, out_dir), label=f"{main.label}, reading on"
        )
    if ladder.features is None:
        return tables | {TABLE_FILE: main}
    ladders = {**main.ladders, Classification.name: ladder.features.rungs(out_dir)}
    mixed = replace(main, ladders=ladders, label=f"{main.label or 'MU-ASCC'} + features")
    return tables | {PICTURES_FILE: main, TABLE_FILE: mixed}


def _ladders(ladder: Ladder, receiver: str, out_dir: Path) -> dict[str, tuple[Rung, ...]]:
    ladders = {}
    for task in TASKS:
        rungs = [ladder.rung(number, task, receiver, out_dir) for number in ladder.probes]
        # Rungs of a user-defined codec may end at one length, such as its shortest.
        ladders[task] = tuple(best_at_each_length(rungs))
    return ladders


def _shipped_baselines(data: dict[str, Any]) -> str | None:
    """A shipped table whose baselines were measured on these very images."""
    for name in shipped_tables():
        path = SHIPPED / name / "hevc.json"
        if path.is_file() and load_digital_table(path).provenance["data"] == data:
            return name
    return None
