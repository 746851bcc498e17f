"""A layered LDPC decoder in 16-bit integers, which stops once every check holds.

The Z checks of a row are independent, and are worked on side by side. A column's beliefs are kept
in the rotation of the last row that wrote them, and stand twice, so that the next row reads its own
rotation as a slice. Each block is decoded alone, so nothing depends on neighbours or threads.

A check sends two magnitudes (Jones et al., 2003): to its weakest input the box-plus of the others,
and to the others the box-plus of all.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from muascc.arrays import BitArray, IntArray
from muascc.coding.nr import lanes
from muascc.coding.nr.graph import Graph
from muascc.coding.nr.lanes import WIDTH, full, load, store
from muascc.system.compiling import compiled

Shorts = NDArray[np.int16]

# An LLR of 1, and the largest that a channel or a check may claim.
_UNIT, _SURE = 32, 1023
_FILLER = 16_000
# Infinite LLRs are cut to this before they are added, so that opposite ones cancel.
_LARGEST_TERM = 1e30
# ln(1 + e^−x) is taken as max(0, 0.625 − x/4).
_CORRECTION = 20


class Schedule(NamedTuple):
    """Where each edge reads and writes in the beliefs, which have two buffers for each column.

    Attributes:
        span: Z, rounded up to whole vectors.
        reads, writes: (2, edges), for even and odd iterations.
        checks: (2, edges), where an edge's bits stand once such an iteration has ended.
        results: (2, columns), the same for each column's own order.
        entries: (columns,), the buffers that the first iteration reads.
        blank: the beliefs before any LLR is added, in which the fillers are known.
        places: where each sent bit's LLR stands in those buffers. No bit may be sent twice.
    """

    span: int
    size: int
    reads: IntArray
    writes: IntArray
    checks: IntArray
    results: IntArray
    entries: IntArray
    blank: Shorts
    places: NDArray[np.uint32]


def plan_decoding(graph: Graph) -> Schedule:
    """Follow the columns through two iterations, after which their buffers and rotations repeat."""
    z, count = graph.z, graph.columns.max() + 1
    span = -(-z // WIDTH) * WIDTH
    room = 2 * span + WIDTH
    turns, sides = np.zeros(count, np.int64), np.zeros(count, np.int64)
    turns[graph.columns] = graph.shifts
    entries = 2 * room * np.arange(count)
    bits = np.arange(count * z)
    homes = entries[bits // z] + (bits - turns[bits // z]) % z
    reads, writes, checks = np.empty((3, 2, len(graph.columns)), np.int64)
    results = np.empty((2, count), np.int64)
    for odd in range(2):
        for edge, (column, shift) in enumerate(zip(graph.columns, graph.shifts, strict=True)):
            reads[odd, edge] = entries[column] + room * sides[column] + (shift - turns[column]) % z
            sides[column], turns[column] = 1 - sides[column], shift
            writes[odd, edge] = entries[column] + room * sides[column]
        buffers = entries + room * sides
        checks[odd] = buffers[graph.columns] + (graph.shifts - turns[graph.columns]) % z
        results[odd] = buffers + -turns % z
    blank = np.zeros(2 * room * count, np.int16)
    blank[homes[graph.k : graph.information * z]] = _FILLER
    places = homes[graph.sent].astype(np.uint32)
    return Schedule(span, len(blank), reads, writes, checks, results, entries, blank, places)


@compiled()
def combine(llrs: np.ndarray, slots: NDArray[np.uint32], count: int) -> NDArray[np.float32]:
    """Add each of the (blocks, n) LLRs to its slot among (blocks, count).

    The sums are formed before quantising, so weak LLRs are not rounded away one by one, and strong
    ones cannot overflow the beliefs.
    """
    sums = np.zeros((len(llrs), count), np.float32)
    terms = np.empty(len(slots), np.float32)
    largest = np.float32(_LARGEST_TERM)
    for block in range(len(llrs)):
        for bit in range(len(slots)):
            # A NaN fails both comparisons, and stays for the decoder to report.
            term = np.float32(llrs[block, bit])
            term = largest if term > largest else term
            terms[bit] = -largest if term < -largest else term
        total = sums[block]
        for bit in range(len(slots)):
            total[slots[bit]] += terms[bit]
    return sums


@compiled()
def decode_blocks(
    graph: Graph,
    schedule: Schedule,
    iterations: int,
    llrs: np.ndarray,
    bits: BitArray,
    undecided: NDArray[np.bool_],
) -> bool:
    """Decode (blocks, n) LLRs into (blocks, k) `bits`. False if an LLR is NaN.

    A block is marked `undecided` if it ends with no belief at all about one of those bits.
    """
    z, span = graph.z, schedule.span
    beliefs, messages = _aligned(schedule.size), _aligned(span * len(graph.columns))
    inputs, quantised = _aligned(WIDTH * 32), _aligned(llrs.shape[1])
    valid = _aligned(span)
    valid[:z] = -1
    for block in range(len(llrs)):
        if not _quantise(llrs[block], quantised):
            return False
        _start(z, schedule, quantised, beliefs)
        messages[:] = 0
        odd = 0
        for iteration in range(iterations):
            odd = iteration & 1
            reads, writes = schedule.reads[odd], schedule.writes[odd]
            _iterate(z, span, graph.row_starts, reads, writes, beliefs, messages, inputs)
            if _all_checks_hold(span, graph.row_starts, schedule.checks[odd], beliefs, valid):
                break
        decided, blank = bits[block], False
        for first in range(0, graph.k, z):
            source, target = np.uint64(schedule.results[odd, first // z]), np.uint64(first)
            for bit in range(np.uint64(min(z, graph.k - first))):
                decided[target + bit] = beliefs[source + bit] < 0
                blank |= beliefs[source + bit] == 0
        undecided[block] = blank
    return True


@compiled()
def _aligned(size: int) -> Shorts:
    """Zeros that start on a cache line."""
    spare = np.zeros(size + WIDTH, np.int16)
    first = (64 - spare.ctypes.data % 64) % 64 // 2
    return spare[np.int64(first) : np.int64(first) + size]


@compiled()
def _quantise(llrs: np.ndarray, quantised: Shorts) -> bool:
    unknown = False
    for bit in range(len(llrs)):
        scaled = np.float32(llrs[bit]) * np.float32(_UNIT)
        unknown |= scaled != scaled
        scaled = scaled if scaled < np.float32(_SURE) else np.float32(_SURE)
        scaled = scaled if scaled > np.float32(-_SURE) else np.float32(-_SURE)
        quantised[bit] = np.int16(np.rint(scaled))
    return not unknown


@compiled()
def _start(z: int, schedule: Schedule, quantised: Shorts, beliefs: Shorts) -> None:
    span, places = schedule.span, schedule.places
    for entry in schedule.entries:
        for at in range(entry, entry + span, WIDTH):
            store(beliefs, at, load(schedule.blank, at))
    for bit in range(len(places)):
        beliefs[places[bit]] = quantised[bit]
    for entry in schedule.entries:
        for at in range(entry + span - WIDTH, entry - 1, -WIDTH):
            store(beliefs, at + z, load(beliefs, at))


@compiled(inline="always")
def _box_plus(first: Any, second: Any) -> Any:
    """The magnitude of the LLR of the sum of two bits, from those of the bits."""
    low, high = lanes.minimum(first, second), lanes.maximum(first, second)
    gained = lanes.excess(full(_CORRECTION), lanes.shift_right(lanes.add(high, low), full(2)))
    lost = lanes.excess(full(_CORRECTION), lanes.shift_right(lanes.excess(high, low), full(2)))
    return lanes.excess(lanes.add(low, gained), lost)


@compiled()
def _iterate(
    z: int,
    span: int,
    row_starts: IntArray,
    reads: IntArray,
    writes: IntArray,
    beliefs: Shorts,
    messages: Shorts,
    inputs: Shorts,
) -> None:
    kept = 0
    for row in range(len(row_starts) - 1):
        first, degree = np.uint64(row_starts[row]), np.uint64(row_starts[row + 1] - row_starts[row])
        # From the last vector down, so that what spills past Z is overwritten by the second copy.
        for at in range(span - WIDTH, -1, -WIDTH):
            weakest, others, signs = full(_SURE), full(_SURE), full(0)
            for edge in range(degree):
                old = load(messages, kept + WIDTH * np.int64(edge))
                value = lanes.subtract(load(beliefs, reads[first + edge] + at), old)
                store(inputs, WIDTH * np.int64(edge), value)
                size, signs = lanes.signed_as(value, value), lanes.xor(signs, value)
                others = _box_plus(others, lanes.maximum(size, weakest))
                weakest = lanes.minimum(size, weakest)
            everything = _box_plus(others, weakest)
            for edge in range(degree):
                value = load(inputs, WIDTH * np.int64(edge))
                size = lanes.where_equal(lanes.signed_as(value, value), weakest, others, everything)
                message = lanes.signed_as(size, lanes.xor(signs, value))
                store(messages, kept + WIDTH * np.int64(edge), message)
                belief = lanes.add(value, message)
                store(beliefs, writes[first + edge] + at, belief)
                store(beliefs, writes[first + edge] + at + z, belief)
            kept += WIDTH * int(degree)


@compiled()
def _all_checks_hold(
    span: int, row_starts: IntArray, checks: IntArray, beliefs: Shorts, valid: Shorts
) -> bool:
    for row in range(len(row_starts) - 1):
        for at in range(0, span, WIDTH):
            signs = full(0)
            for edge in range(row_starts[row], row_starts[row + 1]):
                signs = lanes.xor(signs, load(beliefs, checks[edge] + at))
            if lanes.any_negative(lanes.both(signs, load(valid, at))):
                return False
    return True
