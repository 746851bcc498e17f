"""The stages that measure HEVC, within budgets and at fixed qualities, and its two tables.

The strongest table also keeps each budget that beats all fixed qualities of no greater length. A
rung's `details.form` is `budget` or `fixed_quality`; the latter are HEVC's rate-distortion curve. A
rung also records `mean_bits`, and the `unsent_share` of images that fit at no quality.

An image of B bits has the distortion (1 − BER)^B D_clean + (1 − (1 − BER)^B) D_lost, and a measured
curve is the mean of this over the images.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from muascc.codecs.digital import ByteCodec, Hevc
from muascc.distortion.table import DistortionTable, Rung, RungCodec, Table
from muascc.measuring.driver import Level, on_subset
from muascc.measuring.rungs import RungScores, task_ladder
from muascc.measuring.smoothing import best_at_each_length
from muascc.models.baselines.hevc_codec import RememberingHevcCodec, StrongHevc
from muascc.training.baselines import receivers
from muascc.training.baselines.receivers import (
    CLEAN,
    TUNED,
    score_levels,
    score_stage,
    stored_scores,
)
from muascc.training.baselines.recipe import BaselineSettings
from muascc.training.engine.stages import Stage, Summary
from muascc.training.setup import Setup


class HevcStages:
    """HEVC's stages on one setup's data and clean classifier.

    Attributes:
        budgets: the bits that each pair of a code rate and a bandwidth ratio carries, rising.
        classifiers: the stages of the clean and of the tuned classifier.
        mean_image: the stage of what is shown for a lost image.
        lost, budgeted, fixed: the stages that score the mean image, the budgets, the qualities.
    """

    def __init__(self, setup: Setup, settings: BaselineSettings) -> None:
        self.setup, self.settings = setup, settings
        self.qualities = list(settings.hevc.qualities)
        self.budgets = sorted({b for r in settings.bandwidth_ratios for b in self._budgets_at(r)})
        tuned = receivers.tuning_stage(
            setup,
            "hevc",
            settings.tuning,
            lambda: receivers.RandomRung([Hevc(StrongHevc(crf)) for crf in self.qualities]),
            {"qualities": self.qualities},
        )
        self.classifiers = {CLEAN: setup.classifier, TUNED: tuned}
        self.mean_image = receivers.mean_image_stage(setup)
        self.lost = receivers.loss_stage(setup, "hevc", self.classifiers)
        self._main_budgets = self._budgets_at(settings.main)
        self.budgeted = Stage(
            "hevc-budgets",
            {"budgets": self.budgets, "subset": settings.subset, "main": self._main_budgets},
            self._score_budgets,
            (setup.classifier, self.mean_image),
        )
        rates = settings.hevc.main_code_rates
        self._main_bits = [rate * self._uses(settings.main) for rate in (rates[0], rates[-1])]
        self.fixed = Stage(
            "hevc-qualities",
            {"qualities": self.qualities, "subset": settings.subset, "main": self._main_bits},
            self._score_qualities,
            (setup.classifier, tuned, self.mean_image),
        )

    @property
    def goals(self) -> list[Stage]:
        return [self.budgeted, self.fixed, self.lost]

    def _uses(self, ratio: float) -> float:
        """T, at the smaller of its exact and its rounded value, so that a budget fits either."""
        uses = ratio * 3 * self.setup.data.image_size**2
        return min(uses, round(uses))

    def _budgets_at(self, ratio: float) -> list[int]:
        return [math.floor(rate * self._uses(ratio)) for rate in self.settings.hevc.code_rates]

    def _score_budgets(self, folder: Path, seed: int) -> Summary:
        codec, shown = RememberingHevcCodec(), receivers.mean_image(self.setup)
        levels = [Level(ByteCodec(codec, bits, fallback=shown)) for bits in self.budgets]
        main = [self.budgets.index(budget) for budget in self._main_budgets]
        levels = on_subset(levels, self.settings.subset, main)
        return score_stage(self.setup, folder, levels, {CLEAN: self.setup.classifier})

    def _score_qualities(self, folder: Path, seed: int) -> Summary:
        """The main qualities are those whose mean length is in the main range, or the nearest."""
        subset = self.settings.subset
        levels = [Level(Hevc(StrongHevc(crf))) for crf in self.qualities]
        scores = score_levels(self.setup, folder, on_subset(levels, subset, ()), self.classifiers)
        low, high = self._main_bits
        lengths = [fmean(columns["bits"][:subset]) for columns in scores]
        distances = [max(low - bits, bits - high, 0) for bits in lengths]
        main = [place for place, distance in enumerate(distances) if distance == min(distances)]
        return score_stage(self.setup, folder, on_subset(levels, subset, main), self.classifiers)

    def tables(self, out_dir: Path, provenance: Mapping[str, Any]) -> list[Table]:
        """The paper's form and the strongest, naming their weights as seen from `out_dir`."""
        heads = dict(reversed(self.classifiers.items()))
        context = receivers.table_context(self.setup, out_dir, provenance, heads)
        (lost,) = stored_scores(self.setup, self.lost)
        budgets = []
        for bits, scores in zip(
            self.budgets, stored_scores(self.setup, self.budgeted), strict=True
        ):
            codec = RungCodec("hevc", "lose", budget=True)
            details: dict[str, Any] = {"name": f"bpg-{bits}", "form": "budget"}
            budgets.append(RungScores(codec, bits, details=details, scores=[scores]))
        qualities = []
        for crf, scores in zip(self.qualities, stored_scores(self.setup, self.fixed), strict=True):
            codec = RungCodec("hevc", "lose", arguments={"crf": crf})
            details = {"name": f"crf-{crf}", "form": "fixed_quality", "crf": crf}
            qualities.append(RungScores(codec, details=details, scores=[scores]))
        paper = {}
        strongest = {}
        for task in context.tasks:
            paper[task] = task_ladder(task, budgets, lost, context)
            strongest[task] = _strongest(task_ladder(task, qualities, lost, context), paper[task])
        return [DistortionTable(ladders, **context.fields) for ladders in (paper, strongest)]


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
    return tuple(best_at_each_length([*fixed, *better]))
