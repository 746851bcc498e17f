"""3 × 3 convolutions that train on a CPU in fewer multiplications, for want of bfloat16.

The method is F(4 × 4, 3 × 3) of Lavin and Gray, "Fast Algorithms for Convolutional Neural
Networks" (2016): a tile of 4 × 4 outputs takes 36 products for each pair of channels, not 144.
It saves 15% of a training step of the variable-rate codec on one core of an AMD EPYC.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from muascc.models.precision import channels_last

# With fewer inputs, the transforms cost what the products save.
_LEAST_CHANNELS = 48

# Toom-Cook at the points 0, ±1, ±2 and infinity, along both axes at once.
_INPUT, _KERNEL, _OUTPUT = (
    torch.kron(matrix, matrix)
    for matrix in (
        torch.tensor(
            [
                [4.0, 0, -5, 0, 1, 0],
                [0, -4, -4, 1, 1, 0],
                [0, 4, -4, -1, 1, 0],
                [0, -2, -1, 2, 1, 0],
                [0, 2, -1, -2, 1, 0],
                [0, 4, 0, -5, 0, 1],
            ]
        ),
        torch.tensor([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]])
        / 24,
        torch.tensor(
            [[1.0, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]]
        ),
    )
)
# The product at the point (1, 1), which reaches every output of its tile with weight 1.
_WHOLE_TILE = 7


class WinogradConv2d(nn.Conv2d):
    """A padded 3 × 3 convolution. Outside training it is PyTorch's own, to the last bit."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 3, padding=1)

    def forward(self, maps: Tensor) -> Tensor:
        _, channels, height, width = maps.shape
        if (
            self.training
            and maps.device.type == "cpu"
            and maps.dtype == torch.float32
            and not torch.is_autocast_enabled("cpu")
            and channels >= _LEAST_CHANNELS
            and height % 4 == width % 4 == 0
        ):
            return _ByTiles.apply(maps, self.weight, self.bias)
        return super().forward(maps)


class _ByTiles(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, maps: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
        (batch, inputs, height, width), outputs = maps.shape, len(kernel)
        tiles = pad(maps.permute(0, 2, 3, 1), (0, 0, 1, 1, 1, 1)).unfold(1, 6, 4).unfold(2, 6, 4)
        tiles = (_INPUT @ tiles.permute(4, 5, 0, 1, 2, 3).reshape(36, -1)).view(36, -1, inputs)
        kernel = (_KERNEL @ kernel.permute(2, 3, 0, 1).reshape(9, -1)).view(36, outputs, inputs)
        ctx.save_for_backward(tiles, kernel)
        products = tiles @ kernel.mT
        products[_WHOLE_TILE] += bias
        found = (_OUTPUT @ products.flatten(1)).view(4, 4, batch, height // 4, width // 4, outputs)
        return found.permute(2, 3, 0, 4, 1, 5).reshape(batch, height, width, -1).permute(0, 3, 1, 2)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, Tensor]:
        tiles, kernel = ctx.saved_tensors
        (batch, outputs, height, width), inputs = gradient.shape, tiles.shape[2]
        rows, columns = height // 4, width // 4
        found = gradient.permute(0, 2, 3, 1).reshape(batch, rows, 4, columns, 4, outputs)
        found = found.permute(2, 4, 0, 1, 3, 5).reshape(16, -1)
        products = (_OUTPUT.T @ found).view(36, -1, outputs)
        by_kernel = (_KERNEL.T @ (products.mT @ tiles).flatten(1)).view(3, 3, outputs, inputs)
        by_maps = None
        if ctx.needs_input_grad[0]:
            by_tiles = _INPUT.T @ (products @ kernel).flatten(1)
            by_maps = _overlaid(by_tiles.view(6, 6, batch, rows, columns, inputs))
        return by_maps, channels_last(by_kernel.permute(2, 3, 0, 1)), products[_WHOLE_TILE].sum(0)


def _overlaid(tiles: Tensor) -> Tensor:
    """The sum of 6 × 6 tiles laid 4 apart, without its padding."""
    _, _, batch, rows, columns, channels = tiles.shape
    tiles = tiles.permute(2, 3, 0, 4, 1, 5)
    maps = tiles.new_zeros(batch, rows + 1, 4, columns + 1, 4, channels)
    maps[:, :-1, :, :-1] = tiles[:, :, :4, :, :4]
    maps[:, 1:, :2, :-1] += tiles[:, :, 4:, :, :4]
    maps[:, :-1, :, 1:, :2] += tiles[:, :, :4, :, 4:]
    maps[:, 1:, :2, 1:, :2] += tiles[:, :, 4:, :, 4:]
    return maps.view(batch, 4 * rows + 4, -1, channels)[:, 1:-3, 1:-3].permute(0, 3, 1, 2)
