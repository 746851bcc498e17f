"""Which of a picture's latents are sent, and with how much power.

The latents of each block of 64 × 64 pixels are turned by a DCT across its 16 patches, into
coefficients of the shape (batch, rows, columns, latents, 16). Each block is of one of `CLASSES`
classes, which says how large its coefficients are likely to be. It also has one of as many colours,
which is taken out of the latents: sent as analog symbols, it would take a third of the power.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, one_hot

from muascc.models.variable_rate.network import STRIDE

PATCHES, CLASSES = 4, 128
BLOCK = PATCHES * STRIDE

_DCT = torch.from_numpy(np.kron(*[dct(np.eye(PATCHES), norm="ortho", axis=0)] * 2)).float()
# Detail of less variance than this is seldom sent, so it has little say in a block's class.
_FAINT = 1e-4
_FITTING_ROUNDS, _SMOOTHING_ROUNDS = 20, 3
# A linear receiver is best served with 1. The networks can make use of fainter coefficients.
_NOISE_WEIGHT = 0.5


class Loading(NamedTuple):
    """How the coefficients are sent.

    Attributes:
        deviations: that their classes give them.
        amplitudes: that they are multiplied by; 0 for those that are left out.
        order: for each picture, the flat places of those that are sent, largest first.
    """

    deviations: Tensor
    amplitudes: Tensor
    order: list[Tensor]


def to_coefficients(latents: Tensor) -> Tensor:
    """From (batch, latents, 4 × rows, 4 × columns)."""
    blocks = latents.unflatten(3, (-1, PATCHES)).unflatten(2, (-1, PATCHES))
    return blocks.permute(0, 2, 4, 1, 3, 5).flatten(4) @ _DCT.to(latents.device).T


def to_latents(coefficients: Tensor) -> Tensor:
    """The inverse of `to_coefficients`."""
    blocks = (coefficients @ _DCT.to(coefficients.device)).unflatten(4, (PATCHES, PATCHES))
    return blocks.permute(0, 1, 4, 2, 5, 3).flatten(3, 4).flatten(1, 2).permute(0, 3, 1, 2)


def classify(coefficients: Tensor, deviations: Tensor, shapes: Tensor) -> Tensor:
    """The class that sends each block with the least error.

    With amplitudes of σ^−½, the error at a given power grows with Σ (c²/σ + σ).

    Args:
        deviations: of each latent in each class, (CLASSES, latents).
        shapes: how each latent's deviation is spread over the DCT, (latents, 16).
    """
    return _nearest(_powers(coefficients, shapes), deviations.square(), shapes)


def fit_classes(coefficients: Tensor) -> tuple[Tensor, Tensor]:
    """`deviations` and `shapes` for (blocks, latents, 16) coefficients, by Lloyd's algorithm."""
    squares = coefficients.square().mean(dim=0) + 1e-9
    shapes = (squares / squares.mean(dim=1, keepdim=True)).sqrt()
    powers = _powers(coefficients, shapes)
    ranked = powers[powers.sqrt().sum(dim=1).argsort()]
    variances = _lloyd(ranked, lambda centres: _nearest(ranked, centres, shapes))
    return variances.clamp_min(1e-7).sqrt(), shapes


def nearest_colours(images: Tensor, palette: Tensor) -> Tensor:
    """The one of `palette`, (CLASSES, 3), that is nearest to each block's mean."""
    return _nearest_colour(avg_pool2d(images, BLOCK).permute(0, 2, 3, 1), palette)


def fit_palette(means: Tensor) -> Tensor:
    """For blocks of these mean colours, (batch, 3, rows, columns)."""
    means = means.permute(0, 2, 3, 1).flatten(0, 2)
    return _lloyd(means, lambda centres: _nearest_colour(means, centres))


def smooth_through(means: Tensor) -> Tensor:
    """A smooth colour for each patch, whose means over the blocks are nearly the given ones."""
    knots = means
    for _ in range(_SMOOTHING_ROUNDS):
        smooth = interpolate(knots, scale_factor=PATCHES, mode="bicubic")
        knots = knots + means - avg_pool2d(smooth, PATCHES)
    return smooth


def load(deviations: Tensor, counts: list[int], noise: Tensor) -> Loading:
    """Choose each picture's `counts` largest coefficients, and give them a mean power of 1.

    Powers of (λσ − N)⁺ give Gaussian values the least squared error (Lee and Petersen, 1976).

    Args:
        deviations: σ of each coefficient.
        noise: each picture's N, (batch,).
    """
    amplitudes, order = torch.zeros_like(deviations), []
    levels = _NOISE_WEIGHT * noise
    for own, out, count, level in zip(deviations, amplitudes, counts, levels, strict=True):
        # A stable sort of exact products, so both ends find the same order on any processor.
        ranked, places = (part[:count] for part in own.flatten().sort(descending=True, stable=True))
        taken = torch.arange(1, len(ranked) + 1, device=own.device)
        water = ((count + taken * level) / ranked.cumsum(0)).min()
        out.view(-1)[places] = (water * ranked - level).clamp_min(0).sqrt() / ranked
        order.append(places)
    return Loading(deviations, amplitudes, order)


def _powers(coefficients: Tensor, shapes: Tensor) -> Tensor:
    return (coefficients.square() / shapes).sum(dim=-1) / shapes.sum(dim=-1)


def _nearest(powers: Tensor, variances: Tensor, shapes: Tensor) -> Tensor:
    floored, weights = (variances + _FAINT).sqrt(), shapes.sum(dim=-1)
    return ((powers + _FAINT) @ (weights / floored).T + floored @ weights).argmin(dim=-1)


def _nearest_colour(colours: Tensor, palette: Tensor) -> Tensor:
    return (palette.square().sum(dim=1) - 2 * colours @ palette.T).argmin(dim=-1)


def _lloyd(points: Tensor, assign: Callable[[Tensor], Tensor]) -> Tensor:
    centres = points[torch.linspace(0, len(points) - 1, CLASSES + 2)[1:-1].long()]
    for _ in range(_FITTING_ROUNDS):
        members = one_hot(assign(centres), CLASSES).float()
        # A centre's last value counts as one more point, which keeps an empty one alive.
        centres = (members.T @ points + centres) / (members.sum(dim=0)[:, None] + 1)
    return centres
