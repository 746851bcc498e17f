"""Errors drawn from a model of the link, for one signal at a time, in place of real symbols."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import IntArray
from muascc.codecs.transceiver import Arrival
from muascc.coding.blocklength import packet_error_rate
from muascc.errors import InputError
from muascc.models.damage import add_noise, before_first_error, flip_at, flip_exactly

# A stream that fills its last packet exactly must not spill into the next by rounding.
_SLACK = 1e-9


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
