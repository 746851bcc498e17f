"""Padding images up to a size that a network's strides divide."""

import math

from torch import Tensor
from torch.nn.functional import pad

from muascc.data.pictures import size_of
from muascc.models.protocols import Size

# In the order in which they are tried. The last five suit networks with windows of attention.
_STRIDES = (1, 2, 4, 8, 16, 32, 64, 128, 256, 24, 48, 96, 192, 80)


def padded_sizes(size: Size) -> list[Size]:
    """The sizes to try for a network whose stride is not known, beginning with `size` itself."""
    height, width = size
    sizes = [
        (stride * math.ceil(height / stride), stride * math.ceil(width / stride))
        for stride in _STRIDES
    ]
    return list(dict.fromkeys(sizes))


def pad_to(images: Tensor, size: Size) -> Tensor:
    """(..., 3, height, width), with the last row and column repeated up to `size`."""
    height, width = size_of(images)
    if (height, width) == size:
        return images
    margins = (0, size[1] - width, 0, size[0] - height)
    padded = pad(images.flatten(0, -4), margins, mode="replicate")
    return padded.reshape(*images.shape[:-2], *size)
