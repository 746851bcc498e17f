"""A report's figure, from tidy rows that name their panel and their curve."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from muascc.reporting.curves.curve import Style
from muascc.reporting.curves.reading import read_curves
from muascc.reporting.curves.rows import CURVE, PANEL, distinct, grouped, numbers
from muascc.reporting.curves.sources import Source
from muascc.reporting.figures.drawing import draw_curves
from muascc.reporting.figures.looks import Look, looks_for
from muascc.reporting.figures.scales import WIDE, space_axis
from muascc.reporting.figures.style import add_legend
from muascc.storage.short_paths import with_distinct_short_paths

_PANEL_INCHES = (3.5, 2.8)
# Curves in these styles accompany a line of the same colour, and share one entry of the legend.
_SHARED_ENTRIES: dict[Style, dict] = {
    "filled markers": {"label": "Filled: simulated, with 95% interval", "ls": "", "marker": "."},
    "dotted": {"label": "The same codec at capacity", "ls": ":"},
}


class Axis(NamedTuple):
    """One axis of a report's figure.

    Attributes:
        spacing: "linear"; "percent" for shares; or "log" or "near_one", as for `space_axis`.
        least_span: the ratio of its largest value to its smallest, below which it stays linear.
    """

    title: str
    spacing: str = "linear"
    least_span: float = WIDE


class Layer(NamedTuple):
    """One column against another, with a curve for each label that has both."""

    x: str
    y: str
    style: Style = "line"
    intervals: str = "bands"


def draw_panels(
    rows: pd.DataFrame,
    layers: Sequence[Layer],
    x_axis: Axis,
    y_axis: Axis,
    *,
    has_legend: bool = True,
    crops_intervals: bool = False,
) -> Figure:
    """A figure whose panels share their scales, which suit the values of the first layer.

    Args:
        rows: with each point's label under `CURVE`, and its panel's title, if any, under `PANEL`.
        has_legend: whether the legend names the curves.
        crops_intervals: fit the axes to the curves, even if that cuts off their intervals.
    """
    short_labels = with_distinct_short_paths(list(rows[CURVE]))
    rows = rows.assign(**{CURVE: short_labels, PANEL: rows.get(PANEL, "")})
    rows = _scaled(rows, [layer.x for layer in layers], x_axis)
    rows = _scaled(rows, [layer.y for layer in layers], y_axis)
    labels = distinct(rows, CURVE)
    looks = dict(zip(labels, looks_for(len(labels)), strict=True))
    figure = _new_figure(distinct(rows, PANEL))
    entries: list[Line2D] = []
    shared_entries = []
    for axes, panel_rows in zip(figure.axes, grouped(rows, [PANEL]), strict=True):
        for layer in layers:
            lines = _draw_layer(axes, panel_rows, layer, looks)
            if lines and layer.style in _SHARED_ENTRIES:
                shared_entries.append(Line2D([], [], color="0.3", **_SHARED_ENTRIES[layer.style]))
            elif has_legend:
                entries += lines

    first = figure.axes[0]
    space_axis(first, "x", x_axis.spacing, list(rows[layers[0].x].dropna()), x_axis.least_span)
    space_axis(first, "y", y_axis.spacing, list(rows[layers[0].y].dropna()), y_axis.least_span)
    # An interval that reaches 1 has no end on an axis that is spaced by log(1 − value).
    is_stretched = "function" in (first.get_xscale(), first.get_yscale())
    for number, axes in enumerate(figure.axes):
        axes.set_xlabel(x_axis.title)
        axes.set_ylabel(textwrap.fill(y_axis.title, 40) if number % 2 == 0 else "")
        if crops_intervals or is_stretched:
            _fit_to_lines(axes)
    add_legend(figure, entries + shared_entries)
    return figure


def _new_figure(titles: Sequence[str]) -> Figure:
    """A figure with a panel for each title, two to a row."""
    columns = min(len(titles), 2)
    rows = math.ceil(len(titles) / columns)
    width, height = _PANEL_INCHES
    size = (width * columns, height * rows) if columns > 1 else (1.5 * width, 1.2 * height)
    figure = Figure(figsize=size, layout="constrained")
    FigureCanvasAgg(figure)
    first = None
    for number, title in enumerate(titles, 1):
        axes = figure.add_subplot(rows, columns, number, title=title, sharex=first, sharey=first)
        first = first or axes
    return figure


def _scaled(rows: pd.DataFrame, columns: Sequence[str], axis: Axis) -> pd.DataFrame:
    """With the `columns` and their intervals as numbers, which are NaN where a row has none."""
    factor = 100 if axis.spacing == "percent" else 1
    names = [column + end for column in columns for end in ("", "_low", "_high")]
    return rows.assign(**{name: factor * numbers(rows, name) for name in names})


def _draw_layer(
    axes: Axes, rows: pd.DataFrame, layer: Layer, looks: Mapping[str, Look]
) -> list[Line2D]:
    labels = distinct(rows.dropna(subset=[layer.x, layer.y]), CURVE)
    if not labels:
        return []
    rows = rows[rows[CURVE].isin(labels)]
    source = Source("report", rows, keys=[CURVE], name_column=CURVE)
    curves = read_curves(source, layer.y, x=layer.x)
    curves = replace(curves, curves=[replace(curve, style=layer.style) for curve in curves.curves])
    lines = draw_curves(curves, axes, intervals=layer.intervals, legend=False, looks=looks)
    if layer.style in _SHARED_ENTRIES:
        for line in lines:
            line.set_label("_nolegend_")
    return lines


def _fit_to_lines(axes: Axes) -> None:
    axes.ignore_existing_data_limits = True
    for line in axes.lines:
        axes.update_datalim(line.get_xydata())
    axes.autoscale()
