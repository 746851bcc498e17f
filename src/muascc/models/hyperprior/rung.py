"""Both ends of one rung's link: images to bytes, and bytes to a picture or a class."""

from collections.abc import Sequence

import torch
from torch import Tensor

from muascc.models.hyperprior.bitstream import StreamCoder
from muascc.models.hyperprior.network import Hyperprior, Size
from muascc.models.hyperprior.semantic import SemanticDecoder
from muascc.models.metrics import displayable


class RungLink:
    """A trained codec and its semantic decoder, which must be in evaluation mode."""

    def __init__(self, codec: Hyperprior, semantic: SemanticDecoder) -> None:
        self.codec = codec
        self.semantic = semantic
        self._coder = StreamCoder(codec)

    @torch.no_grad()
    def encode(self, images: Tensor) -> list[bytes]:
        """One stream for each image."""
        return self._coder.encode(self.codec.analyse(images))

    def decode(self, streams: Sequence[bytes], size: Size) -> Tensor:
        """The latents that a receiver reads from any bytes."""
        return self._coder.decode(streams, size)

    @torch.no_grad()
    def pictures(self, latents: Tensor, size: Size) -> Tensor:
        """What a data user sees."""
        return displayable(self.codec.synthesise(latents, size))

    @torch.no_grad()
    def labels(self, latents: Tensor, size: Size) -> Tensor:
        """What a semantic user decides."""
        return self.semantic.classify(latents, size).argmax(dim=1)
