"""A code block's parity checks and rate matching, laid out for the encoder and the decoder."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muascc.arrays import IntArray
from muascc.coding.link import Block
from muascc.coding.nr.sizes import LIFTING_SETS, lifting_size

CORE_ROWS = 4
_PUNCTURED_COLUMNS = 2
_INFORMATION_COLUMNS = {1: 22, 2: 10}


class Graph(NamedTuple):
    """The rows of a lifted base graph that a code block uses.

    Check z of a row takes bit (z + shift) mod Z of the column of each of its edges.

    Attributes:
        z: the lifting size.
        information: how many columns hold the k bits and the fillers after them.
        row_starts: row r has the edges from row_starts[r] up to row_starts[r + 1].
        sent: for each of the n bits that are sent, its place among the columns' bits.
    """

    k: int
    z: int
    information: int
    row_starts: IntArray
    columns: IntArray
    shifts: IntArray
    sent: IntArray


def lifted_graph(block: Block, base_graph: int) -> Graph:
    """§5.3.2 for the checks, and §5.4.2 for redundancy version 0 and the interleaver."""
    k, n, bits_per_symbol = block
    z, information = lifting_size(k, base_graph), _INFORMATION_COLUMNS[base_graph]
    entries = _entries()[_entries()[:, 0] == base_graph]
    buffer = np.arange(_PUNCTURED_COLUMNS * z, (entries[:, 2].max() + 1) * z)
    buffer = buffer[(buffer < k) | (buffer >= information * z)]
    # Past the end of the circular buffer, the bits repeat.
    sent = np.resize(buffer, n).reshape(bits_per_symbol, -1).T.ravel()
    # A row whose own parity bits are never sent tells the decoder nothing.
    rows = max(CORE_ROWS, sent.max() // z + 1 - information)
    used = entries[entries[:, 1] < rows]
    row_starts = np.searchsorted(used[:, 1], np.arange(rows + 1))
    columns, shifts = used[:, 2].copy(), used[:, 3 + LIFTING_SETS[z]] % z
    return Graph(k, z, information, row_starts, columns, shifts, sent)


@cache
def _entries() -> IntArray:
    return np.loadtxt(Path(__file__).with_name("base_graphs.csv"), np.int64, delimiter=",")
