"""Carrying streams in the packets of one mode."""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import BitArray, IntArray
from muascc.codecs.transceiver import Arrival
from muascc.coding.framing import Packed, most_packets, pack, pack_apart, unpack
from muascc.coding.link import Mode
from muascc.coding.nr.packet_code import Decoded, PacketCode
from muascc.phy import ChannelOutput
from muascc.simulation.error_model import damage_risk
from muascc.simulation.radio_channel import Bursts, RadioChannel
from muascc.simulation.transport.base import Others, Transmission, batch_slices

_packet_code = lru_cache(maxsize=32)(PacketCode.of_mode)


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
        for batch in batch_slices(len(packets), self._blocklength):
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
                risk=damage_risk(error_rate, touched),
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


def framed_channel_uses(mode: Mode, blocklength: int, stream_bytes: int) -> float:
    """The most that `Framed` spends on a stream, where packets are shared."""
    return blocklength * most_packets(8 * stream_bytes, _payload(mode, blocklength))


def _payload(mode: Mode, blocklength: int) -> int:
    return int(mode.code_rate * blocklength + 1e-6)


def _fail_at_random(packets: BitArray, rates: np.ndarray, rng: np.random.Generator) -> Decoded:
    failed = rng.random(len(packets)) < rates
    packets[failed] = rng.integers(0, 2, (failed.sum(), packets.shape[1]), np.uint8)
    return Decoded(packets, ~failed)
