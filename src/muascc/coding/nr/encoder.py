"""The LDPC encoder, which solves the parity checks row by row."""

import numpy as np

from muascc.arrays import BitArray
from muascc.coding.nr.graph import CORE_ROWS, Graph
from muascc.system.compiling import compiled


def encode_blocks(graph: Graph, bits: BitArray) -> BitArray:
    """(blocks, k) to (blocks, n)."""
    # In the sum of the core rows all parity columns cancel but the first, which keeps one shift.
    core = slice(graph.row_starts[CORE_ROWS])
    shifts, counts = np.unique(
        graph.shifts[core][graph.columns[core] == graph.information], return_counts=True
    )
    coded = np.empty((len(bits), len(graph.sent)), np.uint8)
    places = (graph.sent // graph.z * 2 * graph.z + graph.sent % graph.z).astype(np.uint32)
    _encode(graph, int(shifts[counts % 2 == 1][0]), places, bits, coded)
    return coded


@compiled()
def _encode(
    graph: Graph, first_shift: int, places: np.ndarray, bits: BitArray, coded: BitArray
) -> None:
    z, information, rows = graph.z, graph.information, len(graph.row_starts) - 1
    # Each column stands twice, so that a cyclic shift of it is a slice.
    word = np.zeros(2 * z * (graph.columns.max() + 1), np.uint8)
    total = np.empty(z, np.uint8)
    for block in range(len(bits)):
        for first in range(0, graph.k, z):
            count = min(z, graph.k - first)
            _copy(word[2 * first :], bits[block, first:], count)
            _copy(word[2 * first + z :], bits[block, first:], count)
        total[:] = 0
        for row in range(CORE_ROWS):
            _add_row(graph, row, information, word, total)
        parity = word[2 * z * information :]
        _copy(parity[first_shift:], total, z)
        _copy(parity, parity[z:], first_shift)
        _copy(parity[z:], parity, z)
        for row in range(rows):
            if row != CORE_ROWS - 1:
                # A row's last edge is the one parity column that is still unknown.
                column = graph.columns[graph.row_starts[row + 1] - 1]
                total[:] = 0
                _add_row(graph, row, column, word, total)
                _copy(word[2 * z * column :], total, z)
                _copy(word[2 * z * column + z :], total, z)
        sent = coded[block]
        for bit in range(len(places)):
            sent[bit] = word[places[bit]]


@compiled(inline="always")
def _add_row(graph: Graph, row: int, known: int, word: BitArray, total: BitArray) -> None:
    """Add to `total` the row's edges in the columns below `known`."""
    for edge in range(graph.row_starts[row], graph.row_starts[row + 1]):
        if graph.columns[edge] < known:
            start = np.uint64(2 * graph.z * graph.columns[edge] + graph.shifts[edge])
            for bit in range(np.uint64(graph.z)):
                total[bit] ^= word[start + bit]


@compiled(inline="always")
def _copy(target: BitArray, source: BitArray, count: int) -> None:
    for bit in range(np.uint64(count)):
        target[bit] = source[bit]
