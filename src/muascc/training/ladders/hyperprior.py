"""The stages of the paper's ladder: each rung's codec, decoder and probe.

**Codecs** are CompressAI's scale hyperprior, trained on bits per pixel + λ(1 − MS-SSIM), or on
λ·MSE with `codec.distortion=mse`. Training from scratch begins on MSE, as MS-SSIM gives an
untrained codec little gradient. The CPU presets use the Muon optimiser and let the decoder see
rounded latents; `paper` uses Adam and uniform noise.

**Steering.** Each codec has a learned gain on its latents, which sets the quantisation step. About
ten times in a rung's training, real streams of validation images are measured and the gain is moved
to meet the target. If the rate had drifted up since the last check, λ is lowered, and the reverse.
A last move lands the validation images on the target; test images differ from it by sampling.

**Classifiers.** A timm model trains on clean images, on cross-entropy. One that takes a fixed size,
as ViT and Swin do, gets its images resized. If it is pretrained, its last layer starts from a
linear discriminant. For each rung, a copy of the image decoder and the classifier are then tuned
together, with the encoder frozen.

**Distillation.** The paper tunes on cross-entropy alone, which says little in a short training.
`semantic.distillation` adds, with that weight, the distance from what the clean classifier computes
on the original image: the maps of its last four stages, and its softened class scores. It costs one
more forward pass. `cpu` uses it, the other presets do not, and the baselines' classifiers always
follow the ladder's setting.

With `ladder.start=neighbour`, a rung starts from the codec, the tuned classifier and the tuned
image decoder of the next rung towards the anchor.
"""

from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import nn

from muascc.codecs.digital import HyperpriorRung
from muascc.data.module import ImageDataModule
from muascc.distortion.rung import Rung, RungCodec
from muascc.models.classifier import Classifier
from muascc.models.hyperprior.network import Hyperprior, SemanticDecoder
from muascc.models.weights import save_network
from muascc.training.codec.hyperprior import (
    TRADE_OFF_EXPONENT,
    CodecModule,
    first_trade_off,
)
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import WEIGHTS, Stage, StageStore, Summary
from muascc.training.ladders.base import Ladder
from muascc.training.probe.module import ProbeModule
from muascc.training.probe.stage import Probe
from muascc.training.recipe import ProbeSettings, Recipe
from muascc.training.validation import accuracy


class HyperpriorLadder(Ladder):
    """A hyperprior for each rung."""

    receivers: tuple[str, ...] = ("read_on",)
    network_class: type[nn.Module] = Hyperprior
    module_class: type[CodecModule] = CodecModule

    def __init__(
        self, recipe: Recipe, data: ImageDataModule, runtime: Runtime, store: StageStore
    ) -> None:
        super().__init__(recipe, data, runtime, store)
        self.codecs = {}
        self.semantics = {}
        self.probes = {}
        for rung in recipe.ladder.training_order:
            self._add_rung(rung)
        self.shared = [self.classifier]
        if recipe.ladder.start != "scratch":
            self.shared.insert(0, self.codecs[recipe.ladder.anchor_rung])

    def rung(self, number: int, task: str, receiver: str, out_dir: Path) -> Rung:
        details = {
            "name": f"rung-{number:02}",
            "lambda": self.store.summary(self.codecs[number])["lambda"],
            "weights": {
                "codec": self.store.reference(self.codecs[number], out_dir),
                "semantic": self.store.reference(self.semantics[number], out_dir),
            },
        }
        return self.probes[number].rung(task, RungCodec("hyperprior", receiver), details)

    @property
    def _probe_settings(self) -> ProbeSettings:
        return self.recipe.probe

    def _new_codec(self) -> nn.Module:
        settings = self.recipe.codec
        return Hyperprior(settings.channels, settings.latent_channels, settings.stride)

    def _add_rung(self, rung: int) -> None:
        recipe, parent = self.recipe, self.recipe.ladder.parent(rung)
        settings = self.codec_settings | recipe.ladder.aim(rung)
        unused = ("rung_steps", "rung_learning_rate") if parent is None else ()
        self.codecs[rung] = Stage(
            f"codec-{rung:02}",
            self.common | {key: value for key, value in settings.items() if key not in unused},
            partial(self._train_codec, rung),
            () if parent is None else (self.codecs[parent],),
        )
        inherits = parent is not None and recipe.ladder.start == "neighbour"
        self.semantics[rung] = Stage(
            f"semantic-{rung:02}",
            recipe.semantic.stored,
            partial(self._tune_semantic, rung),
            (self.codecs[rung], self.semantics[parent] if inherits else self.classifier),  # type: ignore[index]
        )
        module = partial(self._probe_module, rung)
        name = f"probe-{rung:02}"
        self.probes[rung] = Probe(
            self, name, self._probe_settings, self.semantics[rung], module, self.receivers
        )

    def _train_codec(self, rung: int, folder: Path, seed: int) -> Summary:
        settings, stage, data = self.recipe.codec, self.codecs[rung], self.data
        target = stage.settings.get("target_bits")
        torch.manual_seed(seed)
        codec: Any
        if stage.parents:
            codec = self.store.network(self.network_class, stage.parents[0])
        else:
            codec = self._new_codec()
        module = self.module_class(
            stage.name,
            data,
            settings,
            seed,
            codec,
            self._trade_off(stage),
            target,
            not stage.parents,
        )
        self.runtime.fit(module, folder)
        self.runtime.place(codec)
        module.finish()
        save_network(codec, folder / WEIGHTS)
        figures = {"lambda": module.trade_off.item()} | module.quality()
        return self.runtime.logged(stage.name, figures)

    def _trade_off(self, stage: Stage) -> float:
        """The λ that a codec's training begins with."""
        target = stage.settings.get("target_bits")
        if target is None:
            return stage.settings["trade_off"]
        if not (stage.parents and self._met_target(stage.parents[0])):
            return first_trade_off(self.recipe.codec.distortion, target / self.data.image_size**2)
        parent = stage.parents[0]
        ratio = target / parent.settings["target_bits"]
        return self.store.summary(parent)["lambda"] * ratio**TRADE_OFF_EXPONENT

    def _met_target(self, codec: Stage) -> bool:
        """Whether a finished codec's λ is that of its target, as the hyperprior's always is."""
        return True

    def _tune_semantic(self, rung: int, folder: Path, seed: int) -> Summary:
        name = self.semantics[rung].name
        network, stored_part = self._semantic_network(rung)
        self.tune(name, network, self.recipe.semantic, folder, seed)
        save_network(stored_part, folder / WEIGHTS)
        right = accuracy(self.runtime.place(network), self.data, "val", self.runtime.device)
        return self.runtime.logged(name, {"val_accuracy": right})

    def _semantic_network(self, rung: int) -> tuple[nn.Module, nn.Module]:
        """The network from images to logits that is tuned, and the part of it that is stored."""
        codec_stage, start = self.semantics[rung].parents
        load = self.store.network
        codec = load(Hyperprior, codec_stage)
        if start is self.classifier:
            decoder = SemanticDecoder.joining(codec, load(Classifier, start))
        else:
            untuned = load(Hyperprior, start.parents[0])
            decoder = load(SemanticDecoder, start).moved(untuned, codec)
        return decoder, decoder

    def _probe_module(self, rung: int) -> ProbeModule:
        codec = self.store.network(Hyperprior, self.codecs[rung])
        semantic = self.store.network(SemanticDecoder, self.semantics[rung])
        clean = self.store.network(Classifier, self.classifier)
        return ProbeModule(
            HyperpriorRung, [codec, semantic], self.data, self.recipe.probe, None, clean
        )
