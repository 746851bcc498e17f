"""Which figures a sweep's report has: its scores, the region of two, and JRPB's convergence."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd
from matplotlib.figure import Figure

from muascc.evaluation.store.sweep_folder import GridPoint, Sweep
from muascc.reporting.arrangement import WEIGHT_KEYS, arrange, region_pair, scores_of, simulated
from muascc.reporting.curves.rows import CURVE, PANEL, distinct, evenly_spaced, numbers, tidy_rows
from muascc.reporting.curves.sources import choose_x
from muascc.reporting.figures.looks import MOST_SERIES
from muascc.reporting.figures.panels import Axis, Layer, draw_panels
from muascc.reporting.figures.scales import plain_number
from muascc.reporting.figures.style import Chart
from muascc.reporting.names import figure_name, key_name, made_distinct, value_name

_REGION_CAPTION = (
    "The scores that are reached together. A line joins one scheme's plans as the "
    "weights vary; a scheme that ignores the weights is a single point."
)
_HISTORY_CAPTION = (
    "JRPB's objective after each step. Until the rounding, rates lie between the rungs, so the "
    "objective can be below the optimum over the rungs themselves."
)
_GAP_CAPTION = (
    "How far each plan's objective lies above that of the global solver on the same problem."
)
_ABOVE_OPTIMUM = Axis("Distortion above the optimum (%)")
_PHASES = {
    "start": "Start",
    "rate": "Rate step",
    "power": "Power and beam step",
    "rounding": "Rounding to rungs",
    "final power": "Last power step",
}
_MOST_HISTORIES = 4
_MOST_NAMED_ROWS = 40
# A setting is usually swept in even steps, so it takes a wider span than a score to be logarithmic.
_WIDE_SETTING = 30
_ROW = "(row)"


def curve_charts(sweep: Sweep) -> Iterator[Chart]:
    """A figure for each score that some point has: lines over a swept number, or else dots.

    Simulations of other pictures than the table's get figures of their own, with no predictions.
    A trained model's line joins its simulations.
    """
    if not sweep.results:
        return
    x = choose_x(sweep)
    rows = arrange(sweep, [x])
    is_other = _simulates_other_pictures(sweep, rows)
    for column, metric in scores_of(sweep).items():
        axis = Axis(metric.title, metric.axis)
        simulation = simulated(column)
        values = numbers(rows, simulation)
        shown = rows.assign(**{simulation: values.mask(is_other)})
        shown = _with_trained_models(sweep, shown, column)
        if shown[column].notna().any():
            caption = _caption(sweep, metric.title)
            yield Chart(figure_name(column), caption, _figure(shown, x, axis, column))

        shown = rows.assign(**{simulation: values.where(is_other)})
        if shown[simulation].notna().any():
            caption = f"{metric.title}, simulated on other images than the table's, "
            caption += "with 95% confidence intervals."
            yield Chart(figure_name(column, 1), caption, _figure(shown, x, axis, simulation))


def region_charts(sweep: Sweep) -> Iterator[Chart]:
    """The region, if some point has users of two metrics."""
    pair = region_pair(sweep)
    if not pair:
        return
    across, up = pair
    rows = arrange(sweep, WEIGHT_KEYS)
    is_other = _simulates_other_pictures(sweep, rows)
    rows[simulated(across)] = numbers(rows, simulated(across)).mask(is_other)
    for column in pair:
        rows = _with_trained_models(sweep, rows, column)
    layers = [
        Layer(across, up, intervals="none"),
        Layer(simulated(across), simulated(up), "filled markers"),
    ]
    x_axis, y_axis = (Axis(metric.title, metric.axis) for metric in pair.values())
    yield Chart("region", _REGION_CAPTION, draw_panels(rows, layers, x_axis, y_axis))


def convergence_charts(sweep: Sweep) -> Iterator[Chart]:
    """Histories where JRPB ran on one channel, and gaps where `global` solved the same problem."""
    traced = [point for point in sweep.points if point.result and point.result.history]
    if traced:
        figure = _histories(sweep, evenly_spaced(traced, _MOST_HISTORIES))
        yield Chart("convergence", _HISTORY_CAPTION, figure)
    x = choose_x(sweep)
    if x is not None and has_gaps(sweep):
        figure = _figure(arrange(sweep, [x]), x, _ABOVE_OPTIMUM, "percent_above_optimum")
        yield Chart("optimality_gap", _GAP_CAPTION, figure)


def has_gaps(sweep: Sweep) -> bool:
    """Whether some plan's distance from the optimum is known."""
    return any(sweep.percent_above_optimum(point) is not None for point in sweep.points)


