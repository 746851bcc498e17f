"""Choosing the redundancy version of each HARQ round.

The usual order is hard to beat while every bit is equally reliable. But a round in a high
modulation that failed has left its weak bits almost unheard, and a short round has left a gap in
the circular buffer. Another version may then gain more than a decibel.

The constants were fitted to the SNRs at which half the packets are lost, over random rounds.
"""

from collections.abc import Sequence

import numpy as np

from muascc.coding.nr.graph import CORE_ROWS
from muascc.coding.nr.rate_matching import Transmission, sent_places
from muascc.coding.nr.sizes import INFORMATION_COLUMNS, lifting_size

_USUAL_ORDER = (0, 2, 3, 1)
_MOST_COLUMNS = 68
# What it costs not to know a bit of the core, and one of the first and of the last other column.
_CORE_COST = 1.6
_PARITY_COSTS = (1.0, 1.3)
# A bit that was sent with energy E is taken as unknown with probability exp(−1.4 E · SNR).
_DECAY = 1.4
# Another version must save this much for each information bit, since the estimate is rough.
_MARGIN = 0.08


def choose_versions(k: int, base_graph: int, rounds: Sequence[tuple[int, int]]) -> tuple[int, ...]:
    """The versions for a code block's rounds of (n, bits per symbol). The first is always 0.

    Each round takes the version that leaves the least unknown, at the SNR whose capacity is the
    rate so far. It does not depend on the rounds after it.
    """
    if len(rounds) == 1:
        return (0,)
    z = lifting_size(k, base_graph)
    core = (INFORMATION_COLUMNS[base_graph] + CORE_ROWS) * z
    parity_costs = np.linspace(*_PARITY_COSTS, _MOST_COLUMNS * z - core)
    costs = np.concatenate([np.full(core, _CORE_COST), parity_costs])

    def energies(transmission: Transmission) -> np.ndarray:
        # Each further pair of bits in a QAM symbol has half the distance of the pair before it.
        in_symbol = 0.25 ** (np.arange(transmission.bits_per_symbol) // 2)
        in_round = np.tile(in_symbol, transmission.n // transmission.bits_per_symbol)
        return np.bincount(sent_places(k, base_graph, transmission), in_round, len(costs))

    versions = [0]
    n, bits_per_symbol = rounds[0]
    sent = energies(Transmission(n, bits_per_symbol, 0))
    symbols = n // bits_per_symbol
    for n, bits_per_symbol in rounds[1:]:
        symbols += n // bits_per_symbol
        snr = 2 ** (k / symbols) - 1
        totals = [sent + energies(Transmission(n, bits_per_symbol, rv)) for rv in range(4)]
        unknown = (np.exp(-_DECAY * snr * np.array(totals)) * costs).sum(axis=1)
        unknown[_USUAL_ORDER[len(versions) % 4]] -= _MARGIN * k
        versions.append(int(unknown.argmin()))
        sent = totals[versions[-1]]
    return tuple(versions)
