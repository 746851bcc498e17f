"""Running a model's `encode` and `decode` in half precision, and nothing else of a step."""

from typing import Any

import torch
from torch import Tensor

from muascc.codecs.calling import Calls


class AutocastCalls(Calls):
    """A model's `encode` and `decode` under autocast to `half_type`."""

    def __init__(self, model: Any, half_type: torch.dtype) -> None:
        super().__init__(model)
        self._half_type = half_type

    def encode(self, images: Tensor, *arguments: Any, **extras: Any) -> Tensor:
        with torch.autocast(images.device.type, self._half_type):
            return super().encode(images, *arguments, **extras)

    def decode(self, symbols: Tensor, *arguments: Any, **extras: Any) -> Tensor:
        with torch.autocast(symbols.device.type, self._half_type):
            return super().decode(symbols, *arguments, **extras)