def _simulates_other_pictures(sweep: Sweep, rows: pd.DataFrame) -> list[bool]:
    results = [sweep.points[index].result for index in rows.index]
    return [bool(result and result.simulates_other_pictures) for result in results]


def _with_trained_models(sweep: Sweep, rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """With the simulated score in `column`, for the points that have no prediction."""
    results = [sweep.points[index].result for index in rows.index]
    is_trained = [result is not None and not result.is_predicted for result in results]
    scores = numbers(rows, column).mask(is_trained, numbers(rows, simulated(column)))
    return rows.assign(**{column: scores})


def _caption(sweep: Sweep, title: str) -> str:
    planned = [result for result in sweep.results if result.is_predicted]
    if not planned:
        return f"{title}, simulated, with 95% confidence intervals."
    scored_on = " or ".join(sorted({result.scored_on for result in planned}))
    caption = f"{title}, predicted from the {scored_on} curves."
    if any(result.draws > 1 for result in planned):
        caption += " Means over the channel draws, with their 95% confidence intervals."
    if len(planned) < len(sweep.results):
        caption += " A trained model has no prediction, so its line joins its simulations."
    return caption


def _figure(rows: pd.DataFrame, x: str | None, axis: Axis, column: str) -> Figure:
    """One score along the swept number `x`, with its simulations, if any, as filled markers."""
    if x is None:
        return _dots(rows, axis, column)
    layer = Layer(x, column)
    if len(distinct(rows, CURVE)) > MOST_SERIES:
        # Too many to tell apart, as in a random search, are one cloud of points.
        rows = rows.assign(**{CURVE: "A point of the sweep"})
        layer = Layer(x, column, "open markers", "none")
    x_axis = Axis(key_name(x), "linear" if "_db" in x else "log", _WIDE_SETTING)
    return draw_panels(rows, [layer, Layer(x, simulated(column), "filled markers")], x_axis, axis)


def _dots(rows: pd.DataFrame, axis: Axis, column: str) -> Figure:
    """A row for each scheme, with its score across."""
    labels = distinct(rows, CURVE)
    rows = rows.assign(**{_ROW: rows[CURVE].map(labels.index)})
    layers = [Layer(column, _ROW, "open markers"), Layer(simulated(column), _ROW, "filled markers")]
    figure = draw_panels(rows, layers, axis, Axis(""), has_legend=False)
    named_rows = range(0, len(labels), math.ceil(len(labels) / _MOST_NAMED_ROWS))
    figure.axes[0].set_yticks(named_rows, [labels[row] for row in named_rows])
    figure.axes[0].set_ylim(len(labels) - 0.5, -0.5)
    panel_height = 0.9 + 0.28 * len(named_rows)
    legend_height = 0.2 * len(figure.legends)
    figure.set_size_inches(7, math.ceil(len(figure.axes) / 2) * panel_height + legend_height)
    return figure


def _histories(sweep: Sweep, points: Sequence[GridPoint]) -> Figure:
    """A panel for each point, with a marker for each kind of step."""
    keys = [key for key in sweep.swept if len({point.overrides.get(key) for point in points}) > 1]
    titles = []
    for point in points:
        titles.append(", ".join(value_name(key, point.overrides.get(key)) for key in keys))
    results = [point.result for point in points if point.result]
    optima = [sweep.optimum_for(point) or 0 for point in points]
    # JRPB's steps are on the logistic curves, so only an optimum on those can stand beside them.
    has_optima = all(optima) and all(result.curves == "logistic" for result in results)
    records = []
    for title, result, optimum in zip(made_distinct(titles), results, optima, strict=True):
        for number, step in enumerate(result.history):
            value = 100 * (step.objective / optimum - 1) if has_optima else step.objective
            place = {PANEL: title, "step": number}
            records.append(place | {CURVE: "JRPB", "path": value})
            records.append(place | {CURVE: _PHASES.get(step.phase, step.phase), "value": value})
    layers = [Layer("step", "path", "no markers"), Layer("step", "value", "open markers")]
    y_axis = _ABOVE_OPTIMUM if has_optima else Axis("Weighted distortion", "log")
    figure = draw_panels(tidy_rows(records), layers, Axis("Step"), y_axis)
    if has_optima:
        figure.axes[0].set_yscale("symlog", linthresh=1)
        figure.axes[0].yaxis.set_major_formatter(plain_number)
    return figure
