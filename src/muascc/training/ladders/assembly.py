"""Joins the rungs' files into tables, with a record of where they came from."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from muascc.distortion.loading import SHIPPED, load_table, shipped_tables
from muascc.distortion.table import DistortionTable, Rung
from muascc.errors import InputError
from muascc.measuring.measure import versions
from muascc.tasks.built_in import Classification
from muascc.tasks.metrics import ACCURACY
from muascc.training.ladders.base import Ladder
from muascc.training.ladders.features import FeatureLadder
from muascc.training.probe.callback import receivers_file
from muascc.training.probe.module import RUNG_FILE
from muascc.training.setup import Setup

TABLE_FILE, PICTURES_FILE = "table.json", "pictures.json"


def missing_rungs(ladder: Ladder) -> list[int]:
    """The rungs that have not been probed yet."""
    return sorted(rung for rung, probe in ladder.probes.items() if not ladder.store.is_done(probe))


def provenance(setup: Setup, out_dir: Path, config: dict[str, Any]) -> dict[str, Any]:
    """What a table in `out_dir`, measured with `config`, says of its origin."""
    store = setup.store
    return setup.data.provenance() | {
        "config": config | {"precision": setup.runtime.precision},
        "versions": versions(),
        "classifier": store.summary(setup.classifier)
        | {"weights": store.reference(setup.classifier, out_dir)},
    }


def assemble(
    ladder: Ladder, features: FeatureLadder | None, out_dir: Path
) -> dict[str, DistortionTable]:
    """The tables of a finished ladder by their files, naming weights as seen from `out_dir`."""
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
        part = load_table(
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
    origin = provenance(ladder, out_dir, config) | {"split": recipe.probe.split}
    return DistortionTable(
        {task: tuple(rungs) for task, rungs in ladders.items()},
        part.image_size,
        part.metric,
        origin,
        label=ladder.label,
        baselines=_shipped_baselines(ladder.data.describe()) if ladder.label else None,
    )


def _shipped_baselines(data: dict[str, Any]) -> str | None:
    """A shipped table whose baselines were measured on these very images."""
    for name in shipped_tables():
        if (SHIPPED / name / "hevc.json").is_file() and load_table(f"{name}/hevc").provenance[
            "data"
        ] == data:
            return name
    return None
