"""What every codec on one data set shares: the images, the devices and the clean classifier."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import nn

from muascc.data.module import ImageDataModule
from muascc.measuring.feature_fit import fit_last_layer
from muascc.measuring.measure import versions
from muascc.models.classifier import Classifier, check_image_size, check_model_name
from muascc.models.weights import save_network
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import CHECKPOINT, WEIGHTS, Stage, StageStore, Summary
from muascc.training.recipe import ClassifierSettings, Recipe, Schedule
from muascc.training.semantic.classification import ClassificationModule, Teacher
from muascc.training.validation import accuracy, plain_batches


class Setup:
    """One recipe on one data set.

    Attributes:
        classifier: the stage of the clean classifier.
        common: the settings that every stage depends on.
    """

    def __init__(
        self, recipe: Recipe, data: ImageDataModule, runtime: Runtime, store: StageStore
    ) -> None:
        self.recipe, self.data, self.runtime, self.store = recipe, data, runtime, store
        check_model_name(str(recipe.classifier.name))
        if recipe.features:
            check_model_name(str(recipe.features.backbone), "features.backbone")
        self.common = common_settings(recipe.seed, data, runtime)
        self.classifier = Stage(
            "classifier", self.common | asdict(recipe.classifier), self._train_classifier
        )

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

    def provenance(self, out_dir: Path, config: dict[str, Any]) -> dict[str, Any]:
        """What a table in `out_dir`, measured with `config`, says of its origin."""
        weights = self.store.reference(self.classifier, out_dir)
        return self.data.provenance() | {
            "config": config
            | {"precision": self.runtime.precision, "raw_rungs": self.recipe.raw_rungs},
            "versions": versions(),
            "classifier": self.store.summary(self.classifier) | {"weights": weights},
        }

    def _train_classifier(self, folder: Path, seed: int) -> Summary:
        return train_classifier(self.recipe.classifier, self.data, self.runtime, folder, seed)


def common_settings(seed: int, data: ImageDataModule, runtime: Runtime) -> dict[str, Any]:
    """The settings that every stage depends on."""
    described = {key: value for key, value in data.describe().items() if key != "note"}
    return {"seed": seed, "data": described, "precision": runtime.precision}


def train_classifier(
    settings: ClassifierSettings, data: ImageDataModule, runtime: Runtime, folder: Path, seed: int
) -> Summary:
    """The work of the clean classifier's stage."""
    torch.manual_seed(seed)
    pretrained = settings.pretrained and not (folder / CHECKPOINT).exists()
    classifier = Classifier(settings.name, len(data.classes), settings.zoom, pretrained)
    check_image_size(classifier, min(data.image_size, settings.crop or data.image_size))
    if pretrained:
        fit_last_layer(runtime.place(classifier), plain_batches(data, "train", runtime.device))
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
