"""`draw_curves`: curves on any Axes. Reports, sends and a paper's figures are all drawn by it."""

import logging
from collections.abc import Mapping, Sequence
from math import isfinite, nan
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from muascc.errors import InputError
from muascc.reporting.curves.curve import Curve, Curves, Point
from muascc.reporting.figures.looks import Look, looks_for
from muascc.reporting.figures.scales import Side, log_axis
from muascc.reporting.figures.style import new_legend
from muascc.validation import OneOf

SCALES = ("linear", "log")
INTERVALS = ("bars", "bands", "none")
_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "solid": {"linestyle": "-"},
    "no markers": {"marker": "none"},
    "thin": {"linewidth": 0.6, "markersize": 3, "markeredgewidth": 0.6},
    "dotted": {"linestyle": ":", "markersize": 2},
    "open markers": {"linestyle": "none"},
    "filled markers": {"linestyle": "none", "markersize": 3.2},
}

log = logging.getLogger(__name__)


def draw_curves(
    curves: Curves,
    axes: Axes,
    *,
    xlabel: str | None = None,
    ylabel: str | None = None,
    xscale: str = "linear",
    yscale: str = "linear",
    xlim: Sequence[float] | None = None,
    ylim: Sequence[float] | None = None,
    intervals: str = "bars",
    legend: bool = True,
    math: bool = False,
    looks: Mapping[str, Look] | None = None,
) -> list[Line2D]:
    """Draw in your own style, unlike any line that `axes` has already. Returns the new lines.

    >>> from matplotlib.figure import Figure
    >>> from muascc.reporting import read_curves
    >>> curves = read_curves([{"snr_db": 1, "ber": 0.1}, {"snr_db": 7, "ber": 1e-4}], "ber")
    >>> len(draw_curves(curves, Figure().subplots(), yscale="log"))
    1

    Args:
        xscale, yscale: "linear" or "log".
        intervals: "bars", "bands" or "none".
        math: read $…$ in labels as Matplotlib's formulas. Without it, all text stays text.
        looks: the colour, marker and dashes for each label, where several figures share them.
    """
    OneOf(INTERVALS).check("intervals", intervals)
    OneOf(SCALES).check("xscale", xscale)
    OneOf(SCALES).check("yscale", yscale)
    if looks is None:
        curve_looks = looks_for(len(curves.curves), list(axes.lines))
    else:
        curve_looks = [looks[curve.label] for curve in curves.curves]
    xs = curves.xs
    names = xs if isinstance(xs[0], str) else []

    lines: list[Line2D] = []
    for curve, label, look in zip(curves.curves, curves.legend, curve_looks, strict=True):
        values = _values(curve, names)
        if xscale == "log" and not names:
            values[0, values[0] <= 0] = nan
        if yscale == "log":
            values[1, values[1] <= 0] = nan
        style = _line_style(curve, look)
        colour = look["color"]
        # Earlier curves lie on top.
        lines += axes.plot(*values[:2], label=label, zorder=3 - len(lines) / 1000, **style)
        if intervals == "bands" and style["linestyle"] != "none":
            axes.fill_between(values[0], *values[2:], color=colour, alpha=0.12, linewidth=0)
        elif intervals != "none":
            _draw_bars(axes, curve, values, colour)

    texts = [
        axes.set_xlabel(curves.x_title if xlabel is None else xlabel),
        axes.set_ylabel(_y_title(curves) if ylabel is None else ylabel),
    ]
    if names:
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
        texts += axes.get_xticklabels()
    else:
        _scale(axes, "x", xscale, xs, xlim)
        if xscale == "linear" and all(x.is_integer() for x in xs):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _scale(axes, "y", yscale, [point.y for curve in curves.curves for point in curve.points], ylim)
    if legend:
        earlier = [handle for handle in axes.get_legend_handles_labels()[0] if handle not in lines]
        texts += new_legend(axes, [*earlier, *lines]).get_texts()
    for text in texts:
        text.set_parse_math(math)
    return lines


def _values(curve: Curve, names: Sequence[str]) -> np.ndarray:
    """(4, points): x, y, and the ends of y's interval. Each of the `names` stands at its index."""
    points = list(curve.points)
    if names:
        points = [point._replace(x=names.index(str(point.x))) for point in points]
    elif curve.gaps:
        points += [Point(x, nan) for x in curve.gaps]
        points.sort(key=lambda point: point.x)
    return np.array(points, dtype=float).T


def _line_style(curve: Curve, look: Look) -> dict[str, Any]:
    style = look | _STYLES[curve.style]
    # Open markers let coincident ones show.
    if curve.style not in ("dotted", "filled markers"):
        style["markerfacecolor"] = "none"
    if isinstance(curve.points[0].x, str):
        style["linestyle"] = "none"
    if len(curve.points) == 1:
        style["linestyle"] = "none"
        # With no line to lead the eye to it, a marker must be larger.
        style.setdefault("markersize", 1.4 * mpl.rcParams["lines.markersize"])
    return style


def _draw_bars(axes: Axes, curve: Curve, values: np.ndarray, colour: str) -> None:
    xs, _, lows, highs = values
    axes.vlines(xs, lows, highs, color=colour, linewidth=0.7)
    if np.isfinite(curve.x_intervals).any():
        ys = [point.y for point in curve.points]
        axes.hlines(ys, *np.transpose(curve.x_intervals), color=colour, linewidth=0.7)


def _y_title(curves: Curves) -> str:
    """Sources may have their own names for one quantity, and then the first one's stands."""
    of_first = [curve for curve in curves.curves if curve.source == curves.curves[0].source]
    titles = ", ".join(dict.fromkeys(curve.quantity for curve in of_first))
    if len({curve.simulates or curve.quantity for curve in of_first}) > 1:
        log.info("%s share one axis; for a figure of each, give one column to --y", titles)
    return curves.only_metric or titles


def _scale(
    axes: Axes, side: Side, scale: str, values: Sequence[float], limits: Sequence[float] | None
) -> None:
    if limits is not None and not len(limits) == len(set(filter(isfinite, limits))) == 2:
        raise InputError(f"{side}lim is {list(limits)}; give two different numbers")
    if scale == "log":
        positive = [value for value in values if value > 0]
        if not positive or min(limits or positive) <= 0:
            raise InputError(f"a logarithmic {side} axis needs values above 0; make it linear")
        if len(positive) < len(values):
            hidden = len(values) - len(positive)
            log.warning("%d value(s) of 0 or less cannot show on the log %s axis", hidden, side)
        log_axis(axes, side, limits or positive)
    if limits is not None:
        axes.set(**{f"{side}lim": tuple(limits)})
