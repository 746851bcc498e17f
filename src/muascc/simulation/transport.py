"""Carrying a batch of one user's signals over its radio channel: bytes, or analog symbols.

In a plan, streams follow each other through the packets without a gap, so no padding is sent
and a stream pays for its share of each packet. One failure may then strike two images, or several
where a packet is longer than an image. On a real link the share includes CRCs and headers.

Under every access, users send their own QAM or DJSCC symbols as they are, and those interfere.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from itertools import groupby
from typing import Any

import numpy as np
import torch
from scipy.special import xlog1py
from torch import Tensor

from muascc.arrays import BitArray, IntArray
from muascc.codecs.analog import CheckedAnalog
from muascc.codecs.transceiver import Arrival
from muascc.coding.framing import Packed, most_packets, pack, pack_apart, unpack
from muascc.coding.link import Mode
from muascc.coding.nr.packet_code import Decoded, PacketCode
from muascc.errors import InputError
from muascc.phy import ChannelOutput
from muascc.phy.base import complex_normal
from muascc.plugins import name_of
from muascc.simulation.error_model import ErrorModel
from muascc.simulation.radio_channel import Bursts, RadioChannel, Reception

SYMBOLS_AT_ONCE = 2**18
_packet_code = lru_cache(maxsize=32)(PacketCode.of_mode)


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


class AnalogSymbols(Transmission):
    """A DJSCC model's symbols, which arrive on the device that they were on.

    Args:
        sc_fdma: whether the waveform is SC-FDMA. Every symbol then meets the effective SINR of the
            subbands, as a model for a flat channel was trained to. All users who spread apply the
            same DFT, so a learned superposition is kept.
        with_gains: whether they arrive as they were received, with their gains. Otherwise they are
            equalised.
    """

    def __init__(
        self, signals: Sequence[Tensor], user: int, sc_fdma: bool = False, with_gains: bool = False
    ) -> None:
        super().__init__(signals, user)
        self._sc_fdma = sc_fdma
        self._with_gains = with_gains

    def arrivals(self, channel: RadioChannel, others: Others) -> Iterator[Arrival]:
        lengths = np.array([signal.numel() for signal in self.signals])
        if not self._sc_fdma:
            # As in training, each image begins on the first subband.
            lengths += -lengths % channel.gains.shape[1]
        starts = np.cumsum([0, *lengths])
        for length, images in self._batches():
            if not length:
                yield from (Arrival(self.signals[image]) for image in images)
                continue
            realisations = np.array(images) % len(channel.gains)
            bursts = Bursts(starts[images], length, realisations, images)
            sent = torch.stack([self._waveform(image) for image in images])
            heard = self._over_the_air(sent, bursts, channel, others)
            received, snrs_db, gains = self._for_decoder(heard, bursts, channel)
            for row, image in enumerate(images):
                yield Arrival(
                    received[row].reshape(self.signals[image].shape),
                    damaged=True,
                    snr_db=round(snrs_db[row], 9),
                    channel_uses=length,
                    risk=1,
                    gains=None if gains is None else gains[row],
                )

    def interference(self, bursts: Bursts, generator: torch.Generator) -> Tensor:
        if bursts.images is None:
            return _cyclic(self._all_symbols, bursts.positions)
        # Two DJSCC users begin their images together, as a learned superposition needs.
        waveforms = [self._waveform(image % len(self.signals)) for image in bursts.images]
        return torch.stack([_cyclic(waveform, np.arange(bursts.length)) for waveform in waveforms])

    def _for_decoder(
        self, heard: ChannelOutput, bursts: Bursts, channel: RadioChannel
    ) -> tuple[Tensor, list[float], Tensor | None]:
        """The bursts' symbols, their SNRs in dB, and their gains unless they are equalised."""
        if self._with_gains:
            raw = channel.unequalised(heard, bursts)
            return raw.symbols, raw.snr_db.tolist(), raw.gains
        symbols = heard.equalised()
        if self._sc_fdma:
            symbols = torch.fft.fft(symbols, norm="ortho")
        elif channel.gains.shape[1] > 1:
            return symbols, heard.equalised_snr_db().tolist(), None
        sinrs = np.maximum(channel.sinrs[bursts.realisations], 1e-12)
        return symbols, (10 * np.log10(sinrs)).tolist(), None

    def _batches(self) -> Iterator[tuple[int, list[int]]]:
        """Runs of images whose signals have the same length, with that length."""
        lengths = [signal.numel() for signal in self.signals]
        for length, run in groupby(range(len(lengths)), key=lengths.__getitem__):
            images = list(run)
            for batch in _batch_slices(len(images), length):
                yield length, images[batch]

    def _waveform(self, image: int) -> Tensor:
        symbols = self.signals[image].flatten()
        if self._sc_fdma and len(symbols):
            return torch.fft.ifft(symbols, norm="ortho")
        return symbols

    @cached_property
    def _all_symbols(self) -> Tensor:
        return torch.cat([self._waveform(image) for image in range(len(self.signals))])


