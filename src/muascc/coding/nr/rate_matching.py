"""Which bits of a codeword each transmission carries, as in TS 38.212 §5.4.2."""

from typing import NamedTuple

import numpy as np

from muascc.arrays import IntArray
from muascc.coding.nr.sizes import INFORMATION_COLUMNS, lifting_size

_PUNCTURED_COLUMNS = 2
_BUFFER_COLUMNS = {1: 66, 2: 50}
# Table 5.4.2.1-2, with the full buffer: the column at which each redundancy version starts.
_START_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


class Transmission(NamedTuple):
    """The n bits of a code block that are sent in one HARQ round, from redundancy version `rv`."""

    n: int
    bits_per_symbol: int
    rv: int


def sent_places(k: int, base_graph: int, transmission: Transmission) -> IntArray:
    """The place in the codeword of each bit that is sent, after selection and interleaving."""
    z = lifting_size(k, base_graph)
    buffer = _PUNCTURED_COLUMNS * z + np.arange(_BUFFER_COLUMNS[base_graph] * z)
    buffer = np.roll(buffer, -_START_COLUMNS[base_graph][transmission.rv] * z)
    is_filler = (buffer >= k) & (buffer < INFORMATION_COLUMNS[base_graph] * z)
    # Past the end of the circular buffer, the bits repeat.
    selected = np.resize(buffer[~is_filler], transmission.n)
    return selected.reshape(transmission.bits_per_symbol, -1).T.ravel()
