"""A digital link that is known only by its error rate: which bits of a stream it spoils."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import xlog1py

from muascc.arrays import FloatArray, IntArray
from muascc.codecs.transceiver import Arrival
from muascc.models.damage import flip_at

# A bit that begins a unit exactly must not fall into the one before by rounding.
_SLACK = 1e-9


class ErrorModel(NamedTuple):
    """A link whose units, which are packets or single bits, fail independently.

    A decoder that fails picks a wrong codeword, so every bit of its packet is a coin toss. A single
    bit that fails is inverted.

    Attributes:
        unit_bits: the stream's bits in a unit. If that is not whole, units differ by one bit.
        error_rates: of a unit, from an array of SINRs.
        offset: the bits before each stream, where each begins a packet of its own.
    """

    unit_bits: float
    error_rates: Callable[[FloatArray], FloatArray]
    offset: int | None = None

    def start(self, rng: np.random.Generator) -> int:
        """The bits before a stream. Where streams share packets, it starts anywhere in one."""
        if self.offset is not None:
            return self.offset
        return math.floor(rng.random() * self.unit_bits)

    def rates_at(self, sinrs: FloatArray) -> FloatArray:
        """`error_rates` may be user-defined, and so gets a copy."""
        return np.asarray(self.error_rates(sinrs.copy()), dtype=float)

    def units(self, stream: bytes, start: int) -> range:
        """The units that hold a stream which comes after `start` bits on the link."""
        if not stream:
            return range(0)
        first, last = self._unit_of(np.array([start, start + 8 * len(stream) - 1]))
        return range(first, last + 1)

    def spoil(
        self, stream: bytes, start: int, failed: IntArray, rng: np.random.Generator
    ) -> Arrival:
        """That stream as it arrives, if those of its `units` have `failed`."""
        if not len(failed):
            return Arrival(stream)
        if self.unit_bits == 1:
            exposed = failed - start
            flipped = exposed
        else:
            units = self._unit_of(start + np.arange(8 * len(stream)))
            exposed = np.flatnonzero(np.isin(units, failed))
            flipped = exposed[rng.random(len(exposed)) < 0.5]
        return Arrival(flip_at(stream, flipped), damaged=True, intact=int(exposed.min()) // 8)

    def _unit_of(self, bits: IntArray) -> IntArray:
        return (bits / self.unit_bits + _SLACK).astype(np.int64)


def damage_risk(error_rate: float, units: int) -> float:
    """The chance that any of so many packets or bits fails, 1 − (1 − p)ⁿ."""
    return -math.expm1(xlog1py(units, -error_rate))
