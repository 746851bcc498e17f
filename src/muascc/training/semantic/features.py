"""A training's feature codec, fitted to several views of each picture."""

from collections.abc import Iterable

import torch
from torch import Tensor

from muascc.data.batches import image_loader, ordered_batches
from muascc.data.module import ImageDataModule
from muascc.measuring.feature_fit import fit_coder, linear_head, received_symbols
from muascc.models.classifier import Classifier, check_image_size
from muascc.models.features import FeatureCodec
from muascc.models.precision import full_precision
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import Summary
from muascc.training.recipe import FeatureSettings
from muascc.training.validation import plain_batches


@torch.no_grad()
@full_precision()
def fit_features(
    data: ImageDataModule, settings: FeatureSettings, runtime: Runtime, seed: int
) -> tuple[FeatureCodec, Summary]:
    """The codec with a head for each rung, and its accuracies."""
    torch.manual_seed(seed)
    backbone = Classifier(
        settings.backbone, 0, settings.zoom, settings.pretrained, "features.backbone"
    )
    check_image_size(runtime.place(backbone), data.image_size, "features.backbone")
    features, labels = _training_features(backbone, data, settings.views, runtime.device)
    classes = len(data.classes)
    codec = fit_coder(backbone, settings.pretrained, features, labels, classes, settings.budgets)
    weights, bias = linear_head(codec.components(features), labels, classes)
    figures, top = {}, len(codec.budgets) - 1
    for split in ("val", "fit"):
        found, truth = _features_of(backbone, plain_batches(data, split, runtime.device))
        own = codec.components(found)
        figures[f"unquantised_{split}_accuracy"] = _share(own @ weights.T + bias, truth)
        figures[f"{split}_accuracy"] = _share(
            codec.classify(received_symbols(codec, own, top), top), truth
        )
    return codec, figures


def _training_features(
    backbone: Classifier, data: ImageDataModule, views: int, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Of each image as it is, and then mirrored and shifted."""
    varied = data.dataset("train", augment=True)
    loaders = [plain_batches(data, "train", device)]
    for _ in range(views - 1):
        batches = image_loader(varied, ordered_batches(len(varied), 8), 0)
        loaders.append((images.to(device), labels) for images, labels in batches)
    return _features_of(backbone, (batch for loader in loaders for batch in loader))


def _features_of(
    backbone: Classifier, batches: Iterable[tuple[Tensor, Tensor]]
) -> tuple[Tensor, Tensor]:
    pairs = [
        (backbone.features(images).flatten(1).cpu(), labels.cpu()) for images, labels in batches
    ]
    features, labels = map(torch.cat, zip(*pairs, strict=True))
    return features, labels


def _share(logits: Tensor, labels: Tensor) -> float:
    return (logits.argmax(dim=1) == labels).double().mean().item()
