"""A code block's parity checks, laid out for the encoder and the decoder."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muascc.arrays import IntArray
from muascc.coding.nr.sizes import INFORMATION_COLUMNS, LIFTING_SETS, lifting_size

CORE_ROWS = 4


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


def lifted_graph(k: int, base_graph: int, sent: IntArray) -> Graph:
    """The checks of §5.3.2 that bear on the `sent` bits."""
    z = lifting_size(k, base_graph)
    information = INFORMATION_COLUMNS[base_graph]
    entries = _entries()[_entries()[:, 0] == base_graph]
    rows = entries[:, 1]
    # A row whose own parity bits are never sent tells the decoder nothing.
    used = entries[(rows < CORE_ROWS) | np.isin(information + rows, sent // z)]
    row_starts = np.append(np.unique(used[:, 1], return_index=True)[1], len(used))
    columns = used[:, 2].copy()
    shifts = used[:, 3 + LIFTING_SETS[z]] % z
    return Graph(k, z, information, row_starts, columns, shifts, sent)


@cache
def _entries() -> IntArray:
    return np.loadtxt(Path(__file__).with_name("base_graphs.csv"), np.int64, delimiter=",")
