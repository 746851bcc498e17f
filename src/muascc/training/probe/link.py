"""The forms of a rung that `BitFlipProbe` takes beside a transceiver."""

from collections.abc import Sequence
from typing import Any, Protocol

import torch
from torch import Tensor

from muascc.codecs.transceiver import Arrival, Transceiver
from muascc.models.hyperprior.bitstream import StreamCoder
from muascc.models.hyperprior.network import Hyperprior, SemanticDecoder, Size
from muascc.models.metrics import displayable
from muascc.tasks.task import Received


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


class LinkTransceiver(Transceiver):
    """The `link` of a module under test, or else its `codec` and its `semantic` decoder."""

    def __init__(self, module: Any) -> None:
        self._link: ProbedLink = getattr(module, "link", None) or RungLink(
            module.codec, module.semantic
        )

    def encode(self, images: Tensor) -> list[bytes]:
        return self._link.encode(images)

    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        decoded = self._link.decode([each.heard("read_on") for each in arrivals], size)
        return Received(self._link.pictures(decoded, size), self._link.labels(decoded, size))
