"""Dataclasses of arrays that share their first axis."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from muascc.arrays import IntArray


class Rows:
    """Base of a dataclass whose fields are arrays with one row per item."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, rows: IntArray) -> Self:
        return type(self)(*[column.take(rows, axis=0) for column in vars(self).values()])

    def where(self, mask: np.ndarray) -> Self:
        return self if mask.all() else self.take(mask.nonzero()[0])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in vars(self).values())
