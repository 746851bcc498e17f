"""The transceiver of a module that `BitFlipProbe` tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from torch import Tensor

from muascc.codecs.digital import HyperpriorRung
from muascc.codecs.transceiver import Arrival, Transceiver
from muascc.models.protocols import Size
from muascc.tasks.decisions import Network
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


def transceiver_under_test(module: Any) -> tuple[Transceiver, Network | None]:
    """The module's rung, and the classifier of its images unless it decides the classes itself."""
    if hasattr(module, "transceiver"):
        return module.transceiver(), module.head
    if getattr(module, "link", None) is not None:
        return _LinkTransceiver(module.link), None
    return HyperpriorRung(module.codec, module.semantic), None


@dataclass(frozen=True, eq=False)
class _LinkTransceiver(Transceiver):
    link: ProbedLink

    def encode(self, images: Tensor) -> list[bytes]:
        return self.link.encode(images)

    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        decoded = self.link.decode([arrival.heard("read_on") for arrival in arrivals], size)
        return Received(self.link.pictures(decoded, size), self.link.labels(decoded, size))
