"""Carrying one user's signals in one channel draw: in packets, as symbols, or past a model.

On every link, streams follow each other through the packets without a gap, so no padding is sent
and a stream pays for its share of each packet. One failure may then strike two images, or several
where a packet is longer than an image. On a real link the share includes CRCs and headers.

Under every access, users send their own QAM or DJSCC symbols as they are, and those interfere.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from muascc.arrays import BitArray, FloatArray, IntArray, Symbols
from muascc.codecs.transceiver import Arrival
from muascc.coding.blocklength import packet_error_rate
from muascc.coding.framing import Packed, most_packets, pack, unpack
from muascc.coding.link import Mode
from muascc.coding.nr.packet_code import Decoded, PacketCode
from muascc.errors import InputError
from muascc.evaluation.simulation.radio_channel import RadioChannel, Reception
from muascc.models.damage import add_noise, before_first_error, flip_at, flip_exactly

_SYMBOLS_AT_ONCE = 2**18
_packet_code = lru_cache(maxsize=32)(PacketCode.of_mode)
# A stream that fills its last packet exactly must not spill into the next by rounding.
_SLACK = 1e-9


class Span(NamedTuple):
    """Some consecutive symbols of one user's transmission.

    Attributes:
        first: how many symbols came before them.
        picture: how many pictures came before them, if they are one picture's analog symbols.
    """

    first: int
    length: int
    picture: int | None = None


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

    def interference(self, span: Span, rng: np.random.Generator) -> Symbols:
        """The `span.length` symbols that it is sent while another user receives that span."""
        raise NotImplementedError

    def recoded(self, received: Symbols, sinrs: FloatArray) -> Symbols:
        """What another user, who cancels it, decodes from `received` and codes again."""
        raise NotImplementedError


Everyone = Sequence[Transmission]
# A way of sending, which is chosen once for each user and draw.
Transport = Callable[[Iterable[Any], int], Transmission]


class Framed(Transmission):
    """Streams that follow each other through the packets of one mode, checked only by their CRCs.

    Args:
        shared: whether a stream pays for its share of a packet, or for all that it touches.
    """

    def __init__(
        self,
        mode: Mode,
        blocklength: int,
        signals: Iterable[bytes],
        user: int,
        shared: bool = True,
    ) -> None:
        super().__init__(signals, user)
        self._mode = mode
        self._length = blocklength
        self._shared = shared

    @cached_property
    def _packed(self) -> Packed:
        return pack(self.signals, _payload(self._mode, self._length))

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

    def interference(self, span: Span, rng: np.random.Generator) -> Symbols:
        first_slot, offset = divmod(span.first, self._length)
        slots = range(first_slot, first_slot + math.ceil((offset + span.length) / self._length))
        return self._symbols(slots).ravel()[offset : offset + span.length]

    def recoded(self, received: Symbols, sinrs: FloatArray) -> Symbols:
        return self._code.send(self._code.receive(received, 1 / sinrs).payloads)

    @cached_property
    def _code(self) -> PacketCode:
        assert self._mode.block is not None
        return _packet_code(self._mode.block, self.user + 1, self._mode.mcs)

    def _symbols(self, slots: range) -> Symbols:
        """A user who has finished starts again."""
        payloads = self._packed.packets.take(slots, 0, mode="wrap")
        return self._code.send(payloads ^ self._keystream.take(slots, 0, mode="wrap"))

    @cached_property
    def _keystream(self) -> BitArray:
        """Bits that cipher the payloads, as a real link's upper layers do.

        NR scrambles all of a user's packets alike. Two users with the same headers or pictures
        would send symbols that are correlated in every packet, which is not noise to either.
        """
        rng = np.random.default_rng(self.user)
        return rng.integers(0, 2, self._packed.packets.shape, np.uint8)

    def _send(self, slots: range, channel: RadioChannel, row: int, everyone: Everyone) -> Decoded:
        size, parts = max(1, _SYMBOLS_AT_ONCE // self._length), []
        for start in range(0, len(slots), size):
            some = slots[start : start + size]
            span = Span(some.start * self._length, len(some) * self._length)
            heard = _heard(self._symbols(some), span, channel, row, everyone)
            for other in channel.cancels:
                heard.remove(other, everyone[other].recoded(*heard.stream(other)))
            received, sinrs = heard.stream(self.user)
            payloads, passed = self._code.receive(received, 1 / sinrs)
            parts.append(Decoded(payloads ^ self._keystream[some], passed))
        return Decoded(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def framed_channel_uses(mode: Mode, blocklength: int, stream_bytes: int) -> float:
    """The most that `Framed` spends on a stream, where packets are shared."""
    return blocklength * most_packets(8 * stream_bytes, _payload(mode, blocklength))


def _payload(mode: Mode, blocklength: int) -> int:
    return int(mode.code_rate * blocklength + 1e-6)


class AnalogSymbols(Transmission):
    """A DJSCC model's symbols over the radio channel.

    Args:
        sc_fdma: whether the waveform is SC-FDMA with an MMSE equaliser, as it is on a channel with
            subbands. Every symbol then meets the effective SINR, as its model was trained to.
            All users apply the same DFT, so a learned superposition is kept.
    """

    def __init__(self, signals: Iterable[Tensor], user: int, sc_fdma: bool = False) -> None:
        super().__init__(signals, user)
        self._sc_fdma = sc_fdma

    def arrivals(self, channel: RadioChannel, everyone: Everyone | None) -> Iterator[Arrival]:
        sent = 0
        for picture, signal in enumerate(self.signals):
            if not signal.numel():
                yield Arrival(signal)
                continue
            row = picture % len(channel.gains)
            span = Span(sent, signal.numel(), picture)
            heard = _heard(self._on_air(signal), span, channel, row, everyone or ())
            symbols, sinrs = heard.stream(self.user)
            if self._sc_fdma:
                mmse_gains = sinrs / (1 + sinrs)
                symbols = fft.fft(symbols * mmse_gains / mmse_gains.mean(), norm="ortho")
            received = torch.from_numpy(symbols.astype(np.complex64)).reshape(signal.shape)
            snr_db = round(10 * math.log10(max(channel.sinrs[row], 1e-12)), 9)
            yield Arrival(received, True, snr_db=snr_db, channel_uses=span.length, risk=1)
            sent += span.length

    def _on_air(self, signal: Tensor) -> Symbols:
        symbols = signal.numpy().ravel()
        if self._sc_fdma and len(symbols):
            return fft.ifft(symbols, norm="ortho")
        return symbols

    def interference(self, span: Span, rng: np.random.Generator) -> Symbols:
        # Two DJSCC users begin their pictures together, as a learned superposition needs.
        if span.picture is not None:
            signal = self.signals[span.picture % len(self.signals)]
            return np.resize(self._on_air(signal), span.length)
        if not len(self._all_symbols):
            return np.zeros(span.length, np.complex64)
        return self._all_symbols[(span.first + np.arange(span.length)) % len(self._all_symbols)]

    @cached_property
    def _all_symbols(self) -> Symbols:
        return np.concatenate([self._on_air(signal) for signal in self.signals])


class Unsent(Transmission):
    """Nothing of use is sent to the user. Any power that it has is Gaussian noise to the others."""

    def arrivals(self, channel: RadioChannel, everyone: Everyone | None) -> Iterator[Arrival]:
        return (Arrival(b"", damaged=bool(signal), intact=0, risk=1) for signal in self._coming)

    def interference(self, span: Span, rng: np.random.Generator) -> Symbols:
        parts = rng.standard_normal(2 * span.length, np.float32) * np.float32(0.5**0.5)
        return parts.view(np.complex64)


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
    symbols: Symbols, span: Span, channel: RadioChannel, row: int, everyone: Everyone
) -> Reception:
    def others(other: int) -> Symbols:
        return everyone[other].interference(span, channel.rng).reshape(symbols.shape)

    return Reception(channel, row, span.first, symbols, others)


def _fail_at_random(packets: BitArray, risk: float, rng: np.random.Generator) -> Decoded:
    failed = rng.random(len(packets)) < risk
    packets[failed] = rng.integers(0, 2, (failed.sum(), packets.shape[1]), np.uint8)
    return Decoded(packets, ~failed)


class Packing(NamedTuple):
    """How bare streams follow each other through packets of N = R_c L bits.

    Attributes:
        code_rate: R_c. N need not be whole: packets then differ by one bit.
        blocklength: L.
    """

    code_rate: float
    blocklength: int

    def packet_of(self, bits_so_far: int | IntArray) -> IntArray:
        """The packet, counted from 0, that holds the last of so many bits."""
        packets = np.asarray(bits_so_far) / (self.code_rate * self.blocklength)
        return np.ceil(packets - _SLACK).astype(np.int64) - 1

    def channel_uses(self, stream_bytes: int) -> float:
        """A stream's share of its packets."""
        return 8 * stream_bytes / self.code_rate


