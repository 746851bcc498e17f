"""What `train.py` does: run the stages that are asked for and missing, then write the tables."""

import logging
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from muascc.data.module import ImageDataModule
from muascc.distortion.loading import SHIPPED, load_digital_table, shipped_tables
from muascc.distortion.table import DistortionTable, Rung
from muascc.errors import InputError
from muascc.measuring import table_file
from muascc.measuring.smoothing import smoothed
from muascc.storage.digests import run_key
from muascc.tasks.built_in import Classification
from muascc.tasks.metrics import ACCURACY
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import Stage, StageStore
from muascc.training.ladders.base import Ladder
from muascc.training.ladders.features import FeatureLadder
from muascc.training.ladders.hyperprior import HyperpriorLadder
from muascc.training.ladders.variable_rate import VariableRateLadder
from muascc.training.probe.callback import receivers_file
from muascc.training.probe.module import RUNG_FILE
from muascc.training.recipe import Recipe

TABLE_FILE, PICTURES_FILE = "table.json", "pictures.json"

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
    unbound += ["probe", "features", "raw_rungs"]
    return {key: value for key, value in settings.items() if key not in unbound}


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
        table = tables[name]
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
    return fmean(1 - sum(ladder.validation_scores(rung)) / 2 for rung in rungs)


def _features(ladder: Ladder) -> FeatureLadder | None:
    return FeatureLadder(ladder, ladder.recipe.features) if ladder.recipe.features else None


def missing_rungs(ladder: Ladder) -> list[int]:
    """The rungs that have not been probed yet."""
    return sorted(rung for rung, probe in ladder.probes.items() if not ladder.store.is_done(probe))


def assemble(
    ladder: Ladder, features: FeatureLadder | None, out_dir: Path
) -> dict[str, DistortionTable]:
    """The raw tables of a finished ladder by their files, naming weights as seen from `out_dir`."""
    if missing := ",".join(map(str, missing_rungs(ladder))):
        raise InputError(
            f"the ladder in {out_dir} lacks rung(s) {missing} of 0 to {len(ladder.probes) - 1}; "
            f"train them with -m rung={missing}, or run the command again without stage=table"
        )
    if features and not all(map(ladder.store.is_done, features.probes)):
        raise InputError(
            f"the features in {out_dir} are not measured; run the command without stage=table"
        )
    first, *others = ladder.receivers
    main = _table(ladder, first, out_dir)
    tables = {
        f"{receiver.replace('_', '-')}.json": replace(
            _table(ladder, receiver, out_dir), label=f"{main.label}, reading on"
        )
        for receiver in others
    }
    if features is None:
        return tables | {TABLE_FILE: main}
    ladders = {**main.ladders, Classification.name: features.rungs(out_dir)}
    mixed = replace(main, ladders=ladders, label=f"{main.label or 'MU-ASCC'} + features")
    return tables | {PICTURES_FILE: main, TABLE_FILE: mixed}


def _table(ladder: Ladder, receiver: str, out_dir: Path) -> DistortionTable:
    store, recipe = ladder.store, ladder.recipe
    ladders: dict[str, list[Rung]] = {}
    for number, probe in ladder.probes.items():
        store.verify(probe)
        part = load_digital_table(
            receivers_file(store.folder(probe) / RUNG_FILE, ladder.receivers, receiver)
        )
        for task, (rung,) in part.ladders.items():
            classifies = part.metric_of(task) == ACCURACY
            whole = ladder.completed(number, classifies, receiver, rung, out_dir)
            ladders.setdefault(task, []).append(whole)
    unused = "codec" if recipe.variable_rate else None
    config = {
        key: part for key, part in asdict(recipe).items() if part is not None and key != unused
    }
    origin = ladder.provenance(out_dir, config) | {"split": recipe.probe.split}
    return DistortionTable(
        {task: tuple(rungs) for task, rungs in ladders.items()},
        image_size=part.image_size,
        metric=part.metric,
        provenance=origin,
        label=ladder.label,
        baselines=_shipped_baselines(ladder.data.describe()) if ladder.label else None,
    )


def _shipped_baselines(data: dict[str, Any]) -> str | None:
    """A shipped table whose baselines were measured on these very images."""
    for name in shipped_tables():
        path = SHIPPED / name / "hevc.json"
        if path.is_file() and load_digital_table(path).provenance["data"] == data:
            return name
    return None
