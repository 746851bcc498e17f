"""The weighted distortion and each metric against whatever was swept, and against each other."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from muascc.arrays import FloatArray
from muascc.evaluation.store.sweep_folder import GridPoint, Sweep
from muascc.reporting.figures.looks import MOST_SERIES, Look, looks_for
from muascc.reporting.figures.style import (
    Chart,
    Side,
    add_legend,
    figure_name,
    label_panels,
    log_if_wide,
    new_panels,
    stretch_near_one,
)
from muascc.reporting.series import WEIGHT_KEYS, Series, arrange, choose_x, key_name, score
from muascc.tasks.metrics import COLUMNS, MetricLabel

_CAPTION = (
    "The scores that are reached together. A line joins one scheme's plans as the "
    "weights vary; a scheme that ignores the weights is a single point."
)


@dataclass(frozen=True)
class Quantity:
    """A score to plot: its figure's name, its predicted and simulated names, and its metric.

    Attributes:
        on_other_pictures: whether a figure shows it as simulated on pictures that have no
            prediction, in place of the predicted curves.
    """

    name: str
    predicted: str
    simulated: str
    metric: MetricLabel
    on_other_pictures: bool = False

    @property
    def label(self) -> str:
        return self.metric.title

    @property
    def factor(self) -> float:
        return self.metric.factor


DISTORTION = Quantity(
    "weighted_distortion",
    "expected_distortion",
    "simulated_distortion",
    MetricLabel("Weighted distortion", False),
)
_POWER = Quantity("least_power", "objective_value", "", MetricLabel("Least power (W)", False))
_OUTAGE = Quantity(
    "outage", "outage", "", MetricLabel("Draws that miss a ceiling", False, "percent")
)
SIMULATED_LABEL = "Filled: simulated, with 95% interval"
_MOST_ROWS, _MOST_CURVES = 40, 6


def metric_quantities(sweep: Sweep) -> list[Quantity]:
    """Each metric that a user of the sweep has. Unlike ones of one column are both named."""
    found: dict[str, dict[str, MetricLabel]] = {}
    for result in sweep.results:
        for column, metric in result.metrics.items():
            found.setdefault(column, {})[result.metric_title(column)] = metric
    return [
        Quantity(
            column if column in COLUMNS else f"task_{column}",
            column,
            f"simulated_{column}",
            replace(next(iter(named.values())), name=" or ".join(named)),
        )
        for column, named in found.items()
    ]


def quantities(sweep: Sweep) -> list[Quantity]:
    """All that some point has, in the report's order."""
    every = [_POWER, DISTORTION, *metric_quantities(sweep), _OUTAGE]
    return [each for each in every if any(each.predicted in r.scores for r in sweep.results)]


def series_looks(panels: Mapping[str, Sequence[Series]]) -> list[Look]:
    """By `Series.index`, so that a series looks the same in every figure of its sweep."""
    return looks_for([series.scheme for series in next(iter(panels.values()), ())])


