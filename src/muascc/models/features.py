"""Features for semantic users: a frozen backbone's output, quantised and entropy-coded.

The idea is that of Dubois, Bloem-Reddy, Ullrich and Maddison, "Lossy Compression for Lossless
Prediction" (2021). The sender needs no labels. The heads are the user's.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import IntArray
from muascc.models.entropy.range_coder import LARGEST_SYMBOL, RangeDecoder, RangeEncoder
from muascc.models.entropy.tables import cumulative_tables
from muascc.models.heads import OnBackbone

FILE = "features.safetensors"


class FeatureCodec(OnBackbone):
    """Principal components, the largest first, with one uniform step and one head for each rung.

    A stream has no header and is cut at its rung's budget. What it does not reach counts as zero.

    Args:
        backbone, pretrained, zoom, backbone_sha256: as for `OnBackbone`.
        width, components: how many features it has, and how many components are kept.
        budgets: each rung's bits.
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
        super().__init__(backbone, pretrained, zoom, backbone_sha256)
        self.budgets, rungs = list(budgets), len(budgets)
        self.arguments |= {
            "width": width,
            "components": components,
            "classes": classes,
            "budgets": self.budgets,
        }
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

    def components(self, features: Tensor) -> Tensor:
        """(batch, components), from the backbone's features."""
        return (features - self.centre) @ self.basis.float().T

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
