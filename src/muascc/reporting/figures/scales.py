"""Axes for distortions, which span decades, and for MS-SSIM, which crowds near 1."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, LogLocator, NullFormatter

Side = Literal["x", "y"]

# Values that span more than this factor are unreadable on a linear axis.
_WIDE = 5


def plain_number(value: float, _position: float) -> str:
    """A tick label without a formula, as the figures parse none."""
    return f"{value:,g}".replace("-", "−")


def log_if_wide(axes: Axes, side: Side, values: Sequence[float], factor: float = _WIDE) -> None:
    """A logarithmic axis with plain numbers, if `values` are positive and far apart."""
    if not values or min(values) <= 0 or max(values) < factor * min(values):
        return
    axes.set(**{f"{side}scale": "log"})
    axis = axes.xaxis if side == "x" else axes.yaxis
    steps = (1, 2, 5) if max(values) < 300 * min(values) else (1,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=12))
    axis.set_major_formatter(plain_number)
    axis.set_minor_formatter(NullFormatter())


def stretch_near_one(axes: Axes, side: Side, values: Sequence[float]) -> None:
    """Space MS-SSIM by log(1 − value), if both a dead link and a good one are to be seen."""
    if not values or max(values) >= 1 or 1 - min(values) < _WIDE * (1 - max(values)):
        return
    functions = (lambda x: -np.log10(np.maximum(1 - x, 1e-9)), lambda y: 1 - 10.0**-y)
    set_scale = axes.set_xscale if side == "x" else axes.set_yscale
    set_scale("function", functions=functions)
    axis = axes.xaxis if side == "x" else axes.yaxis
    ticks = [0, *(1 - step / 10**power for power in range(1, 7) for step in (5, 2, 1))]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(plain_number)
