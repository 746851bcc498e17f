"""The distortion that the variable-rate codec is trained on, and spends its effort on."""

from torch import Tensor
from torch.nn.functional import avg_pool2d

from muascc.models.metrics import mse

# MS-SSIM hardly sees a shift of colour, or anything near the border. Squared errors do.
_PIXEL_WEIGHT, _COLOUR_WEIGHT, _COLOUR_SIDE = 3, 4, 16


def distortion(similarity: Tensor, pictures: Tensor, images: Tensor) -> Tensor:
    """1 − MS-SSIM, with a little squared error of the pixels and of 16 × 16 means; (batch,)."""
    drift = avg_pool2d(pictures - images, _COLOUR_SIDE).square().mean(dim=(1, 2, 3))
    return 1 - similarity + _PIXEL_WEIGHT * mse(pictures, images) + _COLOUR_WEIGHT * drift
