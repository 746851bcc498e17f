"""One image as a base layer and refining layers, whose sizes depend on a HARQ acknowledgement."""

from abc import abstractmethod
from collections.abc import Sequence
from itertools import accumulate, pairwise, takewhile
from typing import ClassVar

from torch import Tensor

from muascc.arrays import Picture
from muascc.codecs.digital import ByteCodec, LearnedCodec
from muascc.codecs.transceiver import Arrival, Transceiver
from muascc.errors import BudgetError
from muascc.models.protocols import Size
from muascc.models.variable_rate.layering import REUSED_SHARE
from muascc.tasks.task import Received


class ImageLayers(Transceiver):
    """Its signal is the base layer. A refinement is encoded only when it is first sent.

    Args:
        budgets: the bits of each layer, for each number of rounds that the base may take. The
            base has the same budget in all.

    Attributes:
        reused_share: with a further layer of b bits, a picture that was as good as a single stream
            of B bits becomes as good as one of b + reused_share × B.
    """

    reused_share: ClassVar[float]

    def __init__(
        self, codec: ByteCodec, picture: Picture, budgets: Sequence[tuple[int, ...]]
    ) -> None:
        self._codec = codec
        self._picture = picture
        self._budgets = budgets
        self._encoded: dict[tuple[int, ...], list[bytes]] = {}

    def encode(self, images: Tensor) -> list[bytes]:
        layers = self._layers(max(self._budgets, key=len))
        return [layers[0] if layers else b""] * len(images)

    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        return self._codec.decode(arrivals, size)

    def refinements(self, rounds: int) -> list[bytes]:
        """The layers after a base that took so many rounds, up to the first that does not fit."""
        return self._layers(self._budgets[rounds - 1])[1:]

    @abstractmethod
    def usable(self, received: Sequence[bytes | None]) -> list[int]:
        """The numbers of the layers that the decoder reads, where None stands for a lost layer."""

    @abstractmethod
    def _compress(self, budgets: tuple[int, ...]) -> list[bytes]:
        """The layers, up to the first that does not fit its budget."""

    def _layers(self, budgets: tuple[int, ...]) -> list[bytes]:
        if budgets not in self._encoded:
            self._encoded[budgets] = self._compress(budgets)
        return self._encoded[budgets]

    def _single_stream(self, bits: int) -> bytes:
        return self._codec.at(bits, 0).compress(self._picture)


class NestedLayers(ImageLayers):
    """The layered stream of our codec, in which each layer needs those before it."""

    reused_share = REUSED_SHARE

    def usable(self, received: Sequence[bytes | None]) -> list[int]:
        return list(takewhile(lambda layer: received[layer], range(len(received))))

    def _compress(self, budgets: tuple[int, ...]) -> list[bytes]:
        if len(budgets) == 1:
            return [self._single_stream(budgets[0])]
        ends = list(accumulate(budgets))
        try:
            stream = self._codec.codec.compress(self._picture, bits=ends)
        except BudgetError:
            return []
        return [stream[start // 8 : end // 8] for start, end in pairwise([0, *ends])]


class SeparateStreams(ImageLayers):
    """For any other codec, each layer is a better stream of its own."""

    reused_share = 0.0

    def usable(self, received: Sequence[bytes | None]) -> list[int]:
        return [layer for layer, data in enumerate(received) if data][-1:]

    def _compress(self, budgets: tuple[int, ...]) -> list[bytes]:
        if len(budgets) == 1:
            return [self._single_stream(budgets[0])]
        streams = (self._layers((bits,))[0] for bits in budgets)
        return list(takewhile(bool, streams))


def kind_of_layers(codec: ByteCodec) -> type[ImageLayers]:
    """How a codec refines a picture."""
    return NestedLayers if isinstance(codec, LearnedCodec) else SeparateStreams
