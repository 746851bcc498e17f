"""How an axis is spaced, and where its ticks are."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, LogLocator, NullFormatter

Side = Literal["x", "y"]

# Values that span more than this factor are unreadable on a linear axis.
WIDE = 5
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain_number(value: float, _position: float) -> str:
    """A tick label without a formula, as the figures parse none."""
    text = f"{value:.6e}" if 0 < abs(value) < 1e-3 else f"{value:,g}"
    digits, _, power = text.partition("e")
    if not power:
        return digits.replace("-", "−")
    lead = f"{float(digits):g}×".replace("-", "−").removeprefix("1×")
    return f"{lead}10{str(int(power)).translate(_RAISED)}"


def space_axis(
    axes: Axes, side: Side, spacing: str, values: Sequence[float], least_span: float
) -> None:
    """Space an axis by log(value) or, for "near_one", by log(1 − value), if its values need it."""
    if not values:
        return
    low = min(values)
    high = max(values)
    if spacing == "log" and low > 0 and high >= least_span * low:
        log_axis(axes, side, values)
    elif spacing == "near_one" and high < 1 and 1 - low >= least_span * (1 - high):
        _near_one_axis(axes, side)


def log_axis(axes: Axes, side: Side, values: Sequence[float]) -> None:
    """With as many labelled ticks as the span of the positive `values` has room for."""
    axes.set(**{f"{side}scale": "log"})
    axis = axes.xaxis if side == "x" else axes.yaxis
    span = max(values) / min(values)
    if span >= 300:
        steps = [1.0]
    elif span >= WIDE:
        steps = [1, 2, 5]
    else:
        steps = [1, 1.5, 2, 3, 4, 6, 8]
    axis.set_major_locator(LogLocator(subs=steps, numticks=12))
    axis.set_major_formatter(plain_number)
    axis.set_minor_formatter(NullFormatter())


def _near_one_axis(axes: Axes, side: Side) -> None:
    functions = (lambda x: -np.log10(np.maximum(1 - x, 1e-9)), lambda y: 1 - 10.0**-y)
    set_scale = axes.set_xscale if side == "x" else axes.set_yscale
    set_scale("function", functions=functions)
    axis = axes.xaxis if side == "x" else axes.yaxis
    ticks = [0, *(1 - step / 10**power for power in range(1, 7) for step in (5, 2, 1))]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(plain_number)