class PacketChannel:
    """Fails each packet at the finite-blocklength rate.

    A decoder that fails picks a wrong codeword, so every bit of its packet is a coin toss.
    """

    def __init__(self, packing: Packing, sinr: float, rng: np.random.Generator) -> None:
        packet_bits = packing.code_rate * packing.blocklength
        if packet_bits < 1:
            raise InputError(
                f"a packet would hold {packet_bits:.2g} bits; raise blocklength, "
                "or use simulation=bits"
            )
        self._packing, self._rng = packing, rng
        self._rate = float(packet_error_rate(sinr, packing.code_rate, packing.blocklength))
        # The packets have carried earlier images, so the first stream starts anywhere in one.
        self._sent = rng.random() * packet_bits
        self._last_failed = rng.random() < self._rate

    def __call__(self, stream: bytes) -> Arrival:
        packing, start, bits = self._packing, self._sent, 8 * len(stream)
        if not bits:
            return Arrival(stream)
        before, first, last = packing.packet_of(np.array([start, start + 1, start + bits]))
        failed = self._rng.random(last - first + 1) < self._rate
        if first == before:
            failed[0] = self._last_failed
        self._sent = start + bits
        self._last_failed = failed[-1]
        received, intact = stream, None
        if failed.any():
            exposed = np.flatnonzero(failed[packing.packet_of(start + 1 + np.arange(bits)) - first])
            received = flip_at(stream, exposed[self._rng.random(len(exposed)) < 0.5])
            intact = int(exposed[0]) // 8
        risk = 1 - (1 - self._rate) ** len(failed)
        spent = packing.channel_uses(len(stream))
        return Arrival(received, intact is not None, intact, None, spent, risk)


