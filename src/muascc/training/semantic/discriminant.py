"""A linear last layer in closed form, by linear discriminant analysis."""

import torch
from torch import nn

from muascc.data.module import ImageDataModule
from muascc.models.classifier import Classifier
from muascc.models.heads import Scatter
from muascc.training.validation import plain_batches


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
