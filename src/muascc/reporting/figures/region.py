"""The achievable region: one metric against another, as the weights vary."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from muascc.evaluation.store.sweep_folder import Sweep
from muascc.reporting.figures.curves import (
    Quantity,
    draw_simulated,
    metric_quantities,
    read_scores,
    set_scale,
)
from muascc.reporting.figures.looks import figure_name, series_style, split_figures
from muascc.reporting.figures.style import Chart, add_legend, label_panels, new_panels
from muascc.reporting.series import WEIGHT_KEYS, Series, arrange

_CAPTION = (
    "The scores that are reached together. A line joins one scheme's plans as the "
    "weights vary; a scheme that ignores the weights is a single point."
)


def region_pair(sweep: Sweep) -> list[Quantity]:
    """The first two metrics of the first point that has two; none if no point has."""
    columns = next(([*r.metrics][:2] for r in sweep.results if len(r.metrics) > 1), [])
    return [each for each in metric_quantities(sweep) if each.predicted in columns]


def region_charts(sweep: Sweep) -> Iterator[Chart]:
    """The region, if some point has users of two metrics."""
    if not (pair := region_pair(sweep)):
        return
    for number, panels in enumerate(split_figures(arrange(sweep, WEIGHT_KEYS))):
        figure, all_axes = new_panels(list(panels))
        for axes, members in zip(all_axes, panels.values(), strict=True):
            for series in members:
                _draw(axes, series, pair)
        label_panels(all_axes, pair[0].label, pair[1].label)
        drawn = [p for members in panels.values() for series in members for p in series.points]
        set_scale(all_axes[0], "x", drawn, pair[0])
        add_legend(figure)
        yield Chart(figure_name("region", number), _CAPTION, figure)


def _draw(axes: Axes, series: Series, pair: list[Quantity]) -> None:
    x, y = (read_scores(series.points, q.predicted, q.factor) for q in pair)
    pairs = np.unique(np.array([x[0], y[0]]).T[~np.isnan(x[0] + y[0])], axis=0)
    pairs = pairs[np.lexsort((-pairs[:, 1], pairs[:, 0]))]
    look = series_style(series)
    if len(pairs) == 1:
        look |= {"linestyle": "none", "markersize": 7, "markeredgewidth": 1.3}
    axes.plot(*pairs.T, label=series.label, **look)
    x, y = (read_scores(series.points, q.simulated, q.factor) for q in pair)
    draw_simulated(axes, series, x, y)
