"""Features for semantic users: a frozen backbone's output, quantised and entropy-coded.

The idea is that of Dubois, Bloem-Reddy, Ullrich and Maddison, "Lossy Compression for Lossless
Prediction" (2021). The sender needs no labels. The heads are the user's.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from muascc.arrays import IntArray
from muascc.errors import InputError
from muascc.models.classifier import Classifier
from muascc.models.entropy.range_coder import LARGEST_SYMBOL, RangeDecoder, RangeEncoder
from muascc.models.entropy.tables import cumulative_tables

FILE = "features.safetensors"
# The published weights behind files that record no hash, the shipped one among them.
_UNRECORDED = {
    "resnet18.a1_in1k": "2ef46f0ae2c67041b48f97f2c721d816701dce30d2ccc33d147867bddff6c316"
}


class FeatureCodec(nn.Module):
    """Principal components, the largest first, with one uniform step and one head for each rung.

    A stream has no header and is cut at its rung's budget. What it does not reach counts as zero.

    Args:
        backbone: a timm model. If it is `pretrained`, its weights are timm's and are not stored.
        width, components: how many features it has, and how many components are kept.
        budgets: each rung's bits.
        backbone_sha256: of the pretrained weights that it was fitted to, which must not differ.
    """

    centre: Tensor
    basis: Tensor
    steps: Tensor
    levels: Tensor
    tables: Tensor
    heads: Tensor
    biases: Tensor

    def __init__(
        self,
        backbone: str,
        pretrained: bool,
        zoom: float,
        width: int,
        components: int,
        classes: int,
        budgets: Sequence[int],
        backbone_sha256: str | None = None,
    ) -> None:
        super().__init__()
        self.budgets, rungs = list(budgets), len(budgets)
        self.arguments: dict[str, Any] = {
            "backbone": backbone,
            "pretrained": pretrained,
            "zoom": zoom,
            "width": width,
            "components": components,
            "classes": classes,
            "budgets": self.budgets,
        }
        self.backbone = Classifier(backbone, 0, zoom, pretrained, key=None)
        for name, values in {
            "centre": torch.zeros(width),
            "basis": torch.zeros(components, width).half(),
            "steps": torch.ones(rungs),
            "levels": torch.zeros(rungs, components, dtype=torch.uint8),
            "tables": torch.from_numpy(cumulative_tables()).int(),
            "heads": torch.zeros(rungs, classes, components).half(),
            "biases": torch.zeros(rungs, classes),
        }.items():
            self.register_buffer(name, values)
        if pretrained:
            self.arguments["backbone_sha256"] = _weights_digest(self.backbone.network)
            self._fitted_to = backbone_sha256 or _UNRECORDED.get(backbone)
            self.register_state_dict_post_hook(_drop_backbone)
            self.register_load_state_dict_post_hook(_check_backbone)

    def components(self, features: Tensor) -> Tensor:
        """(batch, components), from the backbone's features."""
        return (features - self.centre) @ self.basis.float().T

    @torch.no_grad()
    def encode(self, images: Tensor, rung: int) -> list[bytes]:
        """One stream for each image."""
        return self.write(self.components(self.backbone.features(images)), rung)

    def write(self, components: Tensor, rung: int) -> list[bytes]:
        """One stream for each row of `components`."""
        symbols = (components / self.steps[rung]).round().clamp(-LARGEST_SYMBOL, LARGEST_SYMBOL)
        (tables, levels), streams = self._prior(rung), []
        for row in _integers(symbols.nan_to_num()):
            encoder = RangeEncoder(tables)
            encoder.write(row, levels)
            streams.append(encoder.finish()[: self.budgets[rung] // 8])
        return streams

    def read(self, streams: Sequence[bytes], rung: int) -> Tensor:
        """The symbols in any bytes, (batch, components)."""
        tables, levels = self._prior(rung)
        symbols = np.stack([RangeDecoder(tables, stream).read(levels)[0] for stream in streams])
        return torch.from_numpy(symbols).float().to(self.steps.device)

    def classify(self, symbols: Tensor, rung: int) -> Tensor:
        """Logits, (batch, classes)."""
        return symbols @ self.heads[rung].float().T + self.biases[rung]

    def _prior(self, rung: int) -> tuple[IntArray, IntArray]:
        return _integers(self.tables), _integers(self.levels[rung])


def _integers(values: Tensor) -> IntArray:
    return values.cpu().numpy().astype(np.int64)


def _drop_backbone(_module: nn.Module, state: dict[str, Tensor], prefix: str, _meta: Any) -> None:
    for name in [name for name in state if name.startswith(f"{prefix}backbone.")]:
        del state[name]


def _weights_digest(network: nn.Module) -> str:
    digest = hashlib.sha256()
    for _, tensor in sorted(network.state_dict().items()):
        if tensor.is_floating_point():
            digest.update(tensor.contiguous().numpy().astype("<f4").tobytes())
    return digest.hexdigest()


def _check_backbone(codec: FeatureCodec, keys: Any) -> None:
    """A stored file lacks the pretrained weights, so those at hand must be the same."""
    name, found = codec.arguments["backbone"], codec.arguments["backbone_sha256"]
    if codec._fitted_to not in (None, found):
        raise InputError(
            f"the features were fitted to other weights of their backbone {name} (SHA-256 "
            f"{str(codec._fitted_to)[:12]}, not {found[:12]}); put those in the model hub's cache, "
            "or fit features to these with muascc-train"
        )
    keys.missing_keys[:] = [name for name in keys.missing_keys if "backbone." not in name]
