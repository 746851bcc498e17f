"""A timm classifier, or DINOv2, that takes images in [0, 1]."""

import math
from typing import Any

import timm
import torch
from huggingface_hub import constants, try_to_load_from_cache
from torch import Tensor, nn
from torch.nn.functional import interpolate

from muascc.errors import InputError
from muascc.models import dinov2
from muascc.models.precision import autocast, channels_last

_FILE = "model.safetensors"
# DINOv2 classifies this middle part of a picture, as its authors do.
_CENTRE = 0.875


class Classifier(nn.Module):
    """Class scores for images.

    Args:
        name: a timm model, such as `resnet18.a1_in1k`; `facebook/dinov2-small`; or a folder that
            holds that one's weights.
        classes: how many classes there are.
        zoom: images are enlarged this many times first, for networks pretrained on larger ones.
        pretrained: start from timm's published weights, downloading them if need be.
        key: the setting that gave `name`, for errors; None if a stored file gave it.
    """

    mean: Tensor
    deviation: Tensor

    def __init__(
        self,
        name: str,
        classes: int,
        zoom: float = 1,
        pretrained: bool = False,
        key: str | None = "classifier.name",
    ) -> None:
        super().__init__()
        folder = dinov2.find_folder(name) if pretrained else None
        self.source, name = name, name if folder is None else dinov2.NAME
        self.arguments: dict[str, Any] = {"name": name, "classes": classes, "zoom": zoom}
        self.zoom = zoom
        self.precision = "auto"
        check_model_name(name, key or "the stored backbone")
        network: Any
        if name == dinov2.NAME:
            network = dinov2.dinov2(classes, pretrained, folder)
        elif pretrained:
            network = pretrained_network(name, classes, key)
        else:
            network = timm.create_model(name, num_classes=classes)
        self.network = network.to(memory_format=torch.channels_last)
        known = network.pretrained_cfg
        for buffer, entry in (("mean", "mean"), ("deviation", "std")):
            self.register_buffer(buffer, torch.tensor(known[entry])[:, None, None])
        # Transformers and their kin take one size of image, to which others are resized.
        self._only_size = known["input_size"][1:] if known.get("fixed_input_size") else None
        self._crops = name == dinov2.NAME
        if self._crops:
            self._only_size = dinov2.SIDE, dinov2.SIDE

    @property
    def last_layers(self) -> list[nn.Module]:
        """The layer that gives the logits. A distilled model has two."""
        found = self.network.get_classifier()
        return list(found) if isinstance(found, tuple) else [found]

    def features(self, images: Tensor) -> Tensor:
        """What the last linear layer sees, (batch, features)."""
        with autocast(self.precision, images.device):
            maps = self.network.forward_features(self._prepared(images))
            return self.network.forward_head(maps, pre_logits=True).float()

    def maps(self, images: Tensor) -> Tensor:
        """The features at each place of the whole picture, (batch, features, rows, columns)."""
        with autocast(self.precision, images.device):
            found = self.network.forward_features(self._prepared(images, whole=True)).float()
        if found.ndim == 3:
            tokens = found[:, getattr(self.network, "num_prefix_tokens", 0) :].transpose(1, 2)
            return tokens.unflatten(2, (math.isqrt(tokens.shape[2]), -1))
        return found if found.shape[1] == self.network.num_features else found.permute(0, 3, 1, 2)

    def forward(self, images: Tensor) -> Tensor:
        """Logits, (batch, classes)."""
        with autocast(self.precision, images.device):
            return self.network(self._prepared(images)).float()

    def _prepared(self, images: Tensor, whole: bool = False) -> Tensor:
        if self._crops and not whole:
            side = round(_CENTRE * min(images.shape[2:]))
            top, left = ((length - side) // 2 for length in images.shape[2:])
            images = images[..., top : top + side, left : left + side]
        if self._only_size is not None:
            images = interpolate(images, self._only_size, mode="bilinear", antialias=True)
        elif self.zoom != 1:
            images = interpolate(images, scale_factor=self.zoom, mode="bilinear")
        return channels_last((images - self.mean) / self.deviation)


def check_model_name(name: str, key: str = "classifier.name") -> None:
    """Refuse what is no architecture that is known, such as an address to load from."""
    if name == dinov2.NAME or dinov2.find_folder(name):
        return
    if ":" in name or not timm.is_model(name):
        raise InputError(
            f"{key}: timm has no model {name!r}, and it is no folder; "
            f"try {dinov2.NAME} or resnet18.a1_in1k"
        )


def check_image_size(classifier: Classifier, side: int, key: str = "classifier.name") -> None:
    """Refuse a model that cannot take images of this size, before any training."""
    try:
        with torch.no_grad():
            classifier.eval().features(classifier.mean.new_zeros(1, 3, side, side))
    except (AssertionError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{key}: {classifier.arguments['name']} cannot take images of {side} × {side} pixels "
            f"({str(error).strip()[:100]}); raise {key.partition('.')[0]}.zoom, or choose another"
        ) from error


def pretrained_network(name: str, classes: int, key: str | None) -> Any:
    """The timm model `name`.

    Args:
        key: the training's setting that named it; None for a stored network's backbone.
    """
    repository = getattr(timm.get_pretrained_cfg(name), "hf_hub_id", None)
    cached = try_to_load_from_cache(repository, _FILE) if repository else None
    local = {"file": cached, "custom_load": False} if isinstance(cached, str) else None
    try:
        return timm.create_model(name, True, pretrained_cfg_overlay=local, num_classes=classes)
    # The hub's client, its transport and the file's reader each have errors of their own.
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        fetch = f"hf download {repository} {_FILE}"
        if local:
            mend = f"{cached} is damaged; run `{fetch} --force-download`"
        elif repository:
            mend = (
                f"Where there is internet, run `{fetch}`, and copy the hub's cache from there to "
                f"{constants.HF_HUB_CACHE}"
            )
        else:
            mend = "Choose a model that has published weights"
        if key is None:
            raise InputError(f"cannot load the backbone {name} ({cause}). {mend}") from error
        raise InputError(
            f"{key}: cannot load {name!r} ({cause}). {mend}; stage=fetch downloads too, and "
            f"{key.partition('.')[0]}.pretrained=false needs no weights"
        ) from error
