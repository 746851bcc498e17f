"""The Muon optimiser, which trains small convolutional codecs in far fewer steps than Adam."""

from typing import Any

from timm.optim import Muon


def muon(groups: list[dict[str, Any]]) -> Muon:
    """Muon for the convolutions in `groups`, which alone it suits, and its AdamW for the rest."""
    parted = [
        group
        | {"params": [p for p in group["params"] if (p.ndim == 4) == is_convolution]}
        | {"use_fallback": not is_convolution}
        for group in groups
        for is_convolution in (True, False)
    ]
    groups = [group for group in parted if group["params"]]
    return Muon(groups, momentum=0.9, nesterov=True, betas=(0.9, 0.999))
