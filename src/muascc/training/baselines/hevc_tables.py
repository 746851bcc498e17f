"""Turns HEVC's scores into two distortion tables: the paper's form, and the strongest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from muascc.distortion.table import DistortionTable, Rung, RungCodec
from muascc.models.metrics import metric_name
from muascc.training.baselines.hevc import HevcStages
from muascc.training.baselines.levels import Level, stored_levels
from muascc.training.baselines.receivers import CLEAN, TUNED


def hevc_tables(
    stages: HevcStages, out_dir: Path, provenance: Mapping[str, Any]
) -> tuple[DistortionTable, DistortionTable]:
    """The paper's form and the strongest, naming their weights as seen from `out_dir`."""
    store, side = stages.bench.store, stages.bench.data.image_size

    def rungs(level: Level, bits: float, classifier: str, **details: Any) -> dict[str, Rung]:
        crf = {"crf": details["crf"]} if "crf" in details else {}
        codec = RungCodec("hevc", "lose", budget=not crf, arguments=crf)
        details |= {
            "images": len(level.scores["bits"]),
            "weights": {"mean_image": provenance["mean_image"]},
        }
        semantic = details | {
            "tuned": classifier == TUNED,
            "untuned_error": level.mean(CLEAN),
            "weights": details["weights"]
            | {"classifier": store.reference(stages.classifiers[classifier], out_dir)},
        }
        return {
            "data": Rung.fitted(bits, level.curve("data"), details, codec),
            "semantic": Rung.fitted(bits, level.curve(classifier), semantic, codec),
        }

    budgeted = [
        rungs(
            level,
            budget,
            CLEAN,
            name=f"bpg-{budget}",
            form="budget",
            mean_bits=level.mean("bits"),
            unsent_share=fmean(bits == 0 for bits in level.scores["bits"]),
        )
        for budget, level in zip(
            stages.budgets, stored_levels(stages.bench, stages.budgeted, stages.lost), strict=True
        )
    ]
    fixed = [
        rungs(
            level,
            level.mean("bits"),
            min((TUNED, CLEAN), key=level.mean),
            name=f"crf-{crf}",
            form="fixed_quality",
            crf=crf,
        )
        for crf, level in zip(
            stages.qualities, stored_levels(stages.bench, stages.fixed, stages.lost), strict=True
        )
    ]
    ladders = {task: tuple(pair[task] for pair in budgeted) for task in ("data", "semantic")}
    paper = DistortionTable(ladders, (side, side), metric_name(side), provenance)
    best = {task: _strongest([pair[task] for pair in fixed], ladders[task]) for task in ladders}
    return paper, replace(paper, ladders=best)


def _strongest(fixed: Sequence[Rung], budgeted: Sequence[Rung]) -> tuple[Rung, ...]:
    """The fixed qualities, and each budget that beats all those no longer than itself."""
    better = [
        rung
        for rung in budgeted
        if rung.details["unsent_share"] < 1
        and all(
            rung.clean_distortion < f.clean_distortion
            for f in fixed
            if f.source_bits <= rung.source_bits
        )
    ]
    # On tiny images two qualities can have the same mean length.
    return tuple({rung.source_bits: rung for rung in (*fixed, *better)}.values())
