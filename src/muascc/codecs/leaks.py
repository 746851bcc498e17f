"""Refusing a DJSCC model whose decoder gets more of an image than the channel carries."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from muascc.codecs.calling import Calls
from muascc.models.protocols import Size

# Two decodings differ if their mean gap passes so many times their own spread, and this much more.
_SPREADS = 3
_UNSEEN = 1e-4


def unlike_pictures(size: Size) -> Tensor:
    """One that runs from black to white, one that is nearly grey, and one of bright noise."""
    random = torch.Generator().manual_seed(0)
    patches = interpolate(torch.rand(1, 3, 6, 6, generator=random), size, mode="bilinear")[0]
    ramp = torch.linspace(0, 1, size[1]).expand(3, *size)
    noise = torch.rand(3, *size, generator=random)
    return torch.stack([0.85 * ramp + 0.15 * patches, 0.4 + 0.1 * patches, 0.5 + 0.5 * noise])


def check_keeps_nothing(
    calls: Calls, pictures: Tensor, encode: Callable[[Tensor], object], decode: Callable[[], Tensor]
) -> None:
    """Refuse a model if what it makes of fixed symbols depends on what it encoded last.

    Args:
        encode: runs the encoder on a batch that holds one of the `pictures`.
        decode: runs the decoder, always on the same symbols.
    """

    def decoded_after(picture: Tensor) -> Tensor:
        encode(picture[None])
        return decode()

    first = decoded_after(pictures[0])
    # A decoder may draw random numbers, and so differ from itself.
    spread = (decoded_after(pictures[0]) - first).abs().mean()
    for other in pictures[1:]:
        if (decoded_after(other) - first).abs().mean() > _SPREADS * spread + _UNSEEN:
            raise calls.fault(
                "decode uses a value that encode kept of the picture, such as its scale or "
                "mean in self, and a receiver gets only the symbols; send that value in "
                "them, or use a constant"
            )
