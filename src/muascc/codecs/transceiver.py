"""Both ends of a link: from pictures to signals, and from what arrives to pictures or classes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate

from muascc.models.metrics import displayable
from muascc.models.protocols import Size
from muascc.tasks.task import Received

# A stream, or complex symbols of unit power in the shape (1, ...). An empty one is not sent.
Signal: TypeAlias = bytes | Tensor


class Arrival(NamedTuple):
    """A signal as it is received, and what it cost.

    Attributes:
        intact: how many of a damaged stream's first bytes the receiver knows to be right.
        snr_db: that analog symbols met, which their receiver knows.
        gains: that analog symbols met, (1,) or one for each symbol, if they are not equalised.
            `snr_db` is then the channel's mean SNR.
        risk: the chance that it had of being damaged.
        packets, lost: how many packets of a framed stream were sent, and failed their check.
        rounds, source_bits: of a layered stream, the HARQ rounds that its base took, and the bits
            of all the layers that were sent.
    """

    signal: Signal
    damaged: bool = False
    intact: int | None = None
    snr_db: float | None = None
    channel_uses: float = 0
    risk: float = 0
    packets: int = 0
    lost: int = 0
    gains: Tensor | None = None
    rounds: int = 0
    source_bits: int = 0

    def heard(self, receiver: str) -> bytes:
        """What a receiver reads that is to "read_on" through errors, "stop" at them, or "lose"."""
        assert isinstance(self.signal, bytes)
        if not self.damaged or receiver == "read_on":
            return self.signal
        return self.signal[: self.intact] if receiver == "stop" else b""


class Transceiver(ABC):
    """One rung of a codec, or one DJSCC model. Images are (batch, 3, height, width) in [0, 1]."""

    is_analog: ClassVar[bool] = False

    @abstractmethod
    def encode(self, images: Tensor) -> Sequence[Signal]:
        """One signal for each image."""

    @abstractmethod
    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        """What becomes of any signals, however damaged. Both ends know the pictures' `size`."""

    @property
    def reads_part(self) -> bool:
        """Whether a part of a signal is of use to its receiver."""
        return True

    def at(self, bits: float | None, snr_db: float) -> Self:
        """For a link that carries so many bits, or has this SNR, as far as it can adapt."""
        return self

    def at_ratio(self, bandwidth_ratio: float) -> Self:
        """For so many symbols a colour value, if it is a DJSCC model for any ratio."""
        return self

    def chosen(self, size: Size) -> "Transceiver":
        """The one that sends images of this size, if it is a list of DJSCC models."""
        return self

    def by_ratio(self) -> Sequence["Transceiver"]:
        """The parts of such a list, each of which has one bandwidth ratio."""
        return [self]


@dataclass(frozen=True, eq=False)
class Silence(Transceiver):
    """Nothing is sent, and the user is left with the `fallback`."""

    fallback: Tensor | None = None

    def encode(self, images: Tensor) -> Sequence[Signal]:
        return [torch.empty(0)] * len(images)

    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        return Received(lost_picture(self.fallback, size)[None], lost=[True] * len(arrivals))


@lru_cache(maxsize=4)
def lost_picture(fallback: Tensor | None, size: Size) -> Tensor:
    """What stands for a picture that is lost: a data set's mean image, or else plain grey."""
    if fallback is None:
        return torch.full((3, *size), 128) / 255
    return displayable(interpolate(fallback.cpu()[None], size, mode="bilinear"))[0]


class MeanImage(nn.Module):
    """The mean of the training images, (3, side, side), stored like any other weights."""

    pixels: Tensor

    def __init__(self, side: int) -> None:
        super().__init__()
        self.arguments: dict[str, Any] = {"side": side}
        self.register_buffer("pixels", torch.zeros(3, side, side))
