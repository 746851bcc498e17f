"""The stages of a ladder: the clean classifier, and each rung's codec, decoder and probe."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import nn

from muascc.data.module import ImageDataModule
from muascc.distortion.loading import load_table
from muascc.models.classifier import Classifier, check_model_name
from muascc.models.codec import Hyperprior
from muascc.models.semantic import SemanticDecoder
from muascc.models.weights import save_network
from muascc.training.classification import ClassificationModule
from muascc.training.codec_module import CodecModule
from muascc.training.discriminant import fit_head
from muascc.training.distillation import Teacher
from muascc.training.probe import BitFlipProbe
from muascc.training.probe_module import ProbeModule
from muascc.training.runtime import Runtime
from muascc.training.settings import Recipe, Schedule
from muascc.training.stages import CHECKPOINT, WEIGHTS, Stage, StageStore
from muascc.training.steering import TRADE_OFF_EXPONENT, first_trade_off, move_to_rate
from muascc.training.validation import accuracy, codec_quality

RUNG_FILE = "rung.json"
_LANDING_IMAGES = 256


class Ladder:
    """All the stages of one recipe on one data set.

    Attributes:
        classifier: the stage of the clean classifier.
        codecs, semantics, probes: each rung's stages, by its number.
        common: the settings that every stage depends on.
    """

    def __init__(
        self, recipe: Recipe, data: ImageDataModule, runtime: Runtime, store: StageStore
    ) -> None:
        self.recipe, self.data, self.runtime, self.store = recipe, data, runtime, store
        check_model_name(str(recipe.classifier.name))
        described = {key: value for key, value in data.describe().items() if key != "note"}
        self.common = {"seed": recipe.seed, "data": described, "precision": runtime.precision}
        self.classifier = Stage(
            "classifier", self.common | asdict(recipe.classifier), self._train_classifier
        )
        self.codecs: dict[int, Stage] = {}
        self.semantics: dict[int, Stage] = {}
        self.probes: dict[int, Stage] = {}
        for rung in recipe.ladder.training_order:
            self._add_rung(rung)

    def _add_rung(self, rung: int) -> None:
        recipe, parent = self.recipe, self.recipe.ladder.parent(rung)
        settings = asdict(recipe.codec) | recipe.ladder.aim(rung)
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
        self.probes[rung] = Stage(
            f"probe-{rung:02}",
            asdict(recipe.probe),
            partial(self._probe, rung),
            (self.semantics[rung],),
        )

    def _train_classifier(self, folder: Path, seed: int) -> dict[str, Any]:
        settings, runtime, data = self.recipe.classifier, self.runtime, self.data
        torch.manual_seed(seed)
        pretrained = settings.pretrained and not (folder / CHECKPOINT).exists()
        classifier = Classifier(settings.name, len(data.classes), settings.zoom, pretrained)
        if pretrained:
            fit_head(runtime.place(classifier), data, runtime.device)
        module = ClassificationModule(
            "classifier", data, settings, seed, classifier, settings.freeze_batch_norm
        )
        runtime.fit(module, folder)
        save_network(classifier, folder / WEIGHTS)
        figures = {
            f"{split}_accuracy": accuracy(runtime.place(classifier), data, split, runtime.device)
            for split in ("val", "fit")
        }
        return runtime.logged("classifier", figures)

    def _train_codec(self, rung: int, folder: Path, seed: int) -> dict[str, Any]:
        settings, stage, data = self.recipe.codec, self.codecs[rung], self.data
        target = stage.settings.get("target_bits")
        torch.manual_seed(seed)
        if stage.parents:
            codec = self.store.network(Hyperprior, stage.parents[0])
        else:
            codec = Hyperprior(settings.channels, settings.latent_channels, settings.stride)
        module = CodecModule(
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
        if target:
            move_to_rate(codec, data, _LANDING_IMAGES, target)
        save_network(codec, folder / WEIGHTS)
        figures = {"lambda": module.trade_off.item()} | codec_quality(codec, data)
        return self.runtime.logged(stage.name, figures)

    def _trade_off(self, stage: Stage) -> float:
        """The λ that a codec's training begins with."""
        target = stage.settings.get("target_bits")
        if target is None:
            return stage.settings["trade_off"]
        if not stage.parents:
            return first_trade_off(self.recipe.codec.distortion, target / self.data.image_size**2)
        parent = stage.parents[0]
        ratio = target / parent.settings["target_bits"]
        return self.store.summary(parent)["lambda"] * ratio**TRADE_OFF_EXPONENT

    def _tune_semantic(self, rung: int, folder: Path, seed: int) -> dict[str, Any]:
        settings, stage, runtime = self.recipe.semantic, self.semantics[rung], self.runtime
        (own, start), network = stage.parents, self.store.network
        codec = network(Hyperprior, own)
        if start is self.classifier:
            decoder = SemanticDecoder.joining(codec, network(Classifier, start))
        else:
            untuned = network(Hyperprior, start.parents[0])
            decoder = network(SemanticDecoder, start).moved(untuned, codec)
        self.tune(stage.name, decoder, settings, folder, seed)
        save_network(decoder, folder / WEIGHTS)
        right = accuracy(runtime.place(decoder), self.data, "val", runtime.device)
        return runtime.logged(stage.name, {"val_accuracy": right})

    def tune(
        self, name: str, network: nn.Module, schedule: Schedule, folder: Path, seed: int
    ) -> None:
        """Fine-tune a `network` that ends in a classifier, by the recipe's semantic method."""
        settings, teacher = self.recipe.semantic, None
        if settings.distillation:
            clean = self.store.network(Classifier, self.classifier)
            teacher = Teacher(clean, settings.distillation)
        frozen = settings.freeze_batch_norm
        module = ClassificationModule(name, self.data, schedule, seed, network, frozen, teacher)
        self.runtime.fit(module, folder)

    def _probe(self, rung: int, folder: Path, seed: int) -> dict[str, Any]:
        settings, name = self.recipe.probe, self.probes[rung].name
        module = ProbeModule(*self.networks(rung), self.data, settings)
        probe = BitFlipProbe(name, settings, module.images, folder / RUNG_FILE)
        self.runtime.test(module, name, probe)
        ladders = load_table(folder / RUNG_FILE).ladders
        (data,), (semantic,) = ladders["data"], ladders["semantic"]
        figures = {
            "bits": data.source_bits,
            "ms_ssim": 1 - data.logistic.d_source,
            "accuracy": 1 - semantic.logistic.d_source,
            "untuned_accuracy": 1 - semantic.details["untuned_error"],
            "data_fit_error": data.fit_error,
            "semantic_fit_error": semantic.fit_error,
        }
        return self.runtime.logged(name, figures)

    def networks(self, rung: int) -> tuple[Hyperprior, SemanticDecoder, Classifier]:
        """A trained rung's codec and semantic decoder, and the clean classifier."""
        return (
            self.store.network(Hyperprior, self.codecs[rung]),
            self.store.network(SemanticDecoder, self.semantics[rung]),
            self.store.network(Classifier, self.classifier),
        )
