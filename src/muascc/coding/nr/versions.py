"""Choosing the redundancy version of each HARQ round."""

from collections.abc import Sequence

import numpy as np

from muascc.coding.nr.rate_matching import Transmission, sent_places

_USUAL_ORDER = (0, 2, 3, 1)
_LONGEST_CODEWORD = 68 * 384


def choose_versions(k: int, base_graph: int, rounds: Sequence[tuple[int, int]]) -> tuple[int, ...]:
    """For a code block's rounds of (n, bits per symbol), the versions that repeat least."""
    counts = np.zeros(_LONGEST_CODEWORD, np.int64)
    versions: list[int] = []
    for n, bits in rounds:
        places = {
            rv: sent_places(k, base_graph, Transmission(n, bits, rv))
            for rv in (_USUAL_ORDER if versions else (0,))
        }
        repeats = {rv: counts[sent].sum() for rv, sent in places.items()}
        versions.append(min(repeats, key=repeats.__getitem__))
        np.add.at(counts, places[versions[-1]], 1)
    return tuple(versions)
