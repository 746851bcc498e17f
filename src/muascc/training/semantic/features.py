"""Fitting the feature codec: components and steps without labels, and then the user's heads."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from muascc.data.batches import image_loader, ordered_batches
from muascc.data.module import ImageDataModule
from muascc.models.classifier import Classifier, check_image_size
from muascc.models.entropy.tables import count_symbols, cumulative_tables, level_of
from muascc.models.features import FeatureCodec
from muascc.models.precision import full_precision
from muascc.training.engine.runtime import Runtime
from muascc.training.engine.stages import Summary
from muascc.training.recipe import FeatureSettings
from muascc.training.semantic.discriminant import Scatter
from muascc.training.validation import plain_batches

_MOST_COMPONENTS = 512
# Steps are tried from this share of the largest component's deviation up to twice that deviation.
_FINEST_STEP, _STEPS_TRIED = 0.004, 36
_TRIAL_IMAGES = 400


@torch.no_grad()
@full_precision()
def fit_features(
    data: ImageDataModule, settings: FeatureSettings, runtime: Runtime, seed: int
) -> tuple[FeatureCodec, Summary]:
    """The codec with a head for each rung, and its accuracies."""
    torch.manual_seed(seed)
    described = settings.backbone, settings.pretrained, settings.zoom
    backbone = Classifier(
        settings.backbone, 0, settings.zoom, settings.pretrained, "features.backbone"
    )
    check_image_size(runtime.place(backbone), data.image_size, "features.backbone")
    features, labels = _training_features(backbone, data, settings.views, runtime.device)
    variances, vectors = torch.linalg.eigh(torch.atleast_2d(features.double().T.cov()))
    kept, classes = min(_MOST_COMPONENTS, len(variances)), len(data.classes)
    codec = FeatureCodec(*described, len(variances), kept, classes, settings.budgets)
    codec.backbone.load_state_dict(backbone.state_dict())
    codec.centre.copy_(features.mean(dim=0))
    codec.basis.copy_(vectors.flip(1).T[:kept])
    components = codec.components(features)
    deviations = components.std(dim=0).clamp_min(1e-9)

    trial = components[:: max(1, len(components) // _TRIAL_IMAGES)]
    for rung in range(len(codec.budgets)):
        _choose_step(codec, rung, trial, deviations)
    symbols = (components[:, None] / codec.steps[:, None]).round().long()
    levels = codec.levels.long().expand_as(symbols)
    codec.tables.copy_(
        torch.from_numpy(cumulative_tables(count_symbols(symbols.numpy(), levels.numpy())))
    )
    for rung in range(len(codec.budgets)):
        codec.heads[rung], codec.biases[rung] = _head(
            _received(codec, components, rung), labels, classes
        )

    weights, bias = _head(components, labels, classes)
    figures, top = {}, len(codec.budgets) - 1
    for split in ("val", "fit"):
        found, truth = _features_of(backbone, plain_batches(data, split, runtime.device))
        own = codec.components(found)
        figures[f"unquantised_{split}_accuracy"] = _share(own @ weights.T + bias, truth)
        figures[f"{split}_accuracy"] = _share(
            codec.classify(_received(codec, own, top), top), truth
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


def _choose_step(codec: FeatureCodec, rung: int, components: Tensor, deviations: Tensor) -> None:
    """Set the step that leaves the least squared error once the streams are cut to the budget."""

    def error_at(step: float) -> float:
        codec.steps[rung] = step
        codec.levels[rung] = torch.from_numpy(level_of((deviations / step).log().numpy()))
        return float((_received(codec, components, rung) * step - components).square().mean())

    steps = float(deviations.max()) * np.geomspace(_FINEST_STEP, 2, _STEPS_TRIED)
    error_at(min(steps.tolist(), key=error_at))


def _received(codec: FeatureCodec, components: Tensor, rung: int) -> Tensor:
    return codec.read(codec.write(components, rung), rung)


def _head(inputs: Tensor, labels: Tensor, classes: int) -> tuple[Tensor, Tensor]:
    scatter = Scatter(classes, inputs.shape[1], inputs.device)
    scatter.add(inputs, labels)
    weights, bias = scatter.discriminants()
    return weights.float(), bias.float()


def _share(logits: Tensor, labels: Tensor) -> float:
    return (logits.argmax(dim=1) == labels).double().mean().item()
