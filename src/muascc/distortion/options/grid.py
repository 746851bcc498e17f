"""Options whose distortions are held on a grid of SINRs in dB, as those of DJSCC models are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muascc.arrays import FloatArray, IntArray
from muascc.coding.link import Block
from muascc.distortion.options.menu import Menu, Sent

STEP_DB = 0.05
ANALOG_GRID_DB = np.arange(-120, 100 + STEP_DB, STEP_DB)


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


class AnalogOptions:
    """DJSCC's models. A plan's `rungs` count `AnalogTable.options`.

    Args:
        offered: for each kind of user, its models' distortions on `ANALOG_GRID_DB`, and the
            highest SNR at which any was measured.
        kinds: each user's place in `offered`.
    """

    blocks: Sequence[Block | None] | None = None

    def __init__(self, offered: Sequence[tuple[FloatArray, float]], kinds: Sequence[int]) -> None:
        menus, rungs = [], list[int]()
        for values, top_db in offered:
            highest = math.log1p(10 ** (max(top_db, 0) / 10))
            menus.append(Menu(len(rungs) + np.arange(len(values)), 1e-3, highest))
            rungs += range(len(values))
        self.menus: Sequence[Menu] = [menus[kind] for kind in kinds]
        values = np.concatenate([values for values, _ in offered])
        self._grid = GridOptions(self.menus, ANALOG_GRID_DB[0], values)
        unknown = np.full(len(rungs), np.nan)
        self.sent = Sent(np.array(rungs), unknown, unknown)

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        return self._grid.distortions(numbers, sinrs)

    def errors(self, numbers: IntArray, sinrs: FloatArray) -> tuple[FloatArray, FloatArray]:
        unknown = np.full(np.broadcast(numbers, sinrs).shape, np.nan)
        return unknown, unknown
