"""What every way of sending shares: symbols that cross the channel beside other users'."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from muascc.codecs.transceiver import Arrival
from muascc.phy import ChannelOutput
from muascc.phy.base import complex_normal
from muascc.simulation.radio_channel import Bursts, RadioChannel, Reception

SYMBOLS_AT_ONCE = 2**18


class Transmission(ABC):
    """The signals that one user is sent in one channel draw, one after another."""

    def __init__(self, signals: Sequence[Any], user: int) -> None:
        self.signals = signals
        self.user = user

    @abstractmethod
    def arrivals(self, channel: RadioChannel, others: "Others") -> Iterator[Arrival]:
        """Each signal as it arrives, while the channel's `interferers` are sent the `others`."""

    def interference(self, bursts: Bursts, generator: torch.Generator) -> Tensor:
        """Its symbols during another user's bursts. If it has none, they are Gaussian."""
        return complex_normal((len(bursts.starts), bursts.length), "cpu", generator)

    def recoded(self, heard: ChannelOutput) -> Tensor:
        """Its symbols, as a user who cancels it decodes them and codes them again."""
        raise NotImplementedError

    def _over_the_air(
        self, symbols: Tensor, bursts: Bursts, channel: RadioChannel, others: "Others"
    ) -> ChannelOutput:
        """Its symbols with the others' and the noise, behind SIC and the receiver's combiner."""
        sent = {self.user: symbols}
        for user in channel.interferers:
            sent[user] = others[user].interference(bursts, channel.generator)
        reception = Reception(channel, bursts, sent)
        for user in channel.cancels:
            reception.remove(user, others[user].recoded(reception.stream(user)))
        return reception.stream(self.user)


Others = Mapping[int, Transmission]
# A way of sending, which is chosen once for each user and draw. It takes the signals and the user.
Transport = Callable[[Sequence[Any], int], Transmission]


class Unsent(Transmission):
    """Nothing of use is sent to the user. Any power that it has is Gaussian noise to the others."""

    def arrivals(self, channel: RadioChannel, others: Others) -> Iterator[Arrival]:
        return (Arrival(b"", damaged=bool(signal), intact=0, risk=1) for signal in self.signals)


def batch_slices(bursts: int, length: int) -> list[slice]:
    """Batches of so many bursts of this length, each of which fits in memory."""
    size = max(1, SYMBOLS_AT_ONCE // max(length, 1))
    return [slice(start, start + size) for start in range(0, bursts, size)]
