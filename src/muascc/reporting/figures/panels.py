"""A report's figure, from tidy rows that name their panel and their curve."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from muascc.reporting.curves.curve import Style
from muascc.reporting.curves.reading import read_curves
from muascc.reporting.curves.rows import CURVE, PANEL, distinct, grouped, numbers
from muascc.reporting.curves.sources import Source
from muascc.reporting.figures.drawing import draw_curves
from muascc.reporting.figures.looks import Look
from muascc.reporting.figures.scales import Side, log_if_wide, stretch_near_one, tick_settings
from muascc.reporting.figures.style import add_legend, new_panels
from muascc.tasks.metrics import MetricLabel

# Curves in these styles accompany a line of the same colour, and share one entry of the legend.
_SHARED_ENTRIES: dict[Style, dict] = {
    "filled markers": {"label": "Filled: simulated, with 95% interval", "ls": "", "marker": "."},
    "dotted": {"label": "The same codec at capacity", "ls": ":"},
}
# A setting is usually swept in even steps, so it takes a wider span than a score to be logarithmic.
_WIDE_SETTING = 30


@dataclass(frozen=True)
class Axis:
    """One axis of a report's figure.

    Attributes:
        spacing: "log" and "near_one" apply only where the values lie far apart.
        factor: what the values are multiplied by, such as 100 for a percentage.
        is_setting: whether its values were chosen, and so may serve as its ticks.
    """

    title: str
    spacing: Literal["linear", "log", "near_one"] = "linear"
    factor: float = 1
    is_setting: bool = False

    @classmethod
    def of_metric(cls, metric: MetricLabel) -> "Axis":
        if metric.axis == "near_one":
            return cls(metric.title, "near_one")
        return cls(metric.title, factor=metric.factor)

    @classmethod
    def of_setting(cls, key: str, title: str) -> "Axis":
        return cls(title, "linear" if "_db" in key else "log", is_setting=True)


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
    looks: Mapping[str, Look],
    *,
    has_legend: bool = True,
    crops_intervals: bool = False,
) -> Figure:
    """A figure whose panels share their scales, which suit the values of the first layer.

    Args:
        rows: with the columns `PANEL` and `CURVE`, which hold a title and a label.
        looks: by label.
        has_legend: whether the legend names the curves.
        crops_intervals: fit the axes to the curves, even if that cuts off their intervals.
    """
    rows = _scaled(rows, [layer.x for layer in layers], x_axis.factor)
    rows = _scaled(rows, [layer.y for layer in layers], y_axis.factor)
    figure, panels = new_panels(distinct(rows, PANEL))
    entries: list[Line2D] = []
    shared_entries = []
    for axes, panel_rows in zip(panels, grouped(rows, [PANEL]), strict=True):
        for layer in layers:
            lines = _draw_layer(axes, panel_rows, layer, looks)
            if lines and layer.style in _SHARED_ENTRIES:
                shared_entries.append(Line2D([], [], color="0.3", **_SHARED_ENTRIES[layer.style]))
            elif has_legend:
                entries += lines

    _set_spacing(panels[0], "x", x_axis, rows[layers[0].x])
    _set_spacing(panels[0], "y", y_axis, rows[layers[0].y])
    # An interval that reaches 1 has no end on an axis that is spaced by log(1 − value).
    is_stretched = "function" in (panels[0].get_xscale(), panels[0].get_yscale())
    for number, axes in enumerate(panels):
        axes.set_xlabel(x_axis.title)
        axes.set_ylabel(textwrap.fill(y_axis.title, 40) if number % 2 == 0 else "")
        if crops_intervals or is_stretched:
            _fit_to_lines(axes)
    add_legend(figure, entries + shared_entries)
    return figure


def _scaled(rows: pd.DataFrame, columns: Sequence[str], factor: float) -> pd.DataFrame:
    """With the `columns` and their intervals as numbers, which are NaN where a row has none."""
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


def _set_spacing(axes: Axes, side: Side, axis: Axis, column: pd.Series) -> None:
    values = sorted(set(column.dropna()))
    # This also drops the ticks that suit only the panel that was drawn last.
    axes.set(**{f"{side}scale": "linear"})
    if axis.spacing == "near_one":
        stretch_near_one(axes, side, values)
    elif axis.spacing == "log" and axis.is_setting:
        log_if_wide(axes, side, values, _WIDE_SETTING)
    elif axis.spacing == "log":
        log_if_wide(axes, side, values)
    if axis.is_setting:
        tick_settings(axes, values)


def _fit_to_lines(axes: Axes) -> None:
    axes.ignore_existing_data_limits = True
    for line in axes.lines:
        axes.update_datalim(line.get_xydata())
    axes.autoscale()
