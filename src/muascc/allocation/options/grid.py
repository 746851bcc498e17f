"""Options whose distortions are held on a grid of SINRs in dB."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muascc.allocation.options.menu import Menu
from muascc.arrays import FloatArray, IntArray

STEP_DB = 0.05


@dataclass(frozen=True, eq=False)
class GridOptions:
    """Linear in dB between the points, and flat beyond them.

    Attributes:
        first_db: the first point's SINR. The others follow at `STEP_DB`.
        values: (options, points).
    """

    menus: Sequence[Menu]
    first_db: float
    values: FloatArray

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        piece, share = self.locate(sinrs)
        low, high = self.values[numbers, piece], self.values[numbers, piece + 1]
        return low + (high - low) * share

    def locate(self, sinrs: FloatArray) -> tuple[IntArray, FloatArray]:
        """The point below each SINR, and how far it lies towards the next."""
        last = self.values.shape[1] - 1
        place = np.clip((10 * np.log10(sinrs + 1e-300) - self.first_db) / STEP_DB, 0, last)
        piece = np.minimum(place.astype(int), last - 1)
        return piece, place - piece
