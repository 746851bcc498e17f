"""Turns HEVC's scores into two distortion tables: the paper's form, and the strongest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from muascc.distortion.curves import MeasuredCurve
from muascc.distortion.table import DistortionTable, Rung
from muascc.models.metrics import metric_name
from muascc.training.baselines.estimates import all_or_nothing, paired_mean
from muascc.training.baselines.hevc import HevcStages
from muascc.training.baselines.receivers import CLEAN, TUNED
from muascc.training.baselines.scoring import stored_scores
from muascc.training.stages import Stage

# The curve has a closed form, so the points cost nothing but their room in the file.
_BERS = (0.0, *(float(f"{ber:.4g}") for ber in 10 ** np.arange(-9, -0.4, 0.2)), 0.5)

Columns = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class _Level:
    """The scores at one budget or quality, at the nearest one that has every image, and lost."""

    scores: Columns
    companion: Columns
    lost: Columns

    def mean(self, kind: str) -> float:
        return float(paired_mean(self.scores[kind], self.companion[kind])[0])

    def curve(self, kind: str) -> MeasuredCurve:
        own, companion = (
            all_or_nothing(level[kind], self.lost[kind][: len(level[kind])], level["bits"], _BERS)
            for level in (self.scores, self.companion)
        )
        means, errors = paired_mean(own, companion)
        return MeasuredCurve(_BERS, tuple(means), tuple(errors))


def hevc_tables(
    stages: HevcStages, out_dir: Path, provenance: Mapping[str, Any]
) -> tuple[DistortionTable, DistortionTable]:
    """The paper's form and the strongest, naming their weights as seen from `out_dir`."""
    store, side = stages.ladder.store, stages.ladder.data.image_size

    def rungs(level: _Level, bits: float, classifier: str, **details: Any) -> dict[str, Rung]:
        details["images"] = len(level.scores["bits"])
        semantic = details | {
            "tuned": classifier == TUNED,
            "untuned_error": level.mean(CLEAN),
            "weights": {"classifier": store.reference(stages.classifiers[classifier], out_dir)},
        }
        return {
            "data": Rung.fitted(bits, level.curve("data"), details),
            "semantic": Rung.fitted(bits, level.curve(classifier), semantic),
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
        for budget, level in zip(stages.budgets, _levels(stages, stages.budgeted), strict=True)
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
        for crf, level in zip(stages.qualities, _levels(stages, stages.fixed), strict=True)
    ]
    ladders = {task: tuple(pair[task] for pair in budgeted) for task in ("data", "semantic")}
    paper = DistortionTable(ladders, (side, side), metric_name(side), provenance)
    best = {task: _strongest([pair[task] for pair in fixed], ladders[task]) for task in ladders}
    return paper, replace(paper, ladders=best)


def _levels(stages: HevcStages, stage: Stage) -> list[_Level]:
    scores = stored_scores(stages.ladder, stage)
    (lost,) = stored_scores(stages.ladder, stages.lost)
    whole = [n for n, level in enumerate(scores) if len(level["bits"]) == len(lost["data"])]
    return [
        _Level(level, scores[min(whole, key=lambda other: abs(other - number))], lost)
        for number, level in enumerate(scores)
    ]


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
