"""Carrying one user's signals in one channel draw: in packets, as symbols, or past a model.

In `symbols`, and in `packets` on a real link, CRCs, headers and padding fit in the planned T: for
each picture where rungs are budgets, and otherwise on average, with any overrun reported. On the
ideal link, `packets` and `bits` spend 4 to 29% more than planned. There, where T ≥ L, a stream pads
its last packet and spends ⌈B/N⌉ L uses, on average about L/2 more than planned. Where T < L,
streams follow each other through shared packets and spend B/R_c; one failure then strikes several
images. A rung's R_s is its mean over the fitted images, so other images spend more or less.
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
from muascc.coding.framing import pack, unpack
from muascc.coding.link import Mode
from muascc.coding.nr.packet_code import Decoded, PacketCode
from muascc.errors import InputError
from muascc.evaluation.simulation.radio_channel import RadioChannel, Reception
from muascc.models.damage import add_noise, before_first_error, flip_at, flip_exactly

_SYMBOLS_AT_ONCE = 2**18
_packet_code = lru_cache(maxsize=32)(PacketCode.of_mode)
# A stream that fills its last packet exactly must not spill into the next by rounding.
_SLACK = 1e-9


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

    def recoded(self, received: Symbols, sinrs: FloatArray) -> Symbols:
        """What another user, who cancels it, decodes from `received` and codes again."""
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
        spread: the number of its subbands, if those of a packet's symbols that share one are to be
            mixed by a unitary transform of the user's own. Its own receiver undoes that, and to the
            others they are then Gaussian, as the plan takes them to be. The bare QAM of an
            interferer far above the noise, as under NOMA, would do less harm than was planned.
    """

    def __init__(
        self,
        mode: Mode,
        blocklength: int,
        signals: Iterable[bytes],
        user: int,
        shared: bool = True,
        spread: int = 0,
    ) -> None:
        super().__init__(signals, user)
        self._mode, self._length, self._shared, self._masked = mode, blocklength, shared, False
        self._spread, self._phases = spread, None
        if spread:
            turns = np.random.default_rng(user).random(blocklength)
            self._phases = np.exp(2j * np.pi * turns).astype(np.complex64)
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

    def recoded(self, received: Symbols, sinrs: FloatArray) -> Symbols:
        return self._coded(self._decoded(received, sinrs)[0])

    def keep_apart(self, sent: set[tuple[float, bytes]]) -> None:
        # NR scrambles every packet of a user alike. Two users with the same bits would send symbols
        # that are correlated in the same way in every slot, which is not noise to either.
        own = {(self._mode.code_rate, stream) for stream in self.signals}
        self._masked = not own.isdisjoint(sent)
        sent |= own

    @cached_property
    def _code(self) -> PacketCode:
        assert self._mode.block is not None
        return _packet_code(self._mode.block, self.user + 1, self._mode.mcs)

    def _symbols(self, slots: range) -> Symbols:
        """A user who has finished starts again."""
        payloads = self._packed.packets.take(slots, 0, mode="wrap")
        return self._coded(self._with_mask(payloads, slots))

    def _coded(self, payloads: BitArray) -> Symbols:
        symbols = self._code.send(payloads)
        return symbols if self._phases is None else self._phases * self._mixed(fft.ifft, symbols)

    def _decoded(self, received: Symbols, sinrs: FloatArray) -> Decoded:
        if self._phases is not None:
            received = self._mixed(fft.fft, received * self._phases.conj())
        return self._code.receive(received, 1 / sinrs)

    def _mixed(self, transform: Callable[..., Symbols], symbols: Symbols) -> Symbols:
        """Symbols that are `spread` places apart share a subband. The first few have one more."""
        rounds, more = divmod(self._length, self._spread)
        mixed, places = np.empty_like(symbols), np.arange(self._spread)[:, None]
        for firsts, count in ((places[:more], rounds + 1), (places[more:], rounds)):
            if (own := firsts + self._spread * np.arange(count)).size:
                mixed[:, own] = transform(symbols[:, own], norm="ortho")
        return mixed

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
            heard = _heard(self._symbols(some), some.start, channel, row, everyone)
            for other in channel.cancels:
                heard.remove(other, everyone[other].recoded(*heard.stream(other)))
            payloads, passed = self._decoded(*heard.stream(self.user))
            parts.append(Decoded(self._with_mask(payloads, some), passed))
        return Decoded(*(np.concatenate(each) for each in zip(*parts, strict=True)))


