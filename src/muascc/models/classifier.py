"""A timm classifier that takes images in [0, 1]."""

from typing import Any

import timm
import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from muascc.errors import InputError
from muascc.models.precision import autocast, channels_last


class Classifier(nn.Module):
    """Class scores for images.

    Args:
        name: a timm model, such as `resnet18.a1_in1k`.
        classes: how many classes there are.
        zoom: images are enlarged this many times first, for networks pretrained on larger ones.
        pretrained: start from timm's published weights, downloading them if need be.
    """

    mean: Tensor
    deviation: Tensor

    def __init__(self, name: str, classes: int, zoom: float = 1, pretrained: bool = False) -> None:
        super().__init__()
        self.arguments: dict[str, Any] = {"name": name, "classes": classes, "zoom": zoom}
        self.zoom = zoom
        self.precision = "auto"
        check_model_name(name)
        try:
            network: Any = timm.create_model(name, pretrained=pretrained, num_classes=classes)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"classifier.name: cannot load {name!r} ({str(error).splitlines()[0]}). Fetch its "
                "weights with stage=fetch where there is internet, or set "
                "classifier.pretrained=false"
            ) from error
        self.network = network.to(memory_format=torch.channels_last)
        for buffer, key in (("mean", "mean"), ("deviation", "std")):
            self.register_buffer(buffer, torch.tensor(network.pretrained_cfg[key])[:, None, None])

    def features(self, images: Tensor) -> Tensor:
        """What the last linear layer sees, (batch, features)."""
        with autocast(self.precision, images.device):
            maps = self.network.forward_features(self._prepared(images))
            return self.network.forward_head(maps, pre_logits=True).float()

    def forward(self, images: Tensor) -> Tensor:
        """Logits, (batch, classes)."""
        with autocast(self.precision, images.device):
            return self.network(self._prepared(images)).float()

    def _prepared(self, images: Tensor) -> Tensor:
        if self.zoom != 1:
            images = interpolate(images, scale_factor=self.zoom, mode="bilinear")
        return channels_last((images - self.mean) / self.deviation)


def check_model_name(name: str) -> None:
    """Refuse what is not one of timm's own architectures, such as an address to load from."""
    if ":" in name or not timm.is_model(name):
        raise InputError(f"classifier.name: timm has no model {name!r}; try resnet18.a1_in1k")
