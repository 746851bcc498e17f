"""Carrying one user's signals in one channel draw: in packets, as symbols, or past a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import torch

from muascc.arrays import BitArray, Symbols
from muascc.codecs.transceiver import Arrival
from muascc.coding.framing import pack, unpack
from muascc.coding.link import Mode
from muascc.coding.nr.packet_code import Decoded, PacketCode
from muascc.evaluation.simulation.radio_channel import RadioChannel

_SYMBOLS_AT_ONCE = 2**18
_packet_code = lru_cache(maxsize=32)(PacketCode.of_mode)


class Transmission(ABC):
    """What one user is sent. Its `signals` are made as they are needed."""

    def __init__(self, signals: Iterable[Any], user: int) -> None:
        self._coming, self.user = signals, user

    @cached_property
    def signals(self) -> list[Any]:
        return list(self._coming)

    @abstractmethod
    def arrivals(self, channel: RadioChannel, everyone: "Everyone | None") -> Iterator[Arrival]:
        """Each signal as it arrives. With `everyone`, real symbols are sent, and interfere."""

    def interference(self, start: int, shape: tuple[int, ...], listener: RadioChannel) -> Symbols:
        """What another user hears of it, from its own `start`th packet or picture on."""
        raise NotImplementedError

    def keep_apart(self, sent: set[tuple[float, bytes]]) -> None:
        """Avoid the payloads of the users before this one, and add its own to them."""
        return


Everyone = Sequence[Transmission]
# A way of sending, which is chosen once for each user and draw.
Transport = Callable[[Iterable[Any], int], Transmission]


class Framed(Transmission):
    """Streams that follow each other through the packets of one mode, checked only by their CRCs.

    Args:
        shared: whether a stream pays for its share of a packet, or for all that it touches.
    """

    def __init__(
        self, mode: Mode, blocklength: int, signals: Iterable[bytes], user: int, shared: bool = True
    ) -> None:
        super().__init__(signals, user)
        self._mode, self._length, self._shared, self._masked = mode, blocklength, shared, False
        self._packed = pack(self.signals, int(mode.code_rate * blocklength + 1e-6))

    def arrivals(self, channel: RadioChannel, everyone: Everyone | None) -> Iterator[Arrival]:
        packed, count, sinrs = self._packed, len(self.signals), channel.sinrs
        risks = np.asarray(self._mode.packet_error_rate(sinrs.copy()), dtype=float)
        # A true channel lasts for a picture, so a packet that two pictures share is met under each.
        spans = [range(count)] if len(sinrs) == 1 else [range(n, n + 1) for n in range(count)]
        for row, span in enumerate(spans):
            slots = range(packed.first[span[0]], packed.last[span[-1]] + 1)
            if everyone is None:
                decoded = _fail_at_random(packed.packets[slots], risks[row], channel.rng)
            else:
                decoded = self._send(slots, channel, row, everyone)
            first = int(np.searchsorted(packed.first, slots[0]))
            streams, counted = unpack(*decoded, span[-1] + 1 - first, first), 0
            for number in span:
                stream, end = streams[number - first], packed.last[number] + 1 - slots[0]
                touched = packed.last[number] - packed.first[number] + 1
                yield Arrival(
                    stream.data,
                    damaged=not stream.whole or stream.data != self.signals[number],
                    intact=stream.intact,
                    channel_uses=self._length
                    * (packed.shares[number] if self._shared else touched),
                    risk=1 - (1 - risks[row]) ** touched,
                    packets=end - counted,
                    lost=int((~decoded.passed[counted:end]).sum()),
                )
                counted = end

    def interference(self, start: int, shape: tuple[int, ...], listener: RadioChannel) -> Symbols:
        slots = range(start, start + math.ceil(math.prod(shape) / self._length))
        return np.resize(self._symbols(slots), shape)

    def keep_apart(self, sent: set[tuple[float, bytes]]) -> None:
        # NR scrambles every packet of a user alike. Two users with the same bits would send symbols
        # that are correlated in the same way in every slot, which is not noise to either.
        own = {(self._mode.code_rate, stream) for stream in self.signals}
        self._masked = not own.isdisjoint(sent)
        sent |= own

    @cached_property
    def _code(self) -> PacketCode:
        assert self._mode.block is not None
        return _packet_code(self._mode.block, self.user + 1)

    def _symbols(self, slots: range) -> Symbols:
        """A user who has finished starts again."""
        payloads = self._packed.packets.take(slots, 0, mode="wrap")
        return self._code.send(self._with_mask(payloads, slots))

    def _with_mask(self, payloads: BitArray, slots: range) -> BitArray:
        """The payloads with bits that both ends know put over them, or taken off."""
        if not self._masked:
            return payloads
        masks = (np.random.default_rng([self.user, slot]) for slot in slots)
        return payloads ^ [mask.integers(0, 2, payloads.shape[1], np.uint8) for mask in masks]

    def _send(self, slots: range, channel: RadioChannel, row: int, everyone: Everyone) -> Decoded:
        size, parts = max(1, _SYMBOLS_AT_ONCE // self._length), []
        for start in range(0, len(slots), size):
            some = slots[start : start + size]
            received = _heard(self._symbols(some), some.start, channel, row, everyone)
            payloads, passed = self._code.receive(received, 1 / max(channel.sinrs[row], 1e-12))
            parts.append(Decoded(self._with_mask(payloads, some), passed))
        return Decoded(*(np.concatenate(each) for each in zip(*parts, strict=True)))


class AnalogSymbols(Transmission):
    """A DJSCC model's symbols as they are, over the radio channel."""

    def arrivals(self, channel: RadioChannel, everyone: Everyone | None) -> Iterator[Arrival]:
        for place, own in enumerate(self.signals):
            if not own.numel():
                yield Arrival(own)
                continue
            row = place % len(channel.gains)
            received = torch.from_numpy(_heard(own.numpy(), place, channel, row, everyone or ()))
            snr_db = round(10 * math.log10(max(channel.sinrs[row], 1e-12)), 9)
            yield Arrival(received, True, snr_db=snr_db, channel_uses=own.numel(), risk=1)

    def interference(self, start: int, shape: tuple[int, ...], listener: RadioChannel) -> Symbols:
        # Users are sent different images at any one time, and their symbols are scrambled by
        # random phases, so that no decoder hears a picture in them.
        symbols = self.signals[(start + self.user - listener.user) % len(self.signals)]
        return np.resize(symbols.numpy(), shape) * np.exp(2j * np.pi * listener.rng.random(shape))


class Modelled(Transmission):
    """Signals past an error model, which `model` makes from an SINR and a source of randomness."""

    def __init__(
        self,
        model: Callable[[float, np.random.Generator], Callable[[Any], Arrival]],
        signals: Iterable[Any],
        user: int,
    ) -> None:
        super().__init__(signals, user)
        self._model = model

    def arrivals(self, channel: RadioChannel, everyone: Everyone | None) -> Iterator[Arrival]:
        if len(sinrs := channel.sinrs) == 1:
            return map(self._model(sinrs[0], channel.rng), self._coming)
        pairs = zip(sinrs, self._coming, strict=True)
        return (self._model(sinr, channel.rng)(signal) for sinr, signal in pairs)


def _heard(
    own: Symbols, start: int, channel: RadioChannel, row: int, everyone: Everyone
) -> Symbols:
    return channel.pass_symbols(
        row, own, lambda other: everyone[other].interference(start, own.shape, channel)
    )


def _fail_at_random(packets: BitArray, risk: float, rng: np.random.Generator) -> Decoded:
    failed = rng.random(len(packets)) < risk
    packets[failed] = rng.integers(0, 2, (failed.sum(), packets.shape[1]), np.uint8)
    return Decoded(packets, ~failed)
