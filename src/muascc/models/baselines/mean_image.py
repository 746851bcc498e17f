"""What a receiver shows when an image is lost."""

from typing import Any

import torch
from torch import Tensor, nn


class MeanImage(nn.Module):
    """The mean of the training images, (3, side, side), stored like any other weights."""

    pixels: Tensor

    def __init__(self, side: int) -> None:
        super().__init__()
        self.arguments: dict[str, Any] = {"side": side}
        self.register_buffer("pixels", torch.zeros(3, side, side))
