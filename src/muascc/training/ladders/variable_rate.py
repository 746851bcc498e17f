"""The ladder of the variable-rate codec: one network, and a budget for each rung."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import torch
from torch import Tensor, nn

from muascc.codecs.digital import LearnedCodec
from muascc.data.module import ImageDataModule
from muascc.distortion.table import Rung, RungCodec
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable
from muascc.models.variable_rate.codec import FILE, VariableRateCodec
from muascc.models.variable_rate.network import VariableRate, padded, unpadded
from muascc.training.baselines.receivers import tuning_stage
from muascc.training.codec.variable_rate import codec_stage
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import Stage, StageStore, Summary
from muascc.training.ladders.base import Ladder
from muascc.training.probe.module import ProbeModule, clean_scores, probe_rung
from muascc.training.recipe import Recipe

# A classifier has little to learn from pictures above this rate, which it takes for clean ones.
_HIGHEST_TUNING_RATE = 0.7


class VariableRateLadder(Ladder):
    """Semantic users who are sent pictures share one classifier, tuned on the codec's output."""

    label = "Variable rate"
    receivers = ("stop", "read_on")

    def __init__(
        self, recipe: Recipe, data: ImageDataModule, runtime: Runtime, store: StageStore
    ) -> None:
        super().__init__(recipe, data, runtime, store)
        assert recipe.variable_rate is not None
        self.codec = codec_stage(self, recipe.variable_rate)
        self.tuned = tuning_stage(
            self,
            "variable-rate",
            recipe.variable_rate.tuning,
            lambda: _RandomRate(store.network(VariableRate, self.codec)),
            {},
            [self.codec],
        )
        self.probes = {
            rung: Stage(
                f"budget-{bits}", asdict(recipe.probe), partial(self._probe, rung), (self.tuned,)
            )
            for rung, bits in enumerate(recipe.ladder.budgets)
        }

    def shared_stages(self) -> list[Stage]:
        return [self.codec, self.tuned]

    def codec_stages(self, rungs: list[int]) -> list[Stage]:
        return [self.codec]

    def completed(
        self, number: int, classifies: bool, receiver: str, probed: Rung, out_dir: Path
    ) -> Rung:
        bits = self.recipe.ladder.budgets[number]
        weights = {"codec": self.store.reference(self.codec, out_dir) | {"file": FILE}}
        if classifies:
            weights["classifier"] = self.store.reference(self.tuned, out_dir)
        details = {"name": f"budget-{bits}", "mean_bits": probed.source_bits, "weights": weights}
        codec = RungCodec("variable_rate", receiver, budget=True)
        return replace(
            probed, source_bits=bits, details=details | dict(probed.details), codec=codec
        )

    def validation_scores(self, rung: int) -> tuple[float, float]:
        summary = self.store.summary
        return summary(self.codec)["val_ms_ssim"], summary(self.tuned)["val_accuracy"]

    def export(self, out_dir: Path) -> None:
        self.store.export(self.codec, out_dir / FILE)

    def _probe(self, rung: int, folder: Path, seed: int) -> Summary:
        name, network = self.probes[rung].name, self.store.network
        make = partial(_within, bits=self.recipe.ladder.budgets[rung])
        networks, head = [network(VariableRate, self.codec)], network(Classifier, self.tuned)
        module = ProbeModule(make, networks, self.data, self.recipe.probe, head)
        table = probe_rung(self.runtime, name, module, folder, self.receivers)
        return self.runtime.logged(name, clean_scores(table))


class _RandomRate(nn.Module):
    """Passes each image through the codec at a rate of its own."""

    def __init__(self, network: VariableRate) -> None:
        super().__init__()
        self.network = network

    def forward(self, images: Tensor) -> Tensor:
        rates = _HIGHEST_TUNING_RATE * torch.rand(len(images))
        pictures, _ = self.network(padded(images), rates.to(images.device))
        return displayable(unpadded(pictures, *images.shape[-2:]))


def _within(network: VariableRate, bits: int) -> LearnedCodec:
    codec = VariableRateCodec(network, next(network.parameters()).device)
    return LearnedCodec(codec, bits, receiver="read_on")
