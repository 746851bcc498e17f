"""The parts that the codec's three networks are built from."""

import torch
from torch import Tensor, nn

from muascc.models.winograd import WinogradConv2d

KNOTS = 6


def knot_weights(rates: Tensor) -> Tensor:
    """(batch, KNOTS), which interpolate linearly for rates from 0 to 1."""
    knots = torch.arange(KNOTS, device=rates.device)
    return (1 - (rates[:, None] * (KNOTS - 1) - knots).abs()).clamp_min(0)


def convolution(
    inputs: int, outputs: int, size: int = 3, stride: int = 1, silent: bool = False
) -> nn.Conv2d:
    """A padded convolution with no bias at first, and if `silent` no weights either."""
    layer = (
        WinogradConv2d(inputs, outputs)
        if (size, stride) == (3, 1)
        else nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2)
    )
    for parameter in layer.parameters() if silent else [layer.bias]:
        nn.init.zeros_(parameter)  # type: ignore[arg-type]
    return layer


def fold(maps: Tensor, side: int) -> Tensor:
    """Squares of `side` × `side` places as the channels of one, keeping channels last."""
    batch, channels, height, _ = maps.shape
    squares = maps.permute(0, 2, 3, 1).reshape(batch, height // side, side, -1, side * channels)
    return squares.transpose(2, 3).flatten(3).permute(0, 3, 1, 2)


def unfold(maps: Tensor, side: int) -> Tensor:
    """The inverse of `fold`."""
    batch, _, height, width = maps.shape
    squares = maps.permute(0, 2, 3, 1).reshape(batch, height, width, side, -1).transpose(2, 3)
    return squares.reshape(batch, height * side, width * side, -1).permute(0, 3, 1, 2)


class ByRate(nn.Module):
    """A value for each channel, interpolated in the rate."""

    def __init__(self, channels: int, first: float = 0, last: float = 0) -> None:
        super().__init__()
        self.knots = nn.Parameter(torch.linspace(first, last, KNOTS)[:, None].repeat(1, channels))

    def forward(self, weights: Tensor) -> Tensor:
        # Not a matrix product, which autocast would round to bfloat16.
        return (weights[:, :, None] * self.knots).sum(dim=1)[:, :, None, None]


class Block(nn.Module):
    """A gated residual block.

    Args:
        rational: gate by a quotient, which every processor computes alike, and not by a sigmoid.
    """

    def __init__(self, channels: int, rational: bool = False) -> None:
        super().__init__()
        self.rational = rational
        self.wide, self.shift = convolution(channels, 2 * channels), ByRate(2 * channels)
        self.back = convolution(channels, channels, 1, silent=True)

    def forward(self, maps: Tensor, weights: Tensor) -> Tensor:
        wide = self.wide(maps)
        value, gate = (wide + self.shift(weights).to(wide.dtype)).chunk(2, dim=1)
        share = 0.5 + gate / (1 + 2 * gate.abs()) if self.rational else torch.sigmoid(2 * gate)
        return maps + self.back(value * share)


class Blocks(nn.ModuleList):
    """Several blocks in a row."""

    def __init__(self, channels: int, count: int) -> None:
        super().__init__(Block(channels) for _ in range(count))

    def forward(self, maps: Tensor, weights: Tensor) -> Tensor:
        for block in self:
            maps = block(maps, weights)
        return maps
