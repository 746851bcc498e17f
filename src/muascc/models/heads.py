"""Linear heads on a frozen backbone, and their closed forms."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import (
    adaptive_avg_pool2d,
    interpolate,
    one_hot,
    pixel_shuffle,
    pixel_unshuffle,
)

from muascc.errors import InputError
from muascc.models import dinov2
from muascc.models.classifier import Classifier

# The published weights behind files that record no hash, the shipped one among them.
_UNRECORDED = {
    "resnet18.a1_in1k": "2ef46f0ae2c67041b48f97f2c721d816701dce30d2ccc33d147867bddff6c316"
}
_SHRINKAGE, _RIDGE = 0.3, 1e-3
# A segmenter decides for so many rows and columns of cells at each place of the backbone's.
_CELLS = 4


class OnBackbone(nn.Module):
    """Something that was fitted to a backbone's features.

    Args:
        backbone: as a `Classifier`'s name. If it is `pretrained`, its weights are not stored.
        backbone_sha256: of the pretrained weights that it was fitted to, which must not differ.
    """

    def __init__(
        self, backbone: str, pretrained: bool, zoom: float, backbone_sha256: str | None
    ) -> None:
        super().__init__()
        self.backbone = Classifier(backbone, 0, zoom, pretrained, key=None)
        name = self.backbone.arguments["name"]
        self.arguments: dict[str, Any] = {"backbone": name, "pretrained": pretrained, "zoom": zoom}
        if pretrained:
            self.arguments["backbone_sha256"] = _weights_digest(self.backbone)
            self._fitted_to = backbone_sha256 or _UNRECORDED.get(backbone)
            self.register_state_dict_post_hook(_drop_backbone)
            self.register_load_state_dict_post_hook(_check_backbone)


class LinearHead(OnBackbone):
    """From images to logits, (batch, classes); or to masks, (batch, height, width).

    Args:
        width: how many features it reads.
        classes: how many there are; or for masks, the numbers that stand for them.
    """

    weights: Tensor
    biases: Tensor

    def __init__(
        self,
        backbone: str,
        pretrained: bool,
        zoom: float,
        width: int,
        classes: int | Sequence[int],
        backbone_sha256: str | None = None,
    ) -> None:
        super().__init__(backbone, pretrained, zoom, backbone_sha256)
        self.arguments |= {"width": width, "classes": classes}
        outputs = classes if isinstance(classes, int) else len(classes) * _CELLS**2
        self.register_buffer("weights", torch.zeros(outputs, width))
        self.register_buffer("biases", torch.zeros(outputs))

    def forward(self, images: Tensor) -> Tensor:
        if isinstance(classes := self.arguments["classes"], int):
            return self.backbone.features(images) @ self.weights.T + self.biases
        found = self.backbone.maps(images).movedim(1, -1) @ self.weights.T + self.biases
        cells = pixel_shuffle(found.movedim(-1, 1), _CELLS)
        best = interpolate(cells, images.shape[2:], mode="bilinear").argmax(dim=1)
        return best.new_tensor(classes)[best]


def discriminants(batches: Iterable[tuple[Tensor, Tensor]], classes: int) -> tuple[Tensor, Tensor]:
    """Linear discriminant analysis, which gives weights, (classes, width), and biases.

    Args:
        batches: of features, (batch, width), and their labels.
    """
    sums = counts = products = torch.zeros((), dtype=torch.float64)
    for features, labels in batches:
        features = features.double()
        members = one_hot(labels, classes).double().T
        sums = sums + members @ features
        counts = counts + members.sum(dim=1, keepdim=True)
        products = products + features.T @ features
    means = sums / counts.clamp_min(1)
    centre = sums.sum(dim=0) / counts.sum()
    scatter = (products - means.T @ sums) / counts.sum()
    ridge = (scatter.diagonal().mean() + 1e-12) * torch.eye(len(scatter)).to(scatter)
    weights = torch.linalg.solve(scatter.lerp(ridge, _SHRINKAGE), (means - centre).T).T
    distances = (weights * (means - centre)).sum(dim=1)
    # The discriminants are far too confident; this puts a typical right logit near 12.
    temperature = distances.mean().clamp_min(1e-12) / 12
    biases = -(weights @ centre + distances / 2)
    return (weights / temperature).float(), (biases / temperature).float()


class MaskRegression:
    """Ridge regression from the features at each place to each class's share of its cells."""

    def __init__(self, classes: Sequence[int]) -> None:
        self._classes = torch.tensor(classes)
        self._products = self._targets = torch.zeros((), dtype=torch.float64)

    def add(self, maps: Tensor, masks: Tensor) -> None:
        """Pixels of no known class count for nothing, and so does a place that has no others."""
        members = (masks[:, None] == self._classes[:, None, None]).float()
        shares = adaptive_avg_pool2d(members, (_CELLS * maps.shape[2], _CELLS * maps.shape[3]))
        known = shares.sum(dim=1, keepdim=True)
        shares = torch.where(known > 0, shares / known, 1 / len(self._classes))
        kept = pixel_unshuffle(known, _CELLS).amax(dim=1) > 0
        targets = pixel_unshuffle(shares, _CELLS).movedim(1, -1)[kept].double()
        inputs = nn.functional.pad(maps.cpu().movedim(1, -1)[kept].double(), (0, 1), value=1)
        self._products = self._products + inputs.T @ inputs
        self._targets = self._targets + inputs.T @ targets

    def discriminants(self) -> tuple[Tensor, Tensor]:
        """Weights, (outputs, width), and biases."""
        ridge = _RIDGE * self._products.diagonal().mean() * torch.eye(len(self._products))
        ridge[-1, -1] = 1e-9
        solved = torch.linalg.solve(self._products + ridge, self._targets)
        return solved[:-1].T, solved[-1]


def _drop_backbone(_module: nn.Module, state: dict[str, Tensor], prefix: str, _meta: Any) -> None:
    for name in [name for name in state if name.startswith(f"{prefix}backbone.")]:
        del state[name]


def _weights_digest(backbone: Classifier) -> str:
    digest = hashlib.sha256()
    # DINOv2's positions are resampled, to last digits that differ between processors.
    left_out = "pos_embed" if backbone.arguments["name"] == dinov2.NAME else None
    for name, tensor in sorted(backbone.network.state_dict().items()):
        if tensor.is_floating_point() and name != left_out:
            digest.update(tensor.contiguous().numpy().astype("<f4").tobytes())
    return digest.hexdigest()


def _check_backbone(fitted: OnBackbone, keys: Any) -> None:
    """A stored file lacks the pretrained weights, so those at hand must be the same."""
    name, found = fitted.arguments["backbone"], fitted.arguments["backbone_sha256"]
    if fitted._fitted_to not in (None, found):
        raise InputError(
            f"the features or the head were fitted to other weights of their backbone {name} "
            f"(SHA-256 {str(fitted._fitted_to)[:12]}, not {found[:12]}); put those in the model "
            "hub's cache, or fit anew to these with muascc-train"
        )
    keys.missing_keys[:] = [name for name in keys.missing_keys if "backbone." not in name]