def _split(panels: Mapping[str, Sequence[Series]]) -> list[dict[str, list[Series]]]:
    """The panels, in as many figures as keep each to `_MOST_CURVES`. The strongest series come
    first, and every figure has the sweep's first series to compare with."""
    first, *others = next(iter(panels.values()))
    if len(others) < _MOST_CURVES:
        return [{title: list(members) for title, members in panels.items()}]

    def weakness(series: Series) -> float:
        found = [score(point, "expected_distortion") for point in series.points]
        return float(np.mean([np.log(each.mean + 1e-12) for each in found if each] or [0]))

    ranked = [series.index for series in sorted(others, key=weakness)]
    parts = np.array_split(ranked, -(-len(ranked) // (_MOST_CURVES - 1)))
    return [
        {
            t: [s for s in members if s.index in (first.index, *part)]
            for t, members in panels.items()
        }
        for part in parts
    ]


def curve_charts(sweep: Sweep) -> Iterator[Chart]:
    """A figure for each quantity that some point has: lines over a swept number, or else dots.

    Simulations of other pictures than the table's get figures of their own, with no predictions.
    """
    x = choose_x(sweep)
    panels = arrange(sweep, [x])
    looks = series_looks(panels)
    for quantity in quantities(sweep):
        whole = x is None or len(next(iter(panels.values()))) > MOST_SERIES
        parts = [panels] if whole else _split(panels)
        for view, shown in enumerate(_views(sweep, quantity)):
            for number, part in enumerate(parts):
                figure, axes = (
                    _dots(part, looks, shown) if x is None else _lines(part, looks, shown, x)
                )
                drawn = [p for members in part.values() for s in members for p in s.points]
                set_scale(axes[0], "x" if x is None else "y", drawn, shown)
                add_legend(figure)
                caption = _caption(sweep, shown) + (" The other schemes." if number else "")
                yield Chart(figure_name(quantity.name, view * len(parts) + number), caption, figure)


def _views(sweep: Sweep, quantity: Quantity) -> list[Quantity]:
    """The quantity, and then its simulation on other pictures if the sweep has one."""
    others = [result for result in sweep.results if result.simulates_other_pictures]
    if any(quantity.simulated in result.estimates for result in others):
        return [quantity, replace(quantity, on_other_pictures=True)]
    return [quantity]


def _curve_scores(points: Sequence[GridPoint], quantity: Quantity) -> FloatArray:
    """What a figure's lines or open markers show, as `read_scores` gives it."""
    if not quantity.on_other_pictures:
        return read_scores(points, quantity.predicted, quantity.factor)
    simulated = read_scores(points, quantity.simulated, quantity.factor)
    return np.where(_on_other_pictures(points), simulated, math.nan)


def _marker_scores(points: Sequence[GridPoint], quantity: Quantity) -> FloatArray:
    """The simulated scores that stand beside predictions: those of the table's own images."""
    simulated = read_scores(points, quantity.simulated, quantity.factor)
    return np.where(_on_other_pictures(points) | quantity.on_other_pictures, math.nan, simulated)


def _on_other_pictures(points: Sequence[GridPoint]) -> np.ndarray:
    results = (point.result for point in points)
    return np.array([bool(result and result.simulates_other_pictures) for result in results], bool)


def read_scores(points: Sequence[GridPoint], name: str, factor: float) -> FloatArray:
    """(3, points): the means, and how far their intervals reach down and up. NaN where absent."""
    found = [score(point, name) or {"mean": math.nan} for point in points]
    mean, low, high = (
        factor * np.array([each.get(end, each["mean"]) for each in found])
        for end in ("mean", "low", "high")
    )
    return np.array([mean, np.maximum(mean - low, 0), np.maximum(high - mean, 0)])


def set_scale(axes: Axes, side: Side, points: Sequence[GridPoint], quantity: Quantity) -> None:
    means = _curve_scores(points, quantity)[0] / quantity.factor
    values = means[~np.isnan(means)].tolist()
    if quantity.name in (DISTORTION.name, _POWER.name):
        log_if_wide(axes, side, values)
    elif quantity.metric.axis == "near_one":
        stretch_near_one(axes, side, values)


def draw_simulated(axes: Axes, look: Look, x: FloatArray, y: FloatArray) -> None:
    """Filled markers with error bars. `x` and `y` are as `read_scores` gives them."""
    if np.isnan(x[0] + y[0]).all():
        return
    filled = look.style(linestyle="none", markersize=3.2, markerfacecolor=look.colour)
    axes.errorbar(x[0], y[0], y[1:], x[1:], elinewidth=0.8, **filled)
    axes.errorbar([math.nan], [math.nan], [math.nan], fmt=".", color="0.3", label=SIMULATED_LABEL)


def set_x_axis(axes: Axes, key: str, values: Sequence[float]) -> None:
    if "_db" not in key:
        log_if_wide(axes, "x", values, 30)
    if axes.get_xscale() == "linear" and all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(9, integer=True, steps=[1, 2, 5, 10]))


def _lines(
    panels: Mapping[str, Sequence[Series]], looks: Sequence[Look], quantity: Quantity, x: str
) -> tuple[Figure, list[Axes]]:
    figure, all_axes = new_panels(list(panels))
    for axes, members in zip(all_axes, panels.values(), strict=True):
        # Too many to tell apart, as in a random search: one cloud of points.
        cloud = len(members) > MOST_SERIES
        for series in [Series(0, "", [p for s in members for p in s.points])] if cloud else members:
            points = sorted(series.points, key=lambda point: point.overrides[x])
            xs = np.array([point.overrides[x] for point in points], dtype=float)
            mean, down, up = _curve_scores(points, quantity)
            look = looks[series.index]
            style = look.style(linestyle="none") if cloud else look.style()
            axes.plot(xs, mean, label=series.label, zorder=3 - series.index / 100, **style)
            if not cloud and np.nansum(up) > 0:
                axes.fill_between(xs, mean - down, mean + up, color=look.colour, alpha=0.15, lw=0)
            simulated = _marker_scores(points, quantity)
            draw_simulated(axes, look, np.array([xs, 0 * xs, 0 * xs]), simulated)
    label_panels(all_axes, key_name(x), textwrap.fill(quantity.label, 40))
    drawn = [p for members in panels.values() for series in members for p in series.points]
    set_x_axis(all_axes[0], x, [point.overrides[x] for point in drawn])
    return figure, all_axes


def _dots(
    panels: Mapping[str, Sequence[Series]], looks: Sequence[Look], quantity: Quantity
) -> tuple[Figure, list[Axes]]:
    figure, all_axes = new_panels(list(panels))
    for axes, members in zip(all_axes, panels.values(), strict=True):
        for row, series in enumerate(members):
            at = np.array([[row], [0], [0]], dtype=float)
            mean, down, up = _curve_scores(series.points[:1], quantity)
            look = looks[series.index]
            style = look.style(linestyle="none", markersize=6)
            axes.errorbar(mean, [row] * len(mean), xerr=[down, up], **style)
            simulated = _marker_scores(series.points[:1], quantity)
            draw_simulated(axes, look, simulated, at)
        shown = members[:: math.ceil(len(members) / _MOST_ROWS)]
        axes.set_yticks([series.index for series in shown], [series.label for series in shown])
        axes.set_ylim(len(members) - 0.5, -0.5)
    label_panels(all_axes, quantity.label, "")
    rows = math.ceil(len(panels) / 2)
    figure.set_size_inches(7, rows * (0.9 + 0.28 * len(shown)))
    return figure, all_axes


def _caption(sweep: Sweep, quantity: Quantity) -> str:
    if quantity.on_other_pictures:
        return (
            f"{quantity.label}, simulated on other images than the table's, with 95% confidence "
            "intervals."
        )
    results = sweep.results
    curves = " or ".join(sorted({result.scored_on for result in results}))
    caption = f"{quantity.label}, predicted from the {curves} curves."
    if any(result.draws > 1 for result in results):
        caption += " Means over the channel draws, with their 95% confidence intervals."
    return caption


def region_pair(sweep: Sweep) -> list[Quantity]:
    """The first two metrics of the first point that has two; none if no point has."""
    columns = next(([*r.metrics][:2] for r in sweep.results if len(r.metrics) > 1), [])
    return [each for each in metric_quantities(sweep) if each.predicted in columns]


def region_charts(sweep: Sweep) -> Iterator[Chart]:
    """The region, if some point has users of two metrics."""
    if not (pair := region_pair(sweep)):
        return
    whole = arrange(sweep, WEIGHT_KEYS)
    looks = series_looks(whole)
    for number, panels in enumerate(_split(whole)):
        figure, all_axes = new_panels(list(panels))
        for axes, members in zip(all_axes, panels.values(), strict=True):
            for series in members:
                _draw(axes, series, looks[series.index], pair)
        label_panels(all_axes, pair[0].label, pair[1].label)
        drawn = [p for members in panels.values() for series in members for p in series.points]
        set_scale(all_axes[0], "x", drawn, pair[0])
        add_legend(figure)
        yield Chart(figure_name("region", number), _CAPTION, figure)


def _draw(axes: Axes, series: Series, look: Look, pair: list[Quantity]) -> None:
    x, y = (_curve_scores(series.points, quantity) for quantity in pair)
    pairs = np.unique(np.array([x[0], y[0]]).T[~np.isnan(x[0] + y[0])], axis=0)
    pairs = pairs[np.lexsort((-pairs[:, 1], pairs[:, 0]))]
    style = look.style()
    if len(pairs) == 1:
        style |= {"linestyle": "none", "markersize": 7, "markeredgewidth": 1.3}
    axes.plot(*pairs.T, label=series.label, **style)
    x, y = (_marker_scores(series.points, quantity) for quantity in pair)
    draw_simulated(axes, look, x, y)