class AnalogSymbols(Transmission):
    """A DJSCC model's symbols over the radio channel.

    Across subbands they are spread by a unitary transform and equalised by MMSE, as in SC-FDMA.
    Every symbol then has the same SINR, which is all that a model was trained for.
    """

    def arrivals(self, channel: RadioChannel, everyone: Everyone | None) -> Iterator[Arrival]:
        for place, own in enumerate(self.signals):
            if not own.numel():
                yield Arrival(own)
                continue
            row = place % len(channel.gains)
            received = torch.from_numpy(self._passed(own.numpy(), place, channel, row, everyone))
            snr_db = round(10 * math.log10(max(channel.sinrs[row], 1e-12)), 9)
            yield Arrival(received, True, snr_db=snr_db, channel_uses=own.numel(), risk=1)

    def _passed(
        self, own: Symbols, place: int, channel: RadioChannel, row: int, everyone: Everyone | None
    ) -> Symbols:
        if channel.subbands == 1:
            return _heard(own, place, channel, row, everyone or ()).stream(self.user)[0]
        phases = np.exp(2j * np.pi * np.random.default_rng(self.user).random(own.size))
        spread = fft.ifft(phases * own.ravel(), norm="ortho").astype(np.complex64)
        symbols, sinrs = _heard(spread, place, channel, row, everyone or ()).stream(self.user)
        trust = sinrs / (1 + sinrs)
        equalised = fft.fft(symbols * trust / trust.mean(), norm="ortho") * phases.conj()
        return equalised.astype(np.complex64).reshape(own.shape)

    def interference(self, start: int, shape: tuple[int, ...], listener: RadioChannel) -> Symbols:
        # Users are sent different images at any one time, and their symbols are scrambled by
        # random phases, so that no decoder hears a picture in them.
        symbols = self.signals[(start + self.user - listener.user) % len(self.signals)]
        return np.resize(symbols.numpy(), shape) * np.exp(2j * np.pi * listener.rng.random(shape))


class Unsent(Transmission):
    """Nothing of use is sent to the user. Any power that it has is noise to the others."""

    def arrivals(self, channel: RadioChannel, everyone: Everyone | None) -> Iterator[Arrival]:
        return (Arrival(b"", damaged=bool(signal), intact=0, risk=1) for signal in self._coming)

    def interference(self, start: int, shape: tuple[int, ...], listener: RadioChannel) -> Symbols:
        return np.exp(2j * np.pi * listener.rng.random(shape)).astype(np.complex64)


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
) -> Reception:
    def others(other: int) -> Symbols:
        return everyone[other].interference(start, own.shape, channel)

    return Reception(channel, row, start * own.shape[-1], own, others)


def _fail_at_random(packets: BitArray, risk: float, rng: np.random.Generator) -> Decoded:
    failed = rng.random(len(packets)) < risk
    packets[failed] = rng.integers(0, 2, (failed.sum(), packets.shape[1]), np.uint8)
    return Decoded(packets, ~failed)


class Packing(NamedTuple):
    """How streams are cut into packets of N = R_c L bits.

    Attributes:
        code_rate: R_c. N need not be whole: packets then differ by one bit.
        blocklength: L.
        shared: streams follow each other without a gap. Otherwise each pads its last packet.
    """

    code_rate: float
    blocklength: int
    shared: bool

    def packet_of(self, bits_so_far: int | IntArray) -> IntArray:
        """The packet, counted from 0, that holds the last of so many bits."""
        packets = np.asarray(bits_so_far) / (self.code_rate * self.blocklength)
        return np.ceil(packets - _SLACK).astype(np.int64) - 1

    def channel_uses(self, bits: int) -> float:
        """What a stream spends: whole packets, or its share of them."""
        if self.shared:
            return bits / self.code_rate
        return float((self.packet_of(bits) + 1) * self.blocklength)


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
        # Shared packets have carried earlier images, so the first stream starts anywhere in one.
        self._sent = rng.random() * packet_bits if packing.shared else 0.0
        self._last_failed = rng.random() < self._rate

    def __call__(self, stream: bytes) -> Arrival:
        packing, start, bits = self._packing, self._sent, 8 * len(stream)
        if not bits:
            return Arrival(stream)
        before, first, last = packing.packet_of(np.array([start, start + 1, start + bits]))
        failed = self._rng.random(last - first + 1) < self._rate
        if first == before:
            failed[0] = self._last_failed
        if packing.shared:
            self._sent, self._last_failed = start + bits, failed[-1]
        received, intact = stream, None
        if failed.any():
            exposed = np.flatnonzero(failed[packing.packet_of(start + 1 + np.arange(bits)) - first])
            received = flip_at(stream, exposed[self._rng.random(len(exposed)) < 0.5])
            intact = int(exposed[0]) // 8
        risk = 1 - (1 - self._rate) ** len(failed)
        return Arrival(received, intact is not None, intact, None, packing.channel_uses(bits), risk)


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
            channel_uses=self._packing.channel_uses(bits),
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
