"""What the probe asks of a rung."""

from typing import Protocol

from torch import Tensor

from muascc.models.protocols import Size


class ProbedLink(Protocol):
    """Both ends of one rung, for batches of images. Its decoder must take any bytes."""

    def encode(self, images: Tensor, /) -> list[bytes]:
        """One stream for each image."""

    def decode(self, streams: list[bytes], size: Size, /) -> Tensor:
        """What a receiver reads from them, such as latents."""

    def pictures(self, decoded: Tensor, size: Size, /) -> Tensor | None:
        """What a data user sees; None if the rung sends no picture."""

    def labels(self, decoded: Tensor, size: Size, /) -> Tensor:
        """What a semantic user decides."""
