"""MS-SSIM for a training loss: the usual terms, at every other place of the larger maps."""

from functools import lru_cache

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from muascc.models.metrics import SCALE_WEIGHTS, ms_ssim_form

_LUMINANCE, _CONTRAST = 0.01**2, 0.03**2
# The window is smooth, so from this side on half of the places say as much as all.
_STRIDED_SIDE = 64


def quick_ms_ssim(images: Tensor, references: Tensor) -> Tensor:
    """Nearly `ms_ssim`, (batch,), for squares, in a third of its time."""
    window, scales = ms_ssim_form(images.shape[-1])
    first, second, terms = images.contiguous() - 0.5, references.contiguous() - 0.5, []
    for scale in range(scales):
        if scale:
            first, second = avg_pool2d(first, 2), avg_pool2d(second, 2)
        band = _band(first.shape[-1], window, first.device)
        one, other, error, energy = (
            (maps @ band).transpose(2, 3) @ band
            for maps in (first, second, (first - second).square(), first.square() + second.square())
        )
        shift = (one - other).square()
        term = 1 - (error - shift) / (energy - one.square() - other.square() + _CONTRAST)
        if scale == scales - 1:
            term = term * (1 - shift / ((one + 0.5).square() + (other + 0.5).square() + _LUMINANCE))
        terms.append(term.mean(dim=(2, 3)))
    weights = first.new_tensor(SCALE_WEIGHTS[:scales])
    logs = torch.stack(terms, dim=-1).clamp_min(1e-6).log()
    return (logs * weights / weights.sum()).sum(dim=-1).exp().mean(dim=1)


@lru_cache(maxsize=16)
def _band(side: int, window: int, device: torch.device) -> Tensor:
    """(side, places): a Gaussian window in each column."""
    starts = torch.arange(0, side - window + 1, 2 if side >= _STRIDED_SIDE else 1)
    away = torch.arange(side)[:, None] - starts - window // 2
    band = torch.exp(-away.square() / (2 * 1.5**2)) * (away.abs() <= window // 2)
    return (band / band.sum(dim=0)).to(device)
