"""Analog options: each is a DJSCC model, with one of its classifiers for a semantic user."""

import math
from collections.abc import Sequence

import numpy as np

from muascc.allocation.options.digital import Demand
from muascc.allocation.options.grid import STEP_DB, GridOptions
from muascc.allocation.options.menu import Menu, Sent
from muascc.arrays import FloatArray, IntArray
from muascc.coding.link import Block
from muascc.distortion.analog import AnalogTable, SnrCurve

_GRID_DB = np.arange(-120, 100 + STEP_DB, STEP_DB)


class AnalogOptions:
    """The stored models of each user's bandwidth. A plan's `rungs` count `AnalogTable.options`."""

    blocks: Sequence[Block] | None = None

    def __init__(self, table: AnalogTable, demands: Sequence[Demand]) -> None:
        menus, values = {}, []
        rungs: list[int] = []
        for demand in dict.fromkeys(demands):
            ratio = table.bandwidth_ratio(demand.channel_uses)
            curves = [model.curves[name] for model, name in table.options(demand.task, ratio)]
            top = max(0, *(curve.snr_db[-1] for curve in curves))
            numbers = len(rungs) + np.arange(len(curves))
            menus[demand] = Menu(numbers, 1e-3, math.log1p(10 ** (top / 10)))
            values += [monotone_envelope(curve, table.silent[demand.task]) for curve in curves]
            rungs += range(len(curves))
        self.menus: Sequence[Menu] = [menus[demand] for demand in demands]
        self._grid = GridOptions(self.menus, _GRID_DB[0], np.array(values))
        unknown = np.full(len(rungs), np.nan)
        self.sent = Sent(np.array(rungs), unknown, unknown)

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        return self._grid.distortions(numbers, sinrs)

    def errors(self, numbers: IntArray, sinrs: FloatArray) -> tuple[FloatArray, FloatArray]:
        unknown = np.full(np.broadcast(numbers, sinrs).shape, np.nan)
        return unknown, unknown


def monotone_envelope(curve: SnrCurve, silent: float) -> FloatArray:
    """A model's distortion on the grid, never rising, and `silent` at an SINR of zero.

    Where a measured curve rises again, the envelope keeps its least value so far, as a receiver
    can always add noise. Below the first measured point it is linear in the SINR.
    """
    share = np.minimum(10 ** ((_GRID_DB - curve.snr_db[0]) / 10), 1)
    share[0] = 0
    return np.minimum.accumulate(silent + share * (np.minimum(curve(_GRID_DB), silent) - silent))
