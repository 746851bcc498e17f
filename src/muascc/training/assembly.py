"""Joins the rungs' files into table.json, with a record of where they came from."""

from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from muascc.distortion.loading import load_table
from muascc.distortion.table import TASKS, DistortionTable, Rung
from muascc.errors import InputError
from muascc.training.ladder import RUNG_FILE, Ladder

_LIBRARIES = ("muascc", "torch", "pytorch-lightning", "compressai", "constriction", "timm")


def missing_rungs(ladder: Ladder) -> list[int]:
    """The rungs that have not been probed yet."""
    return sorted(rung for rung, probe in ladder.probes.items() if not ladder.store.is_done(probe))


def provenance(ladder: Ladder, out_dir: Path, config: dict[str, Any]) -> dict[str, Any]:
    """What a table in `out_dir`, measured with `config`, says of its origin."""
    store = ladder.store
    return {
        "data": ladder.data.describe(),
        "data_settings": {
            key: getattr(ladder.data, key)
            for key in ("crops_per_region", "test_fraction")
            if hasattr(ladder.data, key)
        },
        "split": "fit",
        "classes": ladder.data.classes,
        "config": config | {"precision": ladder.runtime.precision},
        "versions": {library: version(library) for library in _LIBRARIES},
        "classifier": store.summary(ladder.classifier)
        | {"weights": store.reference(ladder.classifier, out_dir)},
    }


def assemble(ladder: Ladder, out_dir: Path) -> DistortionTable:
    """The table of a finished ladder, naming its weights as seen from `out_dir`."""
    if missing := ",".join(map(str, missing_rungs(ladder))):
        raise InputError(
            f"the ladder in {out_dir} lacks rung(s) {missing} of 0 to {len(ladder.probes) - 1}; "
            f"train them with -m rung={missing}, or run the command again without stage=table"
        )
    store = ladder.store
    ladders: dict[str, list[Rung]] = {task: [] for task in TASKS}
    for number, probe in ladder.probes.items():
        store.verify(probe)
        part = load_table(store.folder(probe) / RUNG_FILE)
        details = {
            "name": f"rung-{number:02}",
            "lambda": store.summary(ladder.codecs[number])["lambda"],
            "weights": {
                "codec": store.reference(ladder.codecs[number], out_dir),
                "semantic": store.reference(ladder.semantics[number], out_dir),
            },
        }
        for task, (rung,) in part.ladders.items():
            ladders[task].append(replace(rung, details=details | dict(rung.details)))
    return DistortionTable(
        {task: tuple(rungs) for task, rungs in ladders.items()},
        part.image_size,
        part.metric,
        provenance(ladder, out_dir, asdict(ladder.recipe)) | {"split": ladder.recipe.probe.split},
    )
