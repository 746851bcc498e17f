"""A ladder of codecs as one that takes a budget. A stream's first byte says which rung it is."""

import hashlib
import math
from collections.abc import Sequence

from muascc.arrays import Picture
from muascc.codecs.digital import ByteCodec
from muascc.errors import BudgetError, InputError
from muascc.models.protocols import Codec
from muascc.plugins import evaluating

_MOST_RUNGS = 256


class SearchedLadder:
    """The rung with the longest stream that fits.

    Args:
        rising: whether `codecs` are known to be listed by rising rate, so that a few tell it.
            Otherwise all are tried, and numbered by their rates on the first picture.
    """

    def __init__(self, codecs: Sequence[Codec], rising: bool = False) -> None:
        if len(codecs) > _MOST_RUNGS:
            raise InputError(f"a ladder of {len(codecs)} codecs is too long; give {_MOST_RUNGS}")
        self.codecs, self._rising, self._numbered = list(codecs), rising, rising
        self.reads_prefixes = all(getattr(codec, "reads_prefixes", False) for codec in codecs)
        self._picture, self._streams = b"", dict[int, bytes | None]()

    def compress(self, picture: Picture, bits: int) -> bytes:
        digest = hashlib.sha256(repr(picture.shape).encode() + picture.tobytes()).digest()
        if digest != self._picture:
            self._picture, self._streams = digest, {}
        if not self._numbered:
            self.codecs.sort(key=lambda codec: _rank(self._stream(codec, picture)))
            self._numbered = True

        def fitting(rung: int) -> bytes | None:
            data = self._stream(self.codecs[rung], picture)
            return None if data is None or 8 * (len(data) + 1) > bits else bytes([rung]) + data

        best = None
        if self._rising:
            low, high = 0, len(self.codecs)
            while low < high:
                if found := fitting(middle := (low + high) // 2):
                    low, best = middle + 1, found
                else:
                    high = middle
        else:
            best = max(filter(None, map(fitting, range(len(self.codecs)))), key=_rank, default=None)
        if best is None:
            raise BudgetError(f"the lowest rung cannot fit this picture in {bits} bits")
        return best

    def decompress(self, data: bytes) -> Picture:
        with evaluating(codec := self.codecs[data[0]]):
            return codec.decompress(data[1:])

    def _stream(self, codec: Codec, picture: Picture) -> bytes | None:
        if id(codec) not in self._streams:
            self._streams[id(codec)] = ByteCodec(codec).compress(picture) or None
        return self._streams[id(codec)]


def _rank(stream: bytes | None) -> tuple[float, bytes]:
    return (math.inf, b"") if stream is None else (len(stream), stream)
