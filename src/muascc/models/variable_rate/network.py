"""The network of the variable-rate codec. A rate is a number from 0 to 1."""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, linear, pad

from muascc.models.entropy.tables import cumulative_tables
from muascc.models.metrics import mse
from muascc.models.precision import autocast
from muascc.models.variable_rate.layers import (
    Blocks,
    ByRate,
    convolution,
    fold,
    knot_weights,
    unfold,
)
from muascc.models.variable_rate.prior import Prior, Rounding

# Pixels per latent, each way.
STRIDE = 16
LOWEST_TRADE_OFF, HIGHEST_TRADE_OFF = 0.07, 350.0

_PATCH, _HALF_PATCH = 3 * STRIDE**2, 3 * (STRIDE // 2) ** 2
# MS-SSIM hardly sees a shift of colour, or anything near the border. Squared errors do.
_PIXEL_WEIGHT, _COLOUR_WEIGHT, _COLOUR_SIDE = 3, 4, 16
# Multiples of the learning rate: the linear path starts near its best, and the knots far from it.
_BASIS_SPEED = 0.1
_SPEEDS = {"knots": 3.0, "weight": 1.0, "bias": 1.0}


def trade_off(rates: Tensor) -> Tensor:
    """The λ of bits per pixel + λ × distortion that each rate stands for."""
    return LOWEST_TRADE_OFF * (HIGHEST_TRADE_OFF / LOWEST_TRADE_OFF) ** rates


class Transforms(nn.Module):
    """A linear transform of 16 × 16 patches, which networks at 1/8 and 1/16 of the size correct.

    The linear path carries the fine detail of high rates, which networks this small cannot. A
    subclass adds the parts, in an order that its seeds and checkpoints then rest on.
    """

    spread: Tensor

    def __init__(self, latents: int) -> None:
        super().__init__()
        self.precision = "auto"
        self.basis, self.inverse_basis = (nn.Parameter(torch.zeros(latents, _PATCH)) for _ in "ab")
        self.register_buffer("spread", torch.ones(latents, 1, 1))

    def _add_analysis(self, fine: int, coarse: int, depth: int) -> None:
        self.log_back = ByRate(len(self.basis))
        self.look, self.look_fine = convolution(_HALF_PATCH, fine), Blocks(fine, depth)
        self.halve, self.look_coarse = convolution(fine, coarse, 4, 2), Blocks(coarse, depth // 2)
        self.describe = convolution(coarse, len(self.basis), 1, silent=True)

    def _add_synthesis(self, fine: int, coarse: int, depth: int) -> None:
        self.take, self.draw_coarse = convolution(len(self.basis), coarse, 1), Blocks(coarse, depth)
        self.double_size = convolution(coarse, 4 * fine, 1)
        self.see_linear, self.draw_fine = convolution(_HALF_PATCH, fine, 1), Blocks(fine, depth)
        self.draw = convolution(fine, _HALF_PATCH, silent=True)

    @torch.no_grad()
    def start_from(self, images: Tensor) -> None:
        """Make the linear path the principal components of the patches of `images`."""
        patches = fold(images - 0.5, STRIDE).permute(0, 2, 3, 1).flatten(0, 2).double()
        variances, vectors = torch.linalg.eigh(patches.T @ patches / len(patches))
        for basis in (self.basis, self.inverse_basis):
            basis.copy_(vectors.flip(1).T[: len(basis)])
        self.spread.copy_(variances.flip(0)[: len(self.basis), None, None].clamp_min(1e-5).sqrt())

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        """Parameters, and their multiple of a training's learning rate."""
        speeds = (_BASIS_SPEED, *_SPEEDS.values())
        groups: dict[float, list[nn.Parameter]] = {speed: [] for speed in speeds}
        for name, parameter in self.named_parameters():
            kind = name.rpartition(".")[2]
            groups[_SPEEDS.get(kind, _BASIS_SPEED)].append(parameter)
        return [(parameters, speed) for speed, parameters in groups.items()]

    def analyse(self, images: Tensor, rates: Tensor) -> Tensor:
        """Unrounded latents, before the rate's gain, of images whose sides are multiples of 16."""
        weights, centred = knot_weights(rates), images - 0.5
        with autocast(self.precision, images.device):
            maps = self.look_fine(self.look(fold(4 * centred, STRIDE // 2)), weights)
            correction = self.describe(self.look_coarse(self.halve(maps), weights))
        plain = _by_place(fold(centred, STRIDE), self.basis)
        return plain + correction.float() * (0.5 * self.spread.sqrt())

    def synthesise(self, latents: Tensor, rates: Tensor, hints: Tensor | None = None) -> Tensor:
        """Images, not yet clamped to [0, 1], from latents at the scale that `analyse` gives.

        `hints` are added to the first maps.
        """
        weights = knot_weights(rates)
        latents = latents * self.log_back(weights).exp()
        plain = unfold(_by_place(latents, self.inverse_basis.T), STRIDE)
        with autocast(self.precision, latents.device):
            maps = self.take(latents * (2 / self.spread.sqrt()))
            maps = self.draw_coarse(maps if hints is None else maps + hints, weights)
            maps = unfold(self.double_size(maps), 2) + self.see_linear(fold(4 * plain, STRIDE // 2))
            correction = unfold(self.draw(self.draw_fine(maps, weights)), STRIDE // 2)
        return 0.5 + plain + 0.1 * correction.float()


class VariableRate(Transforms):
    """The transforms, with a prior and a quantiser for each rate.

    Args:
        fine, coarse, state: the widths at 1/8, at 1/16, and of the prior.
        groups: how many latents each of the three groups has for a patch.
        depth: blocks at each size of the synthesis. The analysis has fewer at 1/16.
    """

    tables: Tensor

    def __init__(
        self, fine: int, coarse: int, state: int, groups: Sequence[int], depth: int
    ) -> None:
        super().__init__(sum(groups))
        self.arguments: dict[str, Any] = {
            "fine": fine,
            "coarse": coarse,
            "state": state,
            "groups": list(groups),
            "depth": depth,
        }
        self.log_gain = ByRate(sum(groups), -0.9, 3.3)
        self.register_buffer("tables", torch.from_numpy(cumulative_tables()).int())
        self._add_analysis(fine, coarse, depth)
        self.prior = Prior(groups, state)
        self._add_synthesis(fine, coarse, depth)
        self.to(memory_format=torch.channels_last)

    @torch.no_grad()
    def start_from(self, images: Tensor) -> None:
        super().start_from(images)
        log_scales = (self.log_gain.knots + self.spread.flatten().log()).split(self.prior.sizes, 1)
        for passes, values in zip(self.prior.by_group(), log_scales, strict=True):
            for each in passes:
                each.log_scale.knots.copy_(values)

    def transmit(
        self, latents: Tensor, rates: Tensor, rounding: Rounding | None = None
    ) -> tuple[Tensor, Tensor]:
        """The images that `latents` give once they are rounded, and their estimated bits."""
        weights = knot_weights(rates)
        gains = self.log_gain(weights).exp()
        decoded, bits = self.prior(latents * gains, self.spread * gains, weights, rounding)
        return self.synthesise(decoded / gains, rates), bits

    def forward(self, images: Tensor, rates: Tensor) -> tuple[Tensor, Tensor]:
        """Reconstructions and their estimated bits, (batch,), for training."""
        return self.transmit(self.analyse(images, rates), rates)


def _by_place(maps: Tensor, matrix: Tensor) -> Tensor:
    return linear(maps.permute(0, 2, 3, 1), matrix).permute(0, 3, 1, 2)


def padded(images: Tensor) -> Tensor:
    """`images` with their edges repeated up to the next multiples of 16."""
    height, width = images.shape[-2:]
    return pad(images, (*_margins(width), *_margins(height)), mode="replicate")


def unpadded(images: Tensor, height: int, width: int) -> Tensor:
    """The inverse of `padded`, for images that had this size."""
    (top, _), (left, _) = _margins(height), _margins(width)
    return images[..., top : top + height, left : left + width]


def _margins(side: int) -> tuple[int, int]:
    missing = -side % STRIDE
    return missing // 2, missing - missing // 2


def distortion(similarity: Tensor, pictures: Tensor, images: Tensor) -> Tensor:
    """1 − MS-SSIM, with a little squared error of the pixels and of 16 × 16 means; (batch,)."""
    drift = avg_pool2d(pictures - images, _COLOUR_SIDE).square().mean(dim=(1, 2, 3))
    return 1 - similarity + _PIXEL_WEIGHT * mse(pictures, images) + _COLOUR_WEIGHT * drift
