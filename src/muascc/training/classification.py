"""Cross-entropy training: of the clean classifier, and of what follows a codec."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, one_hot

from muascc.data.module import ImageDataModule
from muascc.models.classifier import Classifier
from muascc.training.module import ScheduledModule
from muascc.training.settings import Schedule
from muascc.training.validation import plain_batches

_SHRINKAGE = 0.3
# A pretrained body needs small steps, at which its last layer would hardly move.
_LEAST_HEAD_RATE = 5e-4


class ClassificationModule(ScheduledModule):
    """Trains those parameters of `network`, from images to logits, that require a gradient.

    Args:
        freeze_batch_norm: keep the stored statistics, which small batches would only blur.
    """

    def __init__(
        self,
        name: str,
        data: ImageDataModule,
        schedule: Schedule,
        seed: int,
        network: nn.Module,
        freeze_batch_norm: bool,
    ) -> None:
        super().__init__(name, data, schedule, seed)
        self.network = network
        self.freeze_batch_norm = freeze_batch_norm

    def on_train_start(self) -> None:
        for part in self.network.modules():
            if self.freeze_batch_norm and isinstance(part, nn.BatchNorm2d):
                part.eval()

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        classifier = next(part for part in self.network.modules() if isinstance(part, Classifier))
        head = list(classifier.network.get_classifier().parameters())
        rest = [
            parameter
            for parameter in self.network.parameters()
            if parameter.requires_grad and not any(parameter is own for own in head)
        ]
        return [(rest, 1.0), (head, max(1.0, _LEAST_HEAD_RATE / self.schedule.learning_rate))]

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        return cross_entropy(self.network(images), labels)


@torch.no_grad()
def fit_head(classifier: Classifier, data: ImageDataModule, device: torch.device) -> None:
    """Set the last layer by linear discriminant analysis of the pretrained features.

    A random last layer would send noise through the pretrained network for its first epochs.
    """
    head = classifier.network.get_classifier()
    if not isinstance(head, nn.Linear):
        return
    classes, width = head.weight.shape
    sums = torch.zeros(classes, width, dtype=torch.float64, device=device)
    counts, products = sums.new_zeros(classes, 1), sums.new_zeros(width, width)
    for images, labels in plain_batches(data, "train", device):
        features = classifier.features(images).double()
        members = one_hot(labels, classes).double().T
        sums += members @ features
        counts += members.sum(dim=1, keepdim=True)
        products += features.T @ features
    means, centre = sums / counts.clamp_min(1), sums.sum(dim=0) / counts.sum()
    scatter = (products - means.T @ sums) / counts.sum()
    ridge = (scatter.diagonal().mean() + 1e-12) * torch.eye(width).to(scatter)
    weights = torch.linalg.solve(scatter.lerp(ridge, _SHRINKAGE), (means - centre).T).T
    distances = (weights * (means - centre)).sum(dim=1)
    # The discriminants are far too confident; this puts a typical right logit near 12.
    temperature = distances.mean().clamp_min(1e-12) / 12
    head.weight.copy_(weights / temperature)
    head.bias.copy_(-(weights @ centre + distances / 2) / temperature)