def analog_transport(model: CheckedAnalog, has_one_gain: bool) -> Transport:
    """How a model's symbols cross a channel, on which an image may or may not have one gain."""
    if model.encoder_takes_gains and not has_one_gain:
        raise InputError(
            f"{name_of(model.model)}: encode takes gains, which must then hold for a whole image; "
            "use a flat channel, with no fast fading and no subbands"
        )
    sc_fdma = model.may_be_spread and not has_one_gain
    return partial(AnalogSymbols, sc_fdma=sc_fdma, with_gains=model.decoder_takes_gains)


class Framed(Transmission):
    """Streams that follow each other through the packets of one mode, checked only by their CRCs.

    Args:
        real_symbols: whether packets go through NR's code and the radio channel. Otherwise they
            fail at the rate of the mode's curve, and their bits are then random.
        shared: whether streams share packets. Otherwise each pays for whole packets of its own.
    """

    def __init__(
        self,
        mode: Mode,
        blocklength: int,
        signals: Sequence[bytes],
        user: int,
        real_symbols: bool = True,
        shared: bool = True,
    ) -> None:
        super().__init__(signals, user)
        self._mode = mode
        self._blocklength = blocklength
        self._real_symbols = real_symbols
        self._shared = shared

    def arrivals(self, channel: RadioChannel, others: Others) -> Iterator[Arrival]:
        packed = self._packed
        rates = np.asarray(self._mode.packet_error_rate(channel.sinrs.copy()), dtype=float)
        # A realisation lasts for an image, so a packet that two images share is met under each.
        groups = channel.image_groups(len(self.signals))
        if not self._shared:
            groups = [range(image, image + 1) for image in range(len(self.signals))]
        met = np.arange(len(groups)) % len(channel.gains)
        runs = [np.arange(packed.first[group[0]], packed.last[group[-1]] + 1) for group in groups]
        packets = np.concatenate(runs)
        realisations = np.repeat(met, [len(run) for run in runs])
        if self._real_symbols:
            decoded = self._send(packets, realisations, channel, others)
        else:
            decoded = _fail_at_random(packed.packets[packets], rates[realisations], channel.rng)

        start = 0
        for images, run, rate in zip(groups, runs, rates[met], strict=True):
            rows = slice(start, start + len(run))
            yield from self._deframe(images, decoded.payloads[rows], decoded.passed[rows], rate)
            start = rows.stop

    def interference(self, bursts: Bursts, generator: torch.Generator) -> Tensor:
        positions = bursts.positions
        first = positions.min() // self._blocklength
        last = positions.max() // self._blocklength
        symbols = self._symbols(np.arange(first, last + 1)).flatten()
        return symbols[torch.from_numpy(positions - first * self._blocklength)]

    def recoded(self, heard: ChannelOutput) -> Tensor:
        return torch.from_numpy(self._code.send(self._decode(heard).payloads))

    def _send(
        self, packets: IntArray, realisations: IntArray, channel: RadioChannel, others: Others
    ) -> Decoded:
        """The packets of these numbers, as they are decoded."""
        payloads = []
        passed = []
        for batch in _batch_slices(len(packets), self._blocklength):
            numbers = packets[batch]
            bursts = Bursts(numbers * self._blocklength, self._blocklength, realisations[batch])
            heard = self._over_the_air(self._symbols(numbers), bursts, channel, others)
            decoded = self._decode(heard)
            payloads.append(decoded.payloads ^ self._keystream[numbers])
            passed.append(decoded.passed)
        return Decoded(np.concatenate(payloads), np.concatenate(passed))

    def _deframe(
        self, images: range, payloads: BitArray, passed: np.ndarray, error_rate: float
    ) -> Iterator[Arrival]:
        """The streams of some consecutive images, from just the packets that hold them."""
        packed = self._packed
        first_packet = packed.first[images[0]]
        first_frame = int(np.searchsorted(packed.first, first_packet))
        streams = unpack(payloads, passed, images.stop - first_frame, first_frame)
        counted = 0
        for image in images:
            stream = streams[image - first_frame]
            touched = packed.last[image] - packed.first[image] + 1
            end = packed.last[image] + 1 - first_packet
            yield Arrival(
                stream.data,
                damaged=not stream.whole or stream.data != self.signals[image],
                intact=stream.intact,
                channel_uses=self._blocklength * packed.shares[image],
                risk=_risk(error_rate, touched),
                packets=end - counted,
                lost=int((~passed[counted:end]).sum()),
            )
            counted = end

    def _symbols(self, packets: IntArray) -> Tensor:
        """Of the packets of these numbers. A user who has finished starts again."""
        rows = packets % len(self._packed.packets)
        return torch.from_numpy(self._code.send(self._packed.packets[rows] ^ self._keystream[rows]))

    def _decode(self, heard: ChannelOutput) -> Decoded:
        """The demapper weighs each symbol by its own SINR, and so needs no MMSE equaliser."""
        noise_variances = heard.gains**-2
        return self._code.receive((heard.symbols / heard.gains).numpy(), noise_variances.numpy())

    @cached_property
    def _packed(self) -> Packed:
        packing = pack if self._shared else pack_apart
        return packing(self.signals, _payload(self._mode, self._blocklength))

    @cached_property
    def _code(self) -> PacketCode:
        assert self._mode.block is not None
        return _packet_code(self._mode.block, self.user + 1, self._mode.mcs)

    @cached_property
    def _keystream(self) -> BitArray:
        """Bits that cipher the payloads, as a real link's upper layers do.

        NR scrambles all of a user's packets alike. Two users with the same headers or images
        would send symbols that are correlated in every packet, which is not noise to either.
        """
        rng = np.random.default_rng(self.user)
        return rng.integers(0, 2, self._packed.packets.shape, np.uint8)


