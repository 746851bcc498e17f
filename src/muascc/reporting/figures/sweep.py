"""Which figures a sweep's report has: each score along what was swept, and the region of two."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from muascc.evaluation.store.sweep_folder import Sweep
from muascc.reporting.arrangement import (
    DISTORTION,
    POWER,
    WEIGHT_KEYS,
    Quantity,
    arrange,
    quantities,
    region_pair,
)
from muascc.reporting.curves.rows import CURVE, distinct, grouped, numbers
from muascc.reporting.curves.sources import choose_x
from muascc.reporting.figures.looks import MOST_SERIES, Look, looks_for
from muascc.reporting.figures.panels import Axis, Layer, draw_panels
from muascc.reporting.figures.style import Chart, figure_name
from muascc.reporting.names import key_name

_REGION_CAPTION = (
    "The scores that are reached together. A line joins one scheme's plans as the "
    "weights vary; a scheme that ignores the weights is a single point."
)
_MOST_CURVES = 6
_MOST_NAMED_ROWS = 40
_CLOUD = "A point of the sweep"
_ROW = "(row)"


def curve_charts(sweep: Sweep) -> Iterator[Chart]:
    """A figure for each score that some point has: lines over a swept number, or else dots.

    Simulations of other pictures than the table's get figures of their own, with no predictions.
    """
    if not sweep.results:
        return
    x = choose_x(sweep)
    rows = arrange(sweep, [x])
    looks = curve_looks(rows)
    for quantity in quantities(sweep):
        number = 0
        for view, caption in _views(sweep, rows, quantity):
            if x is None:
                figures = [_dots(view, quantity, looks)]
            else:
                figures = _lines(view, quantity, looks, x)
            for figure in figures:
                ending = "" if figure is figures[0] else " The other schemes."
                yield Chart(figure_name(quantity.name, number), caption + ending, figure)
                number += 1


def region_charts(sweep: Sweep) -> Iterator[Chart]:
    """The region, if some point has users of two metrics."""
    pair = region_pair(sweep)
    if not pair:
        return
    across, up = pair
    rows = arrange(sweep, WEIGHT_KEYS)
    rows = _blanked(rows, across.simulated, _simulates_other_pictures(sweep, rows))
    looks = curve_looks(rows)
    layers = [
        Layer(across.predicted, up.predicted, intervals="none"),
        Layer(across.simulated, up.simulated, "filled markers"),
    ]
    for number, part in enumerate(_split(rows)):
        figure = draw_panels(part, layers, _axis(across), _axis(up), looks)
        yield Chart(figure_name("region", number), _REGION_CAPTION, figure)


def curve_looks(rows: pd.DataFrame) -> dict[str, Look]:
    """By label, so that a curve looks the same in every figure of its sweep."""
    schemes = [distinct(curve, "label")[0] for curve in grouped(rows, [CURVE])]
    return dict(zip(distinct(rows, CURVE), looks_for(schemes), strict=True))


def _views(sweep: Sweep, rows: pd.DataFrame, quantity: Quantity) -> list[tuple[pd.DataFrame, str]]:
    """The rows and the caption of the predictions, and then of simulations on other pictures."""
    title = quantity.metric.title
    scored_on = " or ".join(sorted({result.scored_on for result in sweep.results}))
    caption = f"{title}, predicted from the {scored_on} curves."
    if any(result.draws > 1 for result in sweep.results):
        caption += " Means over the channel draws, with their 95% confidence intervals."
    is_other = _simulates_other_pictures(sweep, rows)
    views = [(_blanked(rows, quantity.simulated, is_other), caption)]

    simulated = _blanked(rows, quantity.simulated, ~is_other)
    if simulated[quantity.simulated].notna().any():
        # They are drawn as lines, in the place of the predictions.
        for end in ("", "_low", "_high"):
            simulated[quantity.predicted + end] = numbers(simulated, quantity.simulated + end)
        caption = (
            f"{title}, simulated on other images than the table's, with 95% confidence intervals."
        )
        views.append((simulated.drop(columns=quantity.simulated), caption))
    return views


def _simulates_other_pictures(sweep: Sweep, rows: pd.DataFrame) -> np.ndarray:
    results = [sweep.points[index].result for index in rows.index]
    return np.array([bool(result and result.simulates_other_pictures) for result in results])


def _blanked(rows: pd.DataFrame, column: str, is_blank: np.ndarray) -> pd.DataFrame:
    return rows.assign(**{column: numbers(rows, column).mask(is_blank)})


def _axis(quantity: Quantity) -> Axis:
    if quantity.name in (DISTORTION.name, POWER.name):
        return Axis(quantity.metric.title, "log")
    return Axis.of_metric(quantity.metric)


def _lines(
    rows: pd.DataFrame, quantity: Quantity, looks: Mapping[str, Look], x: str
) -> list[Figure]:
    predicted = Layer(x, quantity.predicted)
    if len(looks) > MOST_SERIES:
        # Too many to tell apart, as in a random search, are one cloud of points.
        rows = rows.assign(**{CURVE: _CLOUD})
        looks = {_CLOUD: next(iter(looks.values()))}
        predicted = Layer(x, quantity.predicted, "open markers", "none")
    layers = [predicted, Layer(x, quantity.simulated, "filled markers")]
    x_axis = Axis.of_setting(x, key_name(x))
    return [draw_panels(part, layers, x_axis, _axis(quantity), looks) for part in _split(rows)]


def _dots(rows: pd.DataFrame, quantity: Quantity, looks: Mapping[str, Look]) -> Figure:
    """A row for each scheme, with its score across."""
    labels = list(looks)
    rows = rows.assign(**{_ROW: rows[CURVE].map(labels.index)})
    layers = [
        Layer(quantity.predicted, _ROW, "open markers"),
        Layer(quantity.simulated, _ROW, "filled markers"),
    ]
    figure = draw_panels(rows, layers, _axis(quantity), Axis(""), looks, has_legend=False)
    named_rows = range(0, len(labels), math.ceil(len(labels) / _MOST_NAMED_ROWS))
    figure.axes[0].set_yticks(named_rows, [labels[row] for row in named_rows])
    figure.axes[0].set_ylim(len(labels) - 0.5, -0.5)
    panel_height = 0.9 + 0.28 * len(named_rows)
    legend_height = 0.2 * len(figure.legends)
    figure.set_size_inches(7, math.ceil(len(figure.axes) / 2) * panel_height + legend_height)
    return figure


def _split(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows, in as many figures as keep each to `_MOST_CURVES`.

    The strongest curves come first, and every figure has the sweep's first curve to compare with.
    """
    first, *others = distinct(rows, CURVE)
    if len(others) < _MOST_CURVES:
        return [rows]
    log_distortion = np.log(numbers(rows, DISTORTION.predicted) + 1e-12)
    weakness = log_distortion.groupby(rows[CURVE]).mean().fillna(0)
    ranked = sorted(others, key=lambda label: weakness[label])
    parts = np.array_split(ranked, math.ceil(len(ranked) / (_MOST_CURVES - 1)))
    return [rows[rows[CURVE].isin([first, *part])] for part in parts]
