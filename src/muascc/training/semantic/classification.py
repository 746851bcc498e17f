"""Cross-entropy training: of the clean classifier, and of what follows a codec."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, kl_div, mse_loss

from muascc.data.module import ImageDataModule
from muascc.models.classifier import Classifier
from muascc.training.engine.module import ScheduledModule
from muascc.training.recipe import Schedule
from muascc.training.validation import accuracy

_STAGES = 4
_TEMPERATURE = 4
# Beside a cross-entropy of weight 1.
_MAPS_WEIGHT, _SCORES_WEIGHT = 35, 2
# A pretrained body needs small steps, at which its last layer would hardly move.
_LEAST_HEAD_RATE = 5e-4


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


class ClassificationModule(ScheduledModule):
    """Trains those parameters of `network`, from images to logits, that require a gradient.

    Args:
        freeze_batch_norm: keep the stored statistics, which small batches would only blur.
        teacher: adds its loss to the cross-entropy.
    """

    # An accuracy needs many images, and each costs only one forward pass.
    validated_share = 0.03

    def __init__(
        self,
        name: str,
        data: ImageDataModule,
        schedule: Schedule,
        seed: int,
        network: nn.Module,
        freeze_batch_norm: bool,
        teacher: Teacher | None = None,
    ) -> None:
        super().__init__(name, data, schedule, seed)
        self.network = network
        self.freeze_batch_norm = freeze_batch_norm
        self.teacher = teacher

    @property
    def classifier(self) -> Classifier:
        return next(part for part in self.network.modules() if isinstance(part, Classifier))

    def on_train_start(self) -> None:
        for part in self.network.modules():
            if self.freeze_batch_norm and isinstance(part, nn.BatchNorm2d):
                part.eval()

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        head = list(nn.ModuleList(self.classifier.last_layers).parameters())
        rest = [
            parameter
            for parameter in self.network.parameters()
            if parameter.requires_grad and not any(parameter is own for own in head)
        ]
        return [(rest, 1.0), (head, max(1.0, _LEAST_HEAD_RATE / self.schedule.learning_rate))]

    def validation_figures(self) -> dict[str, float]:
        right = accuracy(self.network, self.data, "val", self.device, self.validation_images)
        return {"val_accuracy": right}

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        if self.teacher is None:
            return cross_entropy(self.network(images), labels)
        with stage_maps(self.classifier) as maps:
            logits = self.network(images)
        return cross_entropy(logits, labels) + self.teacher(images, logits, maps)
