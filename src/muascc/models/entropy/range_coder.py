"""A range coder whose streams end on a byte, and of which any prefix decodes.

The decoder knows which symbols the bytes that it has settle, and stops after the last of them.
"""

from typing import NamedTuple

import numpy as np

from muascc.arrays import IntArray
from muascc.models.entropy.tables import BUCKETS, PRECISION, SHIFTS
from muascc.system.compiling import compiled

_TOP_BYTE, _WHOLE = 40, 48
# A symbol is clipped to this, so that an escape has at most so many bits.
LARGEST_SYMBOL, _LONGEST_ESCAPE = 1 << 15, 18
_LOW, _WIDTH, _AT, _SLACK = 0, 1, 2, 3
_MOST_BYTES_PER_SYMBOL = 14


class Windows(NamedTuple):
    """A table of its own for each symbol, which covers a run of likely values.

    A value outside the run is written as an escape, and then under its level's table.

    Attributes:
        firsts: the lowest value of each run.
        sizes: how many values each run has. A symbol with none takes its level's table at once.
        cumulative: a row for each symbol, which rises from 0 over the run's values and then the
            escape to 2^PRECISION.
    """

    firsts: IntArray
    sizes: IntArray
    cumulative: np.ndarray


_NO_WINDOWS = Windows(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 0), np.int32))


