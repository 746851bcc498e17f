"""A linear last layer in closed form, by linear discriminant analysis."""

import torch
from torch import Tensor, nn
from torch.nn.functional import one_hot

from muascc.data.module import ImageDataModule
from muascc.models.classifier import Classifier
from muascc.training.validation import plain_batches

_SHRINKAGE = 0.3


class Scatter:
    """The sums over labelled features that the discriminants follow from."""

    def __init__(self, classes: int, width: int, device: torch.device) -> None:
        self._sums = torch.zeros(classes, width, dtype=torch.float64, device=device)
        self._counts = self._sums.new_zeros(classes, 1)
        self._products = self._sums.new_zeros(width, width)

    def add(self, features: Tensor, labels: Tensor) -> None:
        features, members = features.double(), one_hot(labels, len(self._sums)).double().T
        self._sums += members @ features
        self._counts += members.sum(dim=1, keepdim=True)
        self._products += features.T @ features

    def discriminants(self) -> tuple[Tensor, Tensor]:
        """Weights, (classes, width), and biases."""
        sums, counts = self._sums, self._counts
        means, centre = sums / counts.clamp_min(1), sums.sum(dim=0) / counts.sum()
        scatter = (self._products - means.T @ sums) / counts.sum()
        ridge = (scatter.diagonal().mean() + 1e-12) * torch.eye(len(scatter)).to(scatter)
        weights = torch.linalg.solve(scatter.lerp(ridge, _SHRINKAGE), (means - centre).T).T
        distances = (weights * (means - centre)).sum(dim=1)
        # The discriminants are far too confident; this puts a typical right logit near 12.
        temperature = distances.mean().clamp_min(1e-12) / 12
        return weights / temperature, -(weights @ centre + distances / 2) / temperature


@torch.no_grad()
def fit_head(classifier: Classifier, data: ImageDataModule, device: torch.device) -> None:
    """Set a pretrained classifier's last layer from its features.

    A random last layer would send noise through the pretrained network for its first epochs.
    """
    head, *more = classifier.last_layers
    if more or not isinstance(head, nn.Linear) or head.bias is None:
        return
    scatter = Scatter(head.out_features, head.in_features, device)
    for images, labels in plain_batches(data, "train", device):
        scatter.add(classifier.features(images), labels)
    for parameter, values in zip((head.weight, head.bias), scatter.discriminants(), strict=True):
        parameter.copy_(values)
