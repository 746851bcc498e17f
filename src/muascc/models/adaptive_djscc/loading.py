"""Which of an image's latents are sent, and with how much power.

The latents of each block of 64 × 64 pixels are transformed across its 16 patches, into coefficients
of the shape (batch, rows, columns, latents, 16). `labels.py` says how large those are likely to be.
A block's rough colour is taken out first, since as analog symbols it would take a third of the
power.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate

from muascc.models.variable_rate.network import STRIDE

PATCHES = 4
BLOCK = PATCHES * STRIDE
# A latent's kind says along which axes a DCT transforms it: none, across, down, or both.
KINDS = 4
FULL_DCT = 3

_SMOOTHING_ROUNDS = 3
# A linear receiver is best served with 1. The networks can make use of fainter coefficients.
_NOISE_WEIGHT = 0.5


def _for_each_kind(matrix: np.ndarray) -> Tensor:
    """(KINDS, 16, 16), which apply `matrix` along the axes of each kind."""
    choices = (np.eye(PATCHES), matrix)
    products = [np.kron(down, across) for down in choices for across in choices]
    return torch.from_numpy(np.stack(products)).float()


_TRANSFORMS = _for_each_kind(dct(np.eye(PATCHES), norm="ortho", axis=0))
_AVERAGES = _for_each_kind(np.full((PATCHES, PATCHES), 1 / PATCHES))


class Loading(NamedTuple):
    """How the coefficients are sent.

    Attributes:
        deviations: that their labels give them.
        amplitudes: that they are multiplied by; 0 for those that are left out.
        order: (batch, count), the flat places of those that are sent, largest first.
    """

    deviations: Tensor
    amplitudes: Tensor
    order: Tensor


def to_coefficients(latents: Tensor, kinds: Tensor) -> Tensor:
    """From (batch, latents, 4 × rows, 4 × columns), with the kind of each latent."""
    blocks = latents.unflatten(3, (-1, PATCHES)).unflatten(2, (-1, PATCHES))
    patches = blocks.permute(0, 2, 4, 1, 3, 5).flatten(4)
    return torch.einsum("...lp,lcp->...lc", patches, _TRANSFORMS.to(kinds.device)[kinds])


def to_latents(coefficients: Tensor, kinds: Tensor) -> Tensor:
    """The inverse of `to_coefficients`."""
    return _as_maps(coefficients, _TRANSFORMS.to(kinds.device)[kinds])


def patch_means(values: Tensor, kinds: Tensor) -> Tensor:
    """For each latent of each patch, the mean of `values` over the coefficients that carry it."""
    return _as_maps(values, _AVERAGES.to(kinds.device)[kinds])


def smooth_through(means: Tensor) -> Tensor:
    """A smooth colour for each patch, whose means over the blocks are nearly the given ones."""
    knots = means
    for _ in range(_SMOOTHING_ROUNDS):
        smooth = interpolate(knots, scale_factor=PATCHES, mode="bicubic")
        knots = knots + means - avg_pool2d(smooth, PATCHES)
    return smooth


def load(deviations: Tensor, count: int, noise: float) -> Loading:
    """Choose each image's `count` largest coefficients, and give them a mean power of 1.

    Powers of (λσ − N)⁺ give Gaussian values the least squared error (Lee and Petersen, 1976).

    Args:
        deviations: σ of each coefficient.
        noise: its variance, N.
    """
    level = _NOISE_WEIGHT * noise
    # A stable sort of plain products, so both ends find the same order on any processor.
    ranking = deviations.flatten(1).sort(descending=True, stable=True)
    largest = ranking.values[:, :count]
    order = ranking.indices[:, :count]
    taken = torch.arange(1, count + 1, device=deviations.device)
    water = ((count + taken * level) / largest.cumsum(dim=1)).amin(dim=1, keepdim=True)
    sent_amplitudes = (water * largest - level).clamp_min(0).sqrt() / largest
    amplitudes = torch.zeros_like(ranking.values).scatter_(1, order, sent_amplitudes)
    return Loading(deviations, amplitudes.view(deviations.shape), order)


def _as_maps(coefficients: Tensor, matrices: Tensor) -> Tensor:
    patches = torch.einsum("...lc,lcp->...lp", coefficients, matrices)
    blocks = patches.unflatten(4, (PATCHES, PATCHES))
    return blocks.permute(0, 1, 4, 2, 5, 3).flatten(3, 4).flatten(1, 2).permute(0, 3, 1, 2)
