"""Teaches a classifier behind a codec to see what the clean one sees in the original."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch
from torch import Tensor, nn
from torch.nn.functional import kl_div, mse_loss

from muascc.models.classifier import Classifier

_STAGES = 4
_TEMPERATURE = 4
# Beside a cross-entropy of weight 1.
_MAPS_WEIGHT, _SCORES_WEIGHT = 35, 2


class Teacher(nn.Module):
    """A frozen `classifier` of clean images, whose lessons count `weight` times."""

    def __init__(self, classifier: Classifier, weight: float) -> None:
        super().__init__()
        self.classifier = classifier.requires_grad_(False).eval()
        self.weight = weight

    def train(self, mode: bool = True) -> "Teacher":
        return super().train(False)

    def forward(self, images: Tensor, logits: Tensor, maps: list[Tensor]) -> Tensor:
        """How far a pupil's `logits` and `maps` lie from the teacher's own for `images`.

        Each stage adds its squared error over the teacher's mean square. The logits add the
        divergence of their softened distributions (Hinton, Vinyals and Dean, 2015).
        """
        with torch.no_grad(), stage_maps(self.classifier) as own_maps:
            own_logits = self.classifier(images)
        errors = sum(
            mse_loss(seen.float(), own.float()) / own.float().square().mean().clamp_min(1e-12)
            for seen, own in zip(maps, own_maps, strict=True)
        )
        seen, own = ((scores / _TEMPERATURE).log_softmax(dim=1) for scores in (logits, own_logits))
        divergence = _TEMPERATURE**2 * kl_div(seen, own, reduction="batchmean", log_target=True)
        return self.weight * (_MAPS_WEIGHT * errors + _SCORES_WEIGHT * divergence)


@contextmanager
def stage_maps(classifier: Classifier) -> Iterator[list[Tensor]]:
    """A list that collects the outputs of the last stages, as timm names them, of each call."""
    maps: list[Tensor] = []
    network = classifier.network
    with ExitStack() as hooks:
        for stage in list(getattr(network, "feature_info", ()))[-_STAGES:]:
            part = network.get_submodule(stage["module"])
            hooks.enter_context(part.register_forward_hook(lambda _, __, out: maps.append(out)))
        yield maps
