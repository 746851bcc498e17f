"""A ladder of codecs as one that takes a budget."""

from collections.abc import Sequence
from dataclasses import dataclass

from muascc.arrays import Picture
from muascc.errors import BudgetError, InputError
from muascc.models.baselines.own import CheckedCodec
from muascc.models.protocols import Codec

_MOST_RUNGS = 256


@dataclass(frozen=True, eq=False)
class SearchedLadder:
    """The highest of `codecs`, listed by rising rate, that fits. A first byte says which it is."""

    codecs: Sequence[Codec]

    def __post_init__(self) -> None:
        if len(self.codecs) > _MOST_RUNGS:
            raise InputError(
                f"a ladder of {len(self.codecs)} codecs is too long; give {_MOST_RUNGS}"
            )

    def compress(self, picture: Picture, bits: int) -> bytes:
        low, high, best = 0, len(self.codecs), None
        while low < high:
            middle = (low + high) // 2
            data = CheckedCodec(self.codecs[middle]).compress(picture)
            if data is not None and 8 * (len(data) + 1) <= bits:
                low, best = middle + 1, bytes([middle]) + data
            else:
                high = middle
        if best is None:
            raise BudgetError(f"the lowest rung cannot fit this picture in {bits} bits")
        return best

    def decompress(self, data: bytes) -> Picture:
        return self.codecs[data[0]].decompress(data[1:])