class BitChannel:
    """Flips each bit independently, as the table's curves assume."""

    def __init__(self, packing: Packing, log10_ber: float, rng: np.random.Generator) -> None:
        self._packing, self._ber, self._rng = packing, 10.0**log10_ber, rng

    def __call__(self, stream: bytes) -> Arrival:
        bits = 8 * len(stream)
        flips = self._rng.binomial(bits, self._ber)
        received = flip_exactly(stream, flips, self._rng) if flips else stream
        return Arrival(
            received,
            damaged=bool(flips),
            intact=len(before_first_error(stream, received)),
            channel_uses=self._packing.channel_uses(len(stream)),
            risk=-math.expm1(bits * math.log1p(-self._ber)),
        )


class AnalogChannel:
    """Adds Gaussian noise, which stands for the interference too, to unit-power symbols."""

    def __init__(self, snr_db: float, rng: np.random.Generator) -> None:
        self._snr_db = snr_db
        self._generator = torch.Generator().manual_seed(int(rng.integers(2**63)))

    def __call__(self, symbols: Tensor) -> Arrival:
        if not symbols.numel():
            return Arrival(symbols)
        received = add_noise(symbols, self._snr_db, self._generator)
        return Arrival(received, True, snr_db=self._snr_db, channel_uses=symbols.numel(), risk=1)
