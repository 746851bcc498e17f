"""The ladder of the variable-rate codec: one network, and a budget for each rung."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import torch
from torch import Tensor, nn

from muascc.data.module import ImageDataModule
from muascc.distortion.loading import load_table
from muascc.distortion.table import Rung, RungCodec
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable
from muascc.models.protocols import Size
from muascc.models.variable_rate.codec import FILE, VariableRateCodec
from muascc.models.variable_rate.network import VariableRate
from muascc.models.variable_rate.padding import padded, unpadded
from muascc.models.variable_rate.receiver import received_picture
from muascc.pictures import to_picture, to_tensor
from muascc.training.baselines.receivers import tuning_stage
from muascc.training.codec.variable_stages import codec_stage
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import Stage, StageStore, Summary
from muascc.training.ladders.base import RUNG_FILE, Ladder
from muascc.training.probe.callback import BitFlipProbe
from muascc.training.probe.module import LinkProbeModule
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

    def completed(self, number: int, task: str, receiver: str, probed: Rung, out_dir: Path) -> Rung:
        bits = self.recipe.ladder.budgets[number]
        weights = {"codec": self.store.reference(self.codec, out_dir) | {"file": FILE}}
        if task == "semantic":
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
        settings, name, network = self.recipe.probe, self.probes[rung].name, self.store.network
        bits = self.recipe.ladder.budgets[rung]
        link = _BudgetLink(network(VariableRate, self.codec), network(Classifier, self.tuned), bits)
        module = LinkProbeModule(link, None, self.data, settings)
        probe = BitFlipProbe(name, settings, module.images, folder / RUNG_FILE, self.receivers)
        self.runtime.test(module, name, probe)
        ladders = load_table(folder / RUNG_FILE).ladders
        (data,), (semantic,) = ladders["data"], ladders["semantic"]
        figures = {"ms_ssim": 1 - data.clean_distortion, "accuracy": 1 - semantic.clean_distortion}
        return self.runtime.logged(name, {"bits": data.source_bits} | figures)


class _RandomRate(nn.Module):
    """Passes each image through the codec at a rate of its own."""

    def __init__(self, network: VariableRate) -> None:
        super().__init__()
        self.network = network

    def forward(self, images: Tensor) -> Tensor:
        rates = _HIGHEST_TUNING_RATE * torch.rand(len(images))
        pictures, _ = self.network(padded(images), rates.to(images.device))
        return displayable(unpadded(pictures, *images.shape[-2:]))


class _BudgetLink(nn.Module):
    """One budget, as the probe sees it. What it decodes are the pictures themselves."""

    def __init__(self, network: VariableRate, classifier: Classifier, bits: int) -> None:
        super().__init__()
        self.network, self.classifier, self.bits = network, classifier, bits
        self._made: VariableRateCodec | None = None

    def encode(self, images: Tensor) -> list[bytes]:
        return [self._codec().compress(to_picture(image), self.bits) for image in images]

    def decode(self, streams: list[bytes], size: Size) -> Tensor:
        pictures = [to_tensor(received_picture(self._codec(), each, size)) for each in streams]
        return torch.stack(pictures).to(self.classifier.mean.device)

    def pictures(self, decoded: Tensor, size: Size) -> Tensor:
        return decoded

    def labels(self, decoded: Tensor, size: Size) -> Tensor:
        return self.classifier(decoded).argmax(dim=1)

    def _codec(self) -> VariableRateCodec:
        """Made only once Lightning has put the network on its device."""
        self._made = self._made or VariableRateCodec(self.network, self.classifier.mean.device)
        return self._made
