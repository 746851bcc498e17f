"""The prior, as it is trained: passes that each predict some latents from those before.

The latents fall into three groups of channels, and each group into cells of a 2 × 2 pattern. A
pass predicts each of its latents' mean, scale and quantiser step.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from muascc.models.entropy.tables import SCALE_FLOOR
from muascc.models.precision import autocast, channels_last
from muascc.models.variable_rate.layers import Block, ByRate, convolution

# For each group, the cells of each pass, numbered row by row.
CELLS = (((0,), (3,), (1,), (2,)), ((0, 3), (1, 2)), ((1, 2), (0, 3)))
LARGEST_LOG_STEP, LARGEST_LOG_SCALE = 2.0, 6.0
# Under uniform noise a narrower prior would cost bits that the rounded symbols do not.
_NOISY_SCALE_FLOOR = 0.11
_WIDE_GROUP = 100

Rounding = Callable[[Tensor], Tensor]


class Pass(nn.Module):
    """Predicts some latents from the running state, and then folds them into it."""

    def __init__(self, channels: int, state: int, cells: Sequence[int], last: bool) -> None:
        super().__init__()
        self.cells = cells
        self.block = Block(state, rational=True)
        self.head = convolution(state, 3 * channels, 1, silent=True)
        self.log_scale = ByRate(channels)
        reach = 3 if channels < _WIDE_GROUP else 1
        self.learn = None if last else convolution(2 * channels, state, reach)

    def mask(self, latents: Tensor) -> Tensor:
        """Ones at this pass's places, (height, width)."""
        rows, columns = (torch.arange(side) % 2 for side in latents.shape[2:])
        return torch.isin(2 * rows[:, None] + columns, torch.tensor(self.cells)).to(latents)


class Prior(nn.Module):
    """All the passes."""

    def __init__(self, groups: Sequence[int], state: int) -> None:
        super().__init__()
        self.sizes = list(groups)
        self.precision = "auto"
        self.start = ByRate(state)
        self.passes = nn.ModuleList(
            Pass(size, state, cells, last=order is CELLS[-1] and cells == order[-1])
            for size, order in zip(groups, CELLS, strict=True)
            for cells in order
        )

    def by_group(self) -> list[list[Pass]]:
        passes = iter(module for module in self.passes if isinstance(module, Pass))
        return [[next(passes) for _ in order] for order in CELLS]

    def forward(
        self, latents: Tensor, units: Tensor, weights: Tensor, rounding: Rounding | None = None
    ) -> tuple[Tensor, Tensor]:
        """The latents as a decoder gets them, and their estimated bits, (batch,).

        Args:
            units: each channel's typical size, (batch, channels, 1, 1).
            weights: of the rate's knots.
            rounding: a soft one, in place of rounding with the gradients that training needs.
        """
        state = channels_last(self.start(weights).expand(-1, -1, *latents.shape[2:]))
        decoded, bits = [], latents.new_zeros(len(latents))
        parts = latents.split(self.sizes, dim=1), units.split(self.sizes, dim=1)
        for passes, group, unit in zip(self.by_group(), *parts, strict=True):
            found = offsets = log_scales = latents.new_zeros(())
            for each in passes:
                with autocast(self.precision, latents.device):
                    state = each.block(state, weights)
                    predicted = each.head(state)
                mean, log_scale, log_step = predicted.float().chunk(3, dim=1)
                mean, step = mean * unit, log_step.clamp(-LARGEST_LOG_STEP, LARGEST_LOG_STEP).exp()
                mask, offset = each.mask(group), (group - mean) / step
                symbols = (
                    rounding(offset) if rounding else offset + (offset.round() - offset).detach()
                )
                part = (symbols * step + mean) * mask
                found, offsets = found + part, offsets + (symbols if rounding else offset) * mask
                log_scales = log_scales + (log_scale + each.log_scale(weights)) * mask
                if each.learn is not None:
                    # Near ln(1 + |symbol|), by operations that every processor computes alike.
                    sizes = 4 * ((1 + symbols.abs() * mask).sqrt().sqrt() - 1)
                    seen = torch.cat([part / unit, sizes], dim=1)
                    with autocast(self.precision, latents.device):
                        state = state + each.learn(seen)
            decoded.append(found)
            scales = log_scales.clamp_max(LARGEST_LOG_SCALE).exp()
            bits = bits + (
                _logistic_bits(offsets, SCALE_FLOOR + scales)
                if rounding
                else _bits(offsets, scales)
            )
        return torch.cat(decoded, dim=1), bits


def _bits(offsets: Tensor, scales: Tensor) -> Tensor:
    """The rounded symbols' cost, from which the scales learn. The rest learns from noisy ones."""
    noisy = offsets + torch.rand_like(offsets) - 0.5
    pull = _logistic_bits(noisy, _NOISY_SCALE_FLOOR + scales.detach())
    return _logistic_bits(offsets.detach().round(), SCALE_FLOOR + scales) + pull - pull.detach()


def _logistic_bits(symbols: Tensor, scales: Tensor) -> Tensor:
    half = 0.85 / scales
    centre = -2 * half * symbols.abs()
    chance = torch.sigmoid(centre + half) - torch.sigmoid(centre - half)
    return -(chance + 1e-9).log2().sum(dim=(1, 2, 3))
