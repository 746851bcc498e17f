"""How an axis is spaced, and where its ticks are."""

from collections.abc import Sequence
from itertools import pairwise
from math import prod
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter

Side = Literal["x", "y"]

# Values that span more than this factor are unreadable on a linear axis.
_WIDE = 5
_MOST_TICKS = 7
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain_number(value: float, _position: float) -> str:
    """A tick label without a formula, as the figures parse none."""
    text = f"{value:.6e}" if 0 < abs(value) < 1e-3 else f"{value:,g}"
    digits, _, power = text.partition("e")
    if not power:
        return digits.replace("-", "−")
    lead = f"{float(digits):g}×".replace("-", "−").removeprefix("1×")
    return f"{lead}10{str(int(power)).translate(_RAISED)}"


def log_if_wide(axes: Axes, side: Side, values: Sequence[float], factor: float = _WIDE) -> None:
    """Make an axis logarithmic, if `values` are positive and far apart."""
    if values and min(values) > 0 and max(values) >= factor * min(values):
        log_axis(axes, side, values)


def log_axis(axes: Axes, side: Side, values: Sequence[float]) -> None:
    """With as many labelled ticks as the span of the positive `values` has room for."""
    axes.set(**{f"{side}scale": "log"})
    axis = axes.xaxis if side == "x" else axes.yaxis
    span = max(values) / min(values)
    if span >= 300:
        steps = [1.0]
    elif span >= _WIDE:
        steps = [1, 2, 5]
    else:
        steps = [1, 1.5, 2, 3, 4, 6, 8]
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


def tick_settings(axes: Axes, settings: Sequence[float]) -> None:
    """Tick the x axis at its rising `settings` if they are few and evenly spread.

    Otherwise, whole numbers get no ticks between them.
    """
    if axes.get_xscale() == "log":
        positive = [value for value in settings if value > 0]
        ratios = [after / before for before, after in pairwise(positive)]
        # Neighbours must lie a twelfth of the axis apart, to leave room for their labels.
        if 0 < len(ratios) < _MOST_TICKS and min(ratios) ** 12 > prod(ratios):
            labels = [plain_number(float(f"{value:.3g}"), 0) for value in positive]
            axes.set_xticks(positive, labels)
            axes.xaxis.set_minor_locator(FixedLocator([]))
    elif all(value.is_integer() for value in settings):
        steps = {after - before for before, after in pairwise(settings)}
        if len(steps) == 1 and len(settings) <= _MOST_TICKS:
            axes.xaxis.set_major_locator(FixedLocator(settings))
        else:
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
