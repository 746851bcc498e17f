"""Fitting the feature codec: components and steps without labels, and then the user's heads."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from muascc.models.classifier import Classifier
from muascc.models.entropy.tables import count_symbols, cumulative_tables, level_of
from muascc.models.features import FeatureCodec
from muascc.models.heads import Scatter

_MOST_COMPONENTS = 512
# Steps are tried from this share of the largest component's deviation up to twice that deviation.
_FINEST_STEP, _STEPS_TRIED = 0.004, 36
_TRIAL_IMAGES = 400


def fit_coder(
    backbone: Classifier,
    pretrained: bool,
    features: Tensor,
    labels: Tensor,
    classes: int,
    budgets: Sequence[int],
) -> FeatureCodec:
    """A rung for each budget, from the `backbone`'s features of the training pictures."""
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
        codec.heads[rung], codec.biases[rung] = linear_head(
            received_symbols(codec, components, rung), labels, classes
        )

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


def linear_head(inputs: Tensor, labels: Tensor, classes: int) -> tuple[Tensor, Tensor]:
    """The weights and the biases of linear discriminant analysis."""
    scatter = Scatter(classes, inputs.shape[1], inputs.device)
    scatter.add(inputs, labels)
    weights, bias = scatter.discriminants()
    return weights.float(), bias.float()
