"""Codecs that lose a picture to any error: scoring them at several levels, and their curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from muascc.distortion.curves import MeasuredCurve
from muascc.models.baselines.mean_image import MeanImage
from muascc.training.baselines.estimates import all_or_nothing, paired_mean
from muascc.training.baselines.receivers import load_classifiers, mean_image_stage
from muascc.training.baselines.scoring import Scores, judge, score_images, stored_scores
from muascc.training.bench import Bench
from muascc.training.engine.stages import Stage, Summary

# The curve has a closed form, so the points cost nothing but their room in the file.
_BERS = (0.0, *(float(f"{ber:.4g}") for ber in 10 ** np.arange(-9, -0.4, 0.2)), 0.5)

Columns = Mapping[str, Sequence[float]]
# A picture as it is decoded, and its stream's bits; None for one that does not fit.
Decoded = tuple[Tensor, int] | None
# For each of some images, what it becomes at each of some levels.
Coder = Callable[[Tensor, Sequence[int]], Sequence[Sequence[Decoded]]]


def score_levels(
    bench: Bench,
    folder: Path,
    code: Coder,
    count: int,
    classifiers: Mapping[str, Stage],
    subset: int | None,
    main: Callable[[Scores], Sequence[int]],
) -> Summary:
    """`score_images` for what `code` gives. An image that does not fit has 0 bits."""
    judges = load_classifiers(bench, classifiers)
    unsent = bench.store.network(MeanImage, mean_image_stage(bench)).pixels, 0

    def score(images: Tensor, labels: Tensor, first: int, levels: Sequence[int]) -> Scores:
        scores = []
        for coded in zip(*code(images, levels), strict=True):
            pictures, bits = zip(*(each or unsent for each in coded), strict=True)
            judged = judge(torch.stack(pictures).to(images.device), images, labels, judges)
            scores.append(judged | {"bits": list(bits)})
        return scores

    return score_images(bench, folder, score, count, subset, main)


@dataclass(frozen=True)
class Level:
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


def stored_levels(bench: Bench, scored: Stage, lost_stage: Stage) -> list[Level]:
    """What `score_levels` stored for a finished stage."""
    scores, (lost,) = stored_scores(bench, scored), stored_scores(bench, lost_stage)
    whole = [n for n, level in enumerate(scores) if len(level["bits"]) == len(lost["data"])]
    return [
        Level(level, scores[min(whole, key=lambda other: abs(other - number))], lost)
        for number, level in enumerate(scores)
    ]
