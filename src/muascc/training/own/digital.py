"""The stages and the table of a codec that writes bytes."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from torch import Tensor, nn

from muascc.distortion.table import TASKS, DistortionTable, Rung
from muascc.errors import InputError
from muascc.models.baselines.own import AnyCodec, CheckedCodec, describe_codec, source_identity
from muascc.models.metrics import metric_name
from muascc.models.protocols import takes_a_budget
from muascc.pictures import size_of, to_picture, to_tensor
from muascc.training.baselines import receivers
from muascc.training.baselines.levels import Decoded, score_levels, stored_levels
from muascc.training.baselines.receivers import CLEAN, TUNED
from muascc.training.baselines.recipe import BaselineSettings, MeasureSettings
from muascc.training.bench import Bench
from muascc.training.engine.stages import Stage, Summary

# Every so many rungs are scored on all the images, and the others on `baseline.subset`.
_FULL_EVERY = 4


class OwnCodecStages:
    """A rung for each codec, or for each of the ladder's budgets if it takes one."""

    def __init__(
        self,
        bench: Bench,
        settings: MeasureSettings,
        baseline: BaselineSettings,
        codecs: Sequence[AnyCodec],
    ) -> None:
        self._bench, self._subset = bench, baseline.subset
        self._rungs = [
            (describe_codec(codec, number), CheckedCodec(codec, bits))
            for number, codec in enumerate(codecs)
            for bits in (bench.recipe.ladder.budgets if takes_a_budget(codec) else [None])
        ]
        checked, name = [codec for _, codec in self._rungs], settings.name
        identity = {"codec": _behaviour(checked, bench.data.dataset("val")[0][0])}
        self._classifiers = {CLEAN: bench.classifier}
        if settings.tune:
            whole = replace(baseline.tuning, crop=None)
            self._classifiers[TUNED] = receivers.tuning_stage(
                bench, name, whole, lambda: _RandomRung(checked), identity
            )
        self._lost = receivers.loss_stage(bench, name, self._classifiers)
        self._scored = Stage(
            f"{name}-rungs", identity | {"subset": self._subset}, self._score, (self._lost,)
        )
        self.goals = [self._scored]

    def table(self, out_dir: Path, provenance: Mapping[str, Any], label: str) -> DistortionTable:
        """The finished stages' measurements, naming their weights as seen from `out_dir`."""
        bench, side = self._bench, self._bench.data.image_size
        ladders: dict[str, dict[float, Rung]] = {task: {} for task in TASKS}
        levels = stored_levels(bench, self._scored, self._lost)
        for (described, codec), level in zip(self._rungs, levels, strict=True):
            unsent = fmean(bits == 0 for bits in level.scores["bits"])
            if unsent == 1:
                continue
            bits, best = codec.bits or level.mean("bits"), min(self._classifiers, key=level.mean)
            weights = {"mean_image": provenance["mean_image"]}
            details = {
                "images": len(level.scores["bits"]),
                "mean_bits": level.mean("bits"),
                "unsent_share": unsent,
            }
            ladders["data"][bits] = Rung.fitted(
                bits, level.curve("data"), details | {"weights": weights}, described
            )
            weights = weights | {
                "classifier": bench.store.reference(self._classifiers[best], out_dir)
            }
            semantic = details | {
                "tuned": best == TUNED,
                "untuned_error": level.mean(CLEAN),
                "weights": weights,
            }
            ladders["semantic"][bits] = Rung.fitted(bits, level.curve(best), semantic, described)
        if not ladders["data"]:
            raise InputError(f"{label} fitted no picture into any budget; raise ladder.max_bits")
        rungs = {task: tuple(by_bits.values()) for task, by_bits in ladders.items()}
        return DistortionTable(rungs, (side, side), metric_name(side), provenance, label=label)

    def _score(self, folder: Path, seed: int) -> Summary:
        def code(images: Tensor, levels: Sequence[int]) -> list[list[Decoded]]:
            return [
                [_through(self._rungs[level][1], image) for level in levels] for image in images
            ]

        count = len(self._rungs)
        main = range(min(_FULL_EVERY // 2, count - 1), count, _FULL_EVERY)
        return score_levels(
            self._bench, folder, code, count, self._classifiers, self._subset, lambda _: main
        )


class _RandomRung(nn.Module):
    """Passes each image through one of `codecs`. One that does not fit stays as it is."""

    def __init__(self, codecs: Sequence[CheckedCodec]) -> None:
        super().__init__()
        self._codecs = codecs

    def forward(self, images: Tensor) -> Tensor:
        drawn = torch.randint(len(self._codecs), (len(images),)).tolist()
        coded = [
            _through(self._codecs[n], image) or (image.cpu(), 0)
            for n, image in zip(drawn, images, strict=True)
        ]
        return torch.stack([picture for picture, _ in coded]).to(images.device)


def _through(codec: CheckedCodec, image: Tensor) -> Decoded:
    data = codec.compress(to_picture(image))
    if not data:
        return None
    return to_tensor(codec.decompress(data, size_of(image))), 8 * len(data)


def _behaviour(codecs: Sequence[CheckedCodec], image: Tensor) -> str:
    """A hash of the codecs' source and of what they make of one image, which tells them apart."""
    digest = hashlib.sha256()
    for codec in codecs:
        picture, bits = _through(codec, image) or (image, 0)
        digest.update(f"{source_identity(codec.codec)} {codec.bits} {bits}".encode())
        digest.update(picture.numpy().tobytes())
    return digest.hexdigest()
