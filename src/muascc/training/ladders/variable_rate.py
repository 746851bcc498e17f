"""The ladder of the variable-rate codec: one network, and a budget for each rung."""

from functools import partial
from pathlib import Path

import torch
from torch import Tensor, nn

from muascc.codecs.digital import LearnedCodec
from muascc.data.module import ImageDataModule
from muascc.distortion.rung import Rung, RungCodec
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable
from muascc.models.variable_rate.codec import FILE, VariableRateCodec
from muascc.models.variable_rate.network import VariableRate, padded, unpadded
from muascc.tasks.built_in import Classification
from muascc.training.baselines.receivers import tuning_stage
from muascc.training.codec.variable_rate import codec_stage
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import StageStore
from muascc.training.ladders.base import Ladder
from muascc.training.probe.module import ProbeModule
from muascc.training.probe.stage import Probe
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
        self.shared = [self.codec, self.tuned]
        self.codecs = dict.fromkeys(range(recipe.ladder.rungs), self.codec)
        self.semantics = dict.fromkeys(range(recipe.ladder.rungs), self.tuned)
        self.probes = {}
        for rung, bits in enumerate(recipe.ladder.budgets):
            module = partial(self._probe_module, bits)
            self.probes[rung] = Probe(
                self, f"budget-{bits}", recipe.probe, self.tuned, module, self.receivers, bits
            )

    def rung(self, number: int, task: str, receiver: str, out_dir: Path) -> Rung:
        weights = {"codec": self.store.reference(self.codec, out_dir) | {"file": FILE}}
        if task == Classification.name:
            weights["classifier"] = self.store.reference(self.tuned, out_dir)
        codec = RungCodec("variable_rate", receiver, budget=True)
        return self.probes[number].rung(task, codec, {"weights": weights})

    def export(self, out_dir: Path) -> None:
        self.store.export(self.codec, out_dir / FILE)

    def _probe_module(self, bits: int) -> ProbeModule:
        networks = [self.store.network(VariableRate, self.codec)]
        head = self.store.network(Classifier, self.tuned)
        make = partial(_within, bits=bits)
        return ProbeModule(make, networks, self.data, self.recipe.probe, head)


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
