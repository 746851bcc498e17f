"""What is fitted to a frozen backbone's features: a linear last layer, and the feature codec."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from muascc.models.classifier import Classifier
from muascc.models.entropy.tables import count_symbols, cumulative_tables, level_of
from muascc.models.features import FeatureCodec
from muascc.models.heads import discriminants

# A batch of images or of their features, and its labels.
Labelled = tuple[Tensor, Tensor]

_MOST_COMPONENTS = 512
# Steps are tried from this share of the largest component's deviation up to twice that deviation.
_FINEST_STEP, _STEPS_TRIED = 0.004, 36
_TRIAL_IMAGES = 400


@torch.no_grad()
def features_of(backbone: Classifier, batches: Iterable[Labelled]) -> Iterator[Labelled]:
    """The features of each batch of images, with its labels, on the CPU."""
    for images, labels in batches:
        yield backbone.features(images).flatten(1).cpu(), labels.cpu()


def joined(batches: Iterable[Labelled]) -> Labelled:
    """All the batches as one."""
    values, labels = zip(*batches, strict=True)
    return torch.cat(values), torch.cat(labels)


@torch.no_grad()
def fit_last_layer(classifier: Classifier, batches: Iterable[Labelled]) -> None:
    """Set a pretrained classifier's last layer from its features, if that is a linear one.

    A random last layer would send noise through the pretrained network for its first epochs.
    """
    layer, *others = classifier.last_layers
    if others or not isinstance(layer, nn.Linear) or layer.bias is None:
        return
    weights, biases = discriminants(features_of(classifier, batches), layer.out_features)
    layer.weight.copy_(weights)
    layer.bias.copy_(biases)


def fit_coder(
    backbone: Classifier, pretrained: bool, training: Labelled, classes: int, budgets: Sequence[int]
) -> FeatureCodec:
    """A rung for each budget, from the `backbone`'s features of the `training` images.

    The components and the steps need no labels. The heads, which are the receiver's, do.
    """
    features, labels = training
    variances, vectors = torch.linalg.eigh(torch.atleast_2d(features.double().T.cov()))
    kept, described = (
        min(_MOST_COMPONENTS, len(variances)),
        (backbone.source, pretrained, backbone.zoom),
    )
    codec = FeatureCodec(*described, len(variances), kept, classes, budgets)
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
        received = received_symbols(codec, components, rung)
        codec.heads[rung], codec.biases[rung] = discriminants([(received, labels)], classes)
    return codec


def _choose_step(codec: FeatureCodec, rung: int, components: Tensor, deviations: Tensor) -> None:
    """Set the step that leaves the least squared error once the streams are cut to the budget."""

    def error_at(step: float) -> float:
        codec.steps[rung] = step
        codec.levels[rung] = torch.from_numpy(level_of((deviations / step).log().numpy()))
        return float(
            (received_symbols(codec, components, rung) * step - components).square().mean()
        )

    steps = float(deviations.max()) * np.geomspace(_FINEST_STEP, 2, _STEPS_TRIED)
    error_at(min(steps.tolist(), key=error_at))


def received_symbols(codec: FeatureCodec, components: Tensor, rung: int) -> Tensor:
    """What is left of `components` once their streams are cut to a rung's budget."""
    return codec.read(codec.write(components, rung), rung)