class RangeEncoder:
    """Writes symbols under the `tables` of their levels."""

    def __init__(self, tables: IntArray) -> None:
        self._tables = tables
        self._state = np.array([0, 1 << _WHOLE, 0], np.int64)
        self._bytes = np.zeros(64, np.uint8)

    def write(self, symbols: IntArray, levels: IntArray, windows: Windows = _NO_WINDOWS) -> None:
        """Append flat arrays of symbols and their levels."""
        done = 0
        while True:
            done = _write(
                self._state, self._bytes, self._tables, SHIFTS, symbols, levels, windows, done
            )
            if done == len(symbols):
                return
            self._bytes = np.concatenate([self._bytes, np.zeros_like(self._bytes)])

    def finish(self) -> bytes:
        """The fewest bytes that settle every symbol, whatever follows them."""
        state, written = self._state.copy(), np.pad(self._bytes, (0, 8))
        low, width, _ = state.tolist()
        for count in range(_WHOLE // 8 + 1):
            unit = 1 << (_WHOLE - 8 * count)
            if (start := -(-low // unit) * unit) + unit <= low + width:
                break
        _narrow(state, written, start - low, 1)
        return written[: self._state[_AT] + count].tobytes()


class RangeDecoder:
    """Reads what `RangeEncoder` wrote, or as much of it as `data` holds. Any bytes decode."""

    def __init__(self, tables: IntArray, data: bytes) -> None:
        self._tables, self._data = tables, np.frombuffer(data, np.uint8)
        self._state = np.array([0, 1, 0, 0], np.int64)
        self._ended = not _follow(self._state, self._data, 0, 1)

    def read(self, levels: IntArray, windows: Windows = _NO_WINDOWS) -> tuple[IntArray, int]:
        """A symbol for each level, and how many of them were read. The others are 0."""
        symbols = np.zeros(len(levels), np.int64)
        if self._ended:
            return symbols, 0
        count = _read(self._state, self._data, self._tables, SHIFTS, levels, windows, symbols)
        self._ended = count < len(levels)
        return symbols, count


@compiled(inline="always")
def _narrow(state: IntArray, written: np.ndarray, offset: int, width: int) -> None:
    low, at = state[_LOW] + offset, state[_AT]
    if low >> _WHOLE:
        low, carried = low - (1 << _WHOLE), at - 1
        while written[carried] == 255:
            written[carried], carried = 0, carried - 1
        written[carried] += 1
    while width <= 1 << _TOP_BYTE:
        written[at], at = low >> _TOP_BYTE, at + 1
        low, width = (low & ((1 << _TOP_BYTE) - 1)) << 8, width << 8
    state[_LOW], state[_WIDTH], state[_AT] = low, width, at


@compiled()
def _write_bits(state: IntArray, written: np.ndarray, value: int, count: int) -> None:
    unit = state[_WIDTH] >> count
    _narrow(state, written, unit * value, unit)


@compiled()
def _write(
    state: IntArray,
    written: np.ndarray,
    tables: IntArray,
    shifts: IntArray,
    symbols: IntArray,
    levels: IntArray,
    windows: Windows,
    first: int,
) -> int:
    """Write from symbol `first` on while there is room, and return where that ended."""
    for index in range(first, len(symbols)):
        if state[_AT] + _MOST_BYTES_PER_SYMBOL > len(written):
            return index
        symbol, level = symbols[index], levels[index]
        if len(windows.sizes) and windows.sizes[index]:
            size = windows.sizes[index]
            place = symbol - windows.firsts[index]
            if not 0 <= place < size:
                place = size
            unit = state[_WIDTH] >> PRECISION
            start = windows.cumulative[index, place]
            end = windows.cumulative[index, place + 1]
            _narrow(state, written, unit * start, unit * (end - start))
            if place < size:
                continue
        folded, shift = 2 * abs(symbol) - (symbol < 0), shifts[level]
        bucket, unit = min(folded >> shift, BUCKETS - 1), state[_WIDTH] >> PRECISION
        start = tables[level, bucket]
        _narrow(state, written, unit * start, unit * (tables[level, bucket + 1] - start))
        if bucket == BUCKETS - 1:
            # Elias's gamma code.
            rest, length = (folded >> shift) - bucket + 1, 0
            while rest >> (length + 1):
                _write_bits(state, written, 1, 1)
                length += 1
            _write_bits(state, written, 0, 1)
            _write_bits(state, written, rest - (1 << length), length)
        if shift:
            _write_bits(state, written, folded & ((1 << shift) - 1), shift)
    return len(symbols)


@compiled(inline="always")
def _follow(state: IntArray, data: np.ndarray, offset: int, width: int) -> bool:
    """Enter a part of the range. False if the missing bytes could lead out of it."""
    value, at, slack = state[_LOW] - offset, state[_AT], state[_SLACK]
    if value + slack >= width:
        return False
    while width <= 1 << _TOP_BYTE:
        if at < len(data):
            value = (value << 8) | data[at]
        else:
            value, slack = value << 8, (slack << 8) | 255
        width, at = width << 8, at + 1
    state[_LOW], state[_WIDTH], state[_AT], state[_SLACK] = value, width, at, slack
    return True


@compiled()
def _read_bits(state: IntArray, data: np.ndarray, count: int) -> int:
    """So many plain bits, or −1 if they are not settled."""
    unit = state[_WIDTH] >> count
    value = min(state[_LOW] // unit, (1 << count) - 1)
    return value if _follow(state, data, unit * value, unit) else -1


@compiled()
def _read(
    state: IntArray,
    data: np.ndarray,
    tables: IntArray,
    shifts: IntArray,
    levels: IntArray,
    windows: Windows,
    symbols: IntArray,
) -> int:
    for index in range(len(levels)):
        if len(windows.sizes) and windows.sizes[index]:
            size = windows.sizes[index]
            unit = state[_WIDTH] >> PRECISION
            place = 0
            while place < size and unit * windows.cumulative[index, place + 1] <= state[_LOW]:
                place += 1
            start = windows.cumulative[index, place]
            end = windows.cumulative[index, place + 1]
            if not _follow(state, data, unit * start, unit * (end - start)):
                return index
            if place < size:
                symbols[index] = windows.firsts[index] + place
                continue
        level, unit, bucket = levels[index], state[_WIDTH] >> PRECISION, 0
        while bucket < BUCKETS - 1 and unit * tables[level, bucket + 1] <= state[_LOW]:
            bucket += 1
        start = tables[level, bucket]
        if not _follow(state, data, unit * start, unit * (tables[level, bucket + 1] - start)):
            return index
        if bucket == BUCKETS - 1:
            length, more = 0, _read_bits(state, data, 1)
            while more == 1 and length < _LONGEST_ESCAPE:
                length, more = length + 1, _read_bits(state, data, 1)
            rest = _read_bits(state, data, length) if more == 0 else -1
            if rest < 0:
                return index
            bucket += (1 << length) + rest - 1
        low = _read_bits(state, data, shifts[level]) if shifts[level] else 0
        if low < 0:
            return index
        folded = (bucket << shifts[level]) + low
        symbols[index] = -((folded + 1) >> 1) if folded & 1 else folded >> 1
    return len(levels)
