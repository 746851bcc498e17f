"""Pictures in whole patches. They are centred, since the networks err most at their edges."""

from torch import Tensor
from torch.nn.functional import pad

from muascc.models.variable_rate.network import STRIDE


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