class Unframed(Transmission):
    """Bare streams that follow each other past an error model, with no headers to pay for.

    Args:
        code_rate: the streams' bits in a channel use.
    """

    def __init__(
        self, errors: ErrorModel, code_rate: float, signals: Sequence[bytes], user: int
    ) -> None:
        if errors.unit_bits < 1:
            raise InputError(
                f"a packet would hold {errors.unit_bits:.2g} bits; raise blocklength, "
                "or use simulation=bits"
            )
        super().__init__(signals, user)
        self._errors = errors
        self._code_rate = code_rate

    def arrivals(self, channel: RadioChannel, others: Others) -> Iterator[Arrival]:
        groups = channel.image_groups(len(self.signals))
        for images, rate in zip(groups, self._errors.rates_at(channel.sinrs), strict=True):
            yield from self._carry(self.signals[images.start : images.stop], rate, channel.rng)

    def _carry(
        self, streams: Sequence[bytes], error_rate: float, rng: np.random.Generator
    ) -> Iterator[Arrival]:
        start = self._errors.start(rng)
        drawn = 0
        failed = np.zeros(0, np.int64)
        for stream in streams:
            if not stream:
                yield Arrival(stream)
                continue
            units = self._errors.units(stream, start)
            # Its first packet may be the last of the stream before, whose fate is known.
            failed = failed[failed >= units.start]
            new_units = units.stop - drawn
            failures = rng.binomial(new_units, error_rate)
            if failures:
                failed = np.append(failed, drawn + rng.choice(new_units, failures, replace=False))
            arrival = self._errors.spoil(stream, start, failed, rng)
            channel_uses = unframed_channel_uses(self._code_rate, len(stream))
            yield arrival._replace(channel_uses=channel_uses, risk=_risk(error_rate, len(units)))
            drawn = units.stop
            start += 8 * len(stream)


def framed_channel_uses(mode: Mode, blocklength: int, stream_bytes: int) -> float:
    """The most that `Framed` spends on a stream, where packets are shared."""
    return blocklength * most_packets(8 * stream_bytes, _payload(mode, blocklength))


def unframed_channel_uses(code_rate: float, stream_bytes: int) -> float:
    """What `Unframed` spends on a stream."""
    return 8 * stream_bytes / code_rate


def _payload(mode: Mode, blocklength: int) -> int:
    return int(mode.code_rate * blocklength + 1e-6)


def _risk(error_rate: float, units: int) -> float:
    """The chance that any of so many packets or bits fails, 1 − (1 − p)ⁿ."""
    return -math.expm1(xlog1py(units, -error_rate))


def _fail_at_random(packets: BitArray, rates: np.ndarray, rng: np.random.Generator) -> Decoded:
    failed = rng.random(len(packets)) < rates
    packets[failed] = rng.integers(0, 2, (failed.sum(), packets.shape[1]), np.uint8)
    return Decoded(packets, ~failed)


def _batch_slices(bursts: int, length: int) -> list[slice]:
    size = max(1, SYMBOLS_AT_ONCE // max(length, 1))
    return [slice(start, start + size) for start in range(0, bursts, size)]


def _cyclic(symbols: Tensor, positions: IntArray) -> Tensor:
    """Those at `positions`, if they are sent again and again."""
    if not len(symbols):
        return torch.zeros(positions.shape, dtype=torch.complex64, device=symbols.device)
    return symbols[torch.from_numpy(positions % len(symbols))]
