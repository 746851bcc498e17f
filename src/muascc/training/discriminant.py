"""A first last layer for a pretrained classifier, in closed form."""

import torch
from torch import nn
from torch.nn.functional import one_hot

from muascc.data.module import ImageDataModule
from muascc.models.classifier import Classifier
from muascc.training.validation import plain_batches

_SHRINKAGE = 0.3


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
