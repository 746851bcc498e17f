"""Image quality, per image, for (batch, channels, height, width) tensors in [0, 1]."""

import torch
from pytorch_msssim.ssim import _fspecial_gauss_1d, _ssim
from torch import Tensor
from torch.nn.functional import avg_pool2d

from muascc.errors import InputError
from muascc.models.precision import channels_last, full_precision

SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
# A fractional power has no gradient at zero, where an untrained codec's terms can land.
_FLOOR = 1e-6
SMALLEST_SIDE = 7


def ms_ssim_form(side: int) -> tuple[int, int]:
    """The window and the number of scales for images whose short side is `side`.

    The standard form needs more than 160 pixels. Smaller images take a window of 7 and
    as many scales as still hold it, with the weights of those scales renormalised.
    """
    if side > 160:
        return 11, 5
    if side < SMALLEST_SIDE:
        raise InputError(
            f"MS-SSIM needs images of at least {SMALLEST_SIDE} pixels a side, not {side}"
        )
    return 7, min(5, (side // 7).bit_length())


def ms_ssim_form_name(side: int) -> str:
    """`ms_ssim_form` in words."""
    window, scales = ms_ssim_form(side)
    return f"{scales} scales, window {window}"


def metric_name(*sides: int) -> str:
    """The data users' distortion on pictures with these short sides, as a table names it."""
    return f"1 - MS-SSIM ({' or '.join(sorted(set(map(ms_ssim_form_name, sides))))})"


@full_precision()
def ms_ssim(images: Tensor, references: Tensor) -> Tensor:
    """Multi-scale structural similarity, (batch,)."""
    batch, channels, height, width = images.shape
    window, scales = ms_ssim_form(min(height, width))
    # One image of many channels filters about twice as fast as many images of three.
    first, second = (
        channels_last(x.float().reshape(1, -1, height, width)) for x in (images, references)
    )
    kernel = _fspecial_gauss_1d(window, 1.5).repeat(batch * channels, 1, 1, 1)
    terms = []
    for scale in range(scales):
        if scale:
            padding = [side % 2 for side in first.shape[2:]]
            first, second = (avg_pool2d(x, 2, padding=padding) for x in (first, second))
        similarity, contrast = _ssim(first, second, data_range=1.0, win=kernel)
        terms.append(similarity if scale == scales - 1 else contrast)
    weights = first.new_tensor(SCALE_WEIGHTS[:scales])
    if scales < len(SCALE_WEIGHTS):
        weights = weights / weights.sum()
    product = (torch.cat(terms).clamp_min(_FLOOR) ** weights[:, None]).prod(dim=0)
    return product.reshape(batch, channels).mean(dim=1)


def mse(images: Tensor, references: Tensor) -> Tensor:
    """Mean squared error, (batch,)."""
    return (images.float() - references).square().mean(dim=(1, 2, 3))


def psnr_db(images: Tensor, references: Tensor) -> Tensor:
    """Peak signal-to-noise ratio, (batch,); 100 dB for a perfect copy."""
    return -10 * mse(images, references).clamp_min(1e-10).log10()


def displayable(images: Tensor) -> Tensor:
    """What a screen shows of a decoder's output: finite, in [0, 1], in 8 bits."""
    return (images.float().nan_to_num(0.5).clamp(0, 1) * 255).round() / 255
