"""The chance that a transport block of any size fails, in each state of a fading channel.

It is read from NR's measured curves at the nearest blocklength, between the two nearest code rates.
A block that is longer than all of those fails as often as the packets that would fill it. Several
HARQ rounds count as one transmission of their total length. Real rounds need a somewhat higher SNR
where their modulations differ, so an acknowledged channel is at least as good as is assumed.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from muascc.arrays import FloatArray, IntArray
from muascc.coding.curves import ErrorCurve, stack_error_curves
from muascc.coding.nr.link import SHORTEST, nearest_blocklength, nr_modes, shipped_blocklengths
from muascc.coding.nr.sizes import BITS_PER_SYMBOL

# An image's channel uses are shared out in at most so many equal steps.
MOST_STEPS = 48
_PAYLOAD_RATIO = 1.05
_LEAST_PAYLOAD = 128
# In bits a channel use, of the slowest and the fastest modes that were measured.
_LOWEST_RATE = 0.006
_HIGHEST_RATE = 7.1
_CRC_BITS = 16
# The states' edges, as quantiles. They lie closest in the tails, since the deepest fades cost most.
_STATE_EDGES = np.r_[0, expit(np.linspace(-7.6, 4.5, 99)), 1]


class BlockErrors(NamedTuple):
    """Transport blocks on a grid of lengths and payloads, each in its best modulation.

    Attributes:
        symbols: (steps + 1,), the lengths, from 0 to all of the channel uses.
        payloads: (payloads,), rising, in bits.
        bits_per_symbol: (steps + 1, payloads); 0 where NR has no such block.
        failure: (steps + 1, payloads, states), the chance that the CRC fails.
        weights: (states,), the chance of each state of the channel.
    """

    symbols: IntArray
    payloads: IntArray
    bits_per_symbol: IntArray
    failure: FloatArray
    weights: FloatArray

    @property
    def steps(self) -> int:
        return len(self.symbols) - 1


def block_errors(channel_uses: int, sinrs: Callable[[int], FloatArray]) -> BlockErrors:
    """The grid for an image of so many channel uses.

    Args:
        sinrs: the equally likely effective SINRs, for so many bits in a symbol.
    """
    steps = min(MOST_STEPS, channel_uses // SHORTEST)
    symbols = np.arange(steps + 1) * channel_uses // max(steps, 1)
    least = max(_LEAST_PAYLOAD, _LOWEST_RATE * channel_uses)
    count = math.ceil(math.log(max(_HIGHEST_RATE * channel_uses / least, 2), _PAYLOAD_RATIO))
    payloads = (least * _PAYLOAD_RATIO ** np.arange(count)).astype(np.int64)

    states = {bits: _states(sinrs(bits)) for bits in BITS_PER_SYMBOL}
    weights = states[BITS_PER_SYMBOL[0]].weights
    bits_per_symbol = np.zeros((steps + 1, count), np.int64)
    failure: FloatArray = np.ones((steps + 1, count, len(weights)), np.float32)
    for step in range(1, steps + 1):
        least_hazards = np.full(count, np.inf)
        # Going down, a lower modulation takes over where it is as good.
        for bits in reversed(BITS_PER_SYMBOL):
            exists, log_hazards = _log_hazards(symbols[step], payloads, bits, states[bits].sinrs)
            # The logarithm tells modulations apart even where both always pass, or always fail.
            mean_hazards = np.where(exists, log_hazards.clip(-30, 3) @ weights, np.inf)
            is_better = exists & (mean_hazards <= least_hazards)
            least_hazards[is_better] = mean_hazards[is_better]
            bits_per_symbol[step, is_better] = bits
            failure[step, is_better] = -np.expm1(-np.exp(log_hazards[is_better]))
    # Further symbols never hurt, though the curves of two blocklengths may cross.
    failure = np.minimum.accumulate(failure, axis=0)
    return BlockErrors(symbols, payloads, bits_per_symbol, failure, weights.astype(np.float32))


class _States(NamedTuple):
    sinrs: FloatArray
    weights: FloatArray


def _states(sinrs: FloatArray) -> _States:
    """A few SINRs with weights, which stand for many that are equally likely."""
    edges = np.unique(np.round(_STATE_EDGES * len(sinrs)).astype(int))
    middles = (edges[:-1] + edges[1:]) // 2
    return _States(np.sort(sinrs)[middles], np.diff(edges) / len(sinrs))


def _log_hazards(
    symbols: int, payloads: IntArray, bits_per_symbol: int, sinrs: FloatArray
) -> tuple[np.ndarray, FloatArray]:
    """Whether the modulation has each payload's rate, and ln(−ln(1 − p)) at each SINR."""
    log_rates, read = _measured(nearest_blocklength(symbols), bits_per_symbol)
    wanted = np.log((payloads + _CRC_BITS) / symbols)
    exists = wanted <= log_rates[-1]
    if bits_per_symbol != BITS_PER_SYMBOL[0]:
        exists &= wanted >= log_rates[0]

    places = np.interp(wanted, log_rates, np.arange(len(log_rates)))
    slower = np.minimum(places.astype(int), len(log_rates) - 2)[:, None]
    share = places[:, None] - slower
    log_hazards = (1 - share) * read(slower, sinrs) + share * read(slower + 1, sinrs)
    return exists, log_hazards + math.log(max(symbols / shipped_blocklengths()[-1], 1))


@cache
def _measured(
    blocklength: int, bits_per_symbol: int
) -> tuple[FloatArray, Callable[[IntArray, FloatArray], FloatArray]]:
    """The logarithms of the modes' rates, and their log hazards by a mode's place and the SINR."""
    rates = []
    curves = []
    for mode in nr_modes(blocklength).modes:
        assert mode.block is not None and isinstance(mode.packet_error_rate, ErrorCurve)
        if mode.block.bits_per_symbol == bits_per_symbol:
            rates.append(mode.code_rate + _CRC_BITS / blocklength)
            curves.append(mode.packet_error_rate)
    return np.log(rates), stack_error_curves(curves)
