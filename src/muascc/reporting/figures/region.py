"""The achievable region: MS-SSIM against accuracy, as the weights vary."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from muascc.evaluation.store.sweep_folder import Sweep
from muascc.reporting.figures.curves import (
    ACCURACY,
    MS_SSIM,
    draw_simulated,
    read_scores,
    set_scale,
)
from muascc.reporting.figures.looks import figure_name, series_style, split_figures
from muascc.reporting.figures.style import Chart, add_legend, label_panels, new_panels
from muascc.reporting.series import WEIGHT_KEYS, Series, arrange, score

_CAPTION = (
    "The MS-SSIM and accuracy that are reached together. A line joins one scheme's plans as the "
    "weights vary; a scheme that ignores the weights is a single point."
)


def region_charts(sweep: Sweep) -> Iterator[Chart]:
    """The region, if some point has users of both tasks."""
    if not any(score(p, "ms_ssim") and score(p, "accuracy") for p in sweep.points):
        return
    for number, panels in enumerate(split_figures(arrange(sweep, WEIGHT_KEYS))):
        figure, all_axes = new_panels(list(panels))
        for axes, members in zip(all_axes, panels.values(), strict=True):
            for series in members:
                _draw(axes, series)
        label_panels(all_axes, MS_SSIM.named(sweep).label, ACCURACY.label)
        drawn = [p for members in panels.values() for series in members for p in series.points]
        set_scale(all_axes[0], "x", drawn, MS_SSIM)
        add_legend(figure)
        yield Chart(figure_name("region", number), _CAPTION, figure)


def _draw(axes: Axes, series: Series) -> None:
    x, y = (read_scores(series.points, q.predicted, q.factor) for q in (MS_SSIM, ACCURACY))
    pairs = np.unique(np.array([x[0], y[0]]).T[~np.isnan(x[0] + y[0])], axis=0)
    pairs = pairs[np.lexsort((-pairs[:, 1], pairs[:, 0]))]
    look = series_style(series)
    if len(pairs) == 1:
        look |= {"linestyle": "none", "markersize": 7, "markeredgewidth": 1.3}
    axes.plot(*pairs.T, label=series.label, **look)
    x, y = (read_scores(series.points, q.simulated, q.factor) for q in (MS_SSIM, ACCURACY))
    draw_simulated(axes, series, x, y)
