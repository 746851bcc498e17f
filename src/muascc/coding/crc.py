"""The cyclic redundancy checks of TS 38.212 §5.1."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from muascc.arrays import BitArray
from muascc.coding.bits import checked_bits
from muascc.system.compiling import compiled
from muascc.validation import OneOf

# Each generator's degree, and its lower coefficients from the highest down.
_GENERATORS = {
    "24A": (24, 0x864CFB),
    "24B": (24, 0x800063),
    "24C": (24, 0xB2B117),
    "16": (16, 0x1021),
    "11": (11, 0x621),
    "6": (6, 0x21),
}


class Crc:
    """One of the checks "24A", "24B", "24C", "16", "11" and "6"."""

    def __init__(self, name: str) -> None:
        self.length, self._generator = _GENERATORS[OneOf(_GENERATORS).check("crc", name)]

    def attach(self, bits: ArrayLike) -> BitArray:
        """(blocks, k) bits, followed by their parity bits."""
        given = checked_bits(bits)
        parity = self._remainders(given)[..., None] >> np.arange(self.length, dtype=np.uint32)[::-1]
        return np.concatenate([given, (parity & 1).astype(np.uint8)], axis=-1)

    def passes(self, bits: ArrayLike) -> NDArray[np.bool_]:
        """Whether each block of bits ends in its own parity bits."""
        return self._remainders(checked_bits(bits)) == 0

    def _remainders(self, bits: BitArray) -> NDArray[np.uint32]:
        rows = bits.reshape(int(np.prod(bits.shape[:-1])), bits.shape[-1])
        return _divide(rows, self.length, self._generator).reshape(bits.shape[:-1])


@compiled()
def _divide(rows: BitArray, degree: int, generator: int) -> NDArray[np.uint32]:
    """A remainder is the sum of those of the single bits, which needs no chain of shifts."""
    singles, power = np.empty(rows.shape[1], np.uint32), generator
    for place in range(rows.shape[1] - 1, -1, -1):
        singles[place] = power
        power = ((power << 1) & ((1 << degree) - 1)) ^ (generator * (power >> (degree - 1)))
    remainders = np.empty(len(rows), np.uint32)
    for number in range(len(rows)):
        total, row = np.uint32(0), rows[number]
        for place in range(len(singles)):
            total = np.uint32(total ^ (singles[place] * np.uint32(row[place])))
        remainders[number] = total
    return remainders
