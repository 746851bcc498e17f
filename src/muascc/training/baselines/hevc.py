"""The stages that measure HEVC: within budgets as in the paper, and at fixed qualities."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import TypeVar

import torch
from torch import Tensor, nn

from muascc.models.baselines.hevc import BudgetCoder, HevcImage, encode_adaptive
from muascc.training.baselines import receivers
from muascc.training.baselines.levels import Decoded, score_levels
from muascc.training.baselines.receivers import CLEAN, TUNED
from muascc.training.baselines.recipe import BaselineSettings
from muascc.training.baselines.scoring import Scores
from muascc.training.bench import Bench
from muascc.training.engine.stages import Stage, Summary

Result = TypeVar("Result")


class RandomQuality(nn.Module):
    """Passes each image through HEVC at one of `qualities`."""

    def __init__(self, qualities: Sequence[int]) -> None:
        super().__init__()
        self.qualities = torch.tensor(qualities)

    def forward(self, images: Tensor) -> Tensor:
        drawn = self.qualities[torch.randint(len(self.qualities), (len(images),))].tolist()
        coded = _in_threads(encode_adaptive, images.cpu(), drawn)
        return torch.stack([image.decode() for image in coded]).to(images.device)


class HevcStages:
    """HEVC's stages on one bench's data and clean classifier.

    Attributes:
        budgets: the bits that each pair of a code rate and a bandwidth ratio carries, rising.
        classifiers: the stages of the clean and of the tuned classifier.
        mean_image: the stage of what is shown for a lost image.
        lost, budgeted, fixed: the stages that score the mean image, the budgets, the qualities.
    """

    def __init__(self, bench: Bench, settings: BaselineSettings) -> None:
        self.bench, self.settings = bench, settings
        self.qualities = list(settings.hevc.qualities)
        self.budgets = sorted({b for r in settings.bandwidth_ratios for b in self._budgets_at(r)})
        tuned = receivers.tuning_stage(
            bench,
            "hevc",
            settings.tuning,
            lambda: RandomQuality(self.qualities),
            {"qualities": self.qualities},
        )
        self.classifiers = {CLEAN: bench.classifier, TUNED: tuned}
        self.mean_image = receivers.mean_image_stage(bench)
        self.lost = receivers.loss_stage(bench, "hevc", self.classifiers)
        self._main_budgets = self._budgets_at(settings.main)
        self.budgeted = Stage(
            "hevc-budgets",
            {"budgets": self.budgets, "subset": settings.subset, "main": self._main_budgets},
            self._score_budgets,
            (bench.classifier, self.mean_image),
        )
        rates = settings.hevc.main_code_rates
        self._main_bits = [rate * self._uses(settings.main) for rate in (rates[0], rates[-1])]
        self.fixed = Stage(
            "hevc-qualities",
            {"qualities": self.qualities, "subset": settings.subset, "main": self._main_bits},
            self._score_qualities,
            (bench.classifier, tuned, self.mean_image),
        )

    @property
    def goals(self) -> list[Stage]:
        return [self.budgeted, self.fixed, self.lost]

    def _uses(self, ratio: float) -> float:
        """T, at the smaller of its exact and its rounded value, so that a budget fits either."""
        uses = ratio * 3 * self.bench.data.image_size**2
        return min(uses, round(uses))

    def _budgets_at(self, ratio: float) -> list[int]:
        return [math.floor(rate * self._uses(ratio)) for rate in self.settings.hevc.code_rates]

    def _score_budgets(self, folder: Path, seed: int) -> Summary:
        def code(image: Tensor, levels: Sequence[int]) -> list[HevcImage | None]:
            coder = BudgetCoder(image)
            return [coder.within(self.budgets[level]) for level in levels]

        main = sorted({self.budgets.index(budget) for budget in self._main_budgets})
        return self._score(folder, code, len(self.budgets), [CLEAN], lambda scores: main)

    def _score_qualities(self, folder: Path, seed: int) -> Summary:
        def code(image: Tensor, levels: Sequence[int]) -> list[HevcImage | None]:
            return [encode_adaptive(image, self.qualities[level]) for level in levels]

        def main(scores: Scores) -> list[int]:
            """The qualities whose mean length is in the main range, or else the nearest."""
            low, high = self._main_bits
            lengths = [fmean(level["bits"]) for level in scores]
            distances = [max(low - bits, bits - high, 0) for bits in lengths]
            return [level for level, away in enumerate(distances) if away == min(distances)]

        return self._score(folder, code, len(self.qualities), [CLEAN, TUNED], main)

    def _score(
        self,
        folder: Path,
        code: Callable[[Tensor, Sequence[int]], list[HevcImage | None]],
        count: int,
        classifiers: Sequence[str],
        main: Callable[[Scores], Sequence[int]],
    ) -> Summary:
        def decoded(image: Tensor, levels: Sequence[int]) -> list[Decoded]:
            return [(each.decode(), each.bits) if each else None for each in code(image, levels)]

        def coder(images: Tensor, levels: Sequence[int]) -> list[list[Decoded]]:
            return _in_threads(decoded, images.cpu(), [levels] * len(images))

        judges = {name: self.classifiers[name] for name in classifiers}
        return score_levels(self.bench, folder, coder, count, judges, self.settings.subset, main)


def _in_threads(function: Callable[..., Result], *arguments: Iterable[object]) -> list[Result]:
    """x265 codes a picture on one core, and lets other threads run meanwhile."""
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        return list(pool.map(function, *arguments))
