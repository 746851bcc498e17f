"""The modes that a base station can signal on the PDSCH: TS 38.214 §5.1.3."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from muascc.coding.nr.sizes import Segments
from muascc.errors import InputError
from muascc.validation import OneOf, Whole

# Tables 5.1.3.1-1 to -3: for each number of bits in a symbol, the target code rates × 1024.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
_ROWS = {
    table: [(bits, rate / 1024) for bits, own in rates.items() for rate in own]
    for table, rates in _RATES.items()
}
# Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 192, 8),
    *range(192, 384, 16),
    *range(384, 576, 24),
    *range(576, 768, 32),
    *range(768, 929, 40),
    *(984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320),
    *range(1352, 1929, 64),
    *range(2024, 2281, 64),
    *range(2408, 2857, 64),
    *(2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824),
)


class Mcs(NamedTuple):
    """A row of one of the MCS tables 1 to 3.

    >>> Mcs(1, 16).bits_per_symbol, Mcs(1, 16).transport_block_size(256)
    (4, 672)
    """

    table: int
    index: int  # type: ignore[assignment]

    @property
    def bits_per_symbol(self) -> int:
        return self._row[0]

    @property
    def target_rate(self) -> float:
        return self._row[1]

    @property
    def _row(self) -> tuple[int, float]:
        rows = _ROWS[OneOf(_ROWS).check("the MCS table", self.table)]
        return rows[Whole(0, len(rows) - 1).check("the MCS index", self.index)]

    def transport_block_size(self, resource_elements: int) -> int:
        """§5.1.3.2: the payload bits in so many resource elements of one layer."""
        information = resource_elements * self.bits_per_symbol * self.target_rate
        if information <= _SMALL_SIZES[-1]:
            step = 2 ** max(3, math.floor(math.log2(information)) - 6)
            return _SMALL_SIZES[bisect_left(_SMALL_SIZES, step * (information // step))]
        step = 2 ** (math.floor(math.log2(information - 24)) - 5)
        checked = max(3840, step * math.floor((information - 24) / step + 0.5)) + 24
        blocks = math.ceil(checked / (3816 if self.target_rate <= 0.25 else 8424))
        if self.target_rate > 0.25 and checked <= 8448:
            blocks = 1
        return 8 * blocks * math.ceil(checked / (8 * blocks)) - 24

    def segments(self, resource_elements: int) -> Segments:
        """Its code blocks, whose base graph follows from the payload and the target rate."""
        size = self.transport_block_size(resource_elements)
        return Segments.of(size, resource_elements, self.bits_per_symbol, self.target_rate)


def every_mcs() -> list[Mcs]:
    """The rows of the three tables, in their order."""
    return [Mcs(table, index) for table, rows in _ROWS.items() for index in range(len(rows))]


def mcs_grid(resource_elements: int) -> Iterator[tuple[Mcs, Segments]]:
    """Each size of packet under the first row that gives it.

    Those above a code rate of 0.95 are left out, as a receiver need not decode them.
    """
    seen = set()
    for mcs in every_mcs():
        with suppress(InputError):
            if (parts := mcs.segments(resource_elements)).block not in seen:
                seen.add(parts.block)
                yield mcs, parts
