"""Which figures a `muascc-send` has: each metric along the SNR, and along the bandwidth ratio."""

from collections.abc import Iterator, Sequence

import pandas as pd

from muascc.reporting.curves.rows import (
    CURVE,
    PANEL,
    distinct,
    evenly_spaced,
    grouped,
    numbers,
    tidy_rows,
)
from muascc.reporting.figures.panels import Axis, Layer, draw_panels
from muascc.reporting.figures.style import Chart
from muascc.reporting.names import codec_name, figure_name, key_name, value_name
from muascc.reporting.published import HELD_KEYS, published_rows
from muascc.simulation.send.settings import LinkRow
from muascc.tasks.metrics import MS_SSIM, MS_SSIM_DB, MetricLabel

_MOST_PANELS = 6
_PUBLISHED = "(published)"


def by_form(rows: Sequence[LinkRow]) -> dict[str | None, list[LinkRow]]:
    """The rows of each form of MS-SSIM, the standard one first."""
    forms = list({row.ms_ssim_form for row in rows})
    forms.sort(key=lambda form: ("11" not in str(form), str(form)))
    return {form: [row for row in rows if row.ms_ssim_form == form] for form in forms}


def link_charts(link_rows: Sequence[LinkRow], published_on: str | None = None) -> Iterator[Chart]:
    """The figures, for the pictures of each form of MS-SSIM.

    Args:
        published_on: the channel, if the pictures and the sender are those of published curves.
    """
    for number, form_rows in enumerate(by_form(link_rows).values()):
        rows = tidy_rows(
            row.cells() | {CURVE: codec_name(row.codec, row.sender)} for row in form_rows
        )
        metrics = dict(form_rows[0].metrics)
        if numbers(rows, MS_SSIM_DB).notna().any():
            name = f"{metrics[str(MS_SSIM.column)].name} (dB)"
            metrics[MS_SSIM_DB] = MetricLabel(name=name, higher_is_better=True)
        swept = [key for key in HELD_KEYS if len(distinct(rows, key)) > 1] or ["snr_db"]
        for x in swept:
            ending = "" if x == swept[0] else "_by_ratio"
            for y, metric in metrics.items():
                yield _chart(figure_name(y, number, ending), rows, x, y, metric, published_on)


def _chart(
    name: str, rows: pd.DataFrame, x: str, y: str, metric: MetricLabel, published_on: str | None
) -> Chart:
    held_key = HELD_KEYS[x]
    all_panels = grouped(rows, [held_key])
    # Of a cross, only one arm has a curve.
    all_panels = [panel for panel in all_panels if len(distinct(panel, x)) > 1] or all_panels
    panels = evenly_spaced(all_panels, _MOST_PANELS)
    records = []
    for panel in panels:
        title = ""
        if len(panels) > 1:
            title = value_name(held_key, panel[held_key].iloc[0])
        records += panel.assign(**{PANEL: title}).to_dict("records")
        if published_on:
            published = published_rows(published_on, panel, x, y)
            published = published.rename(columns={"label": CURVE, y: _PUBLISHED})
            records += published.assign(**{PANEL: title}).to_dict("records")
    shown = tidy_rows(records)

    layers = [
        Layer(x, y, "solid"),
        Layer(x, f"capacity_{y}", "dotted"),
        Layer(x, _PUBLISHED, "thin"),
    ]
    y_axis = Axis(metric.title, metric.axis)
    # An interval over a few pictures can be far wider than the curves are apart.
    figure = draw_panels(shown, layers, Axis(key_name(x)), y_axis, crops_intervals=True)

    caption = f"{metric.name}, with 95% intervals."
    if numbers(shown, f"capacity_{y}").notna().any():
        caption += " Dotted lines are what no channel code can beat."
    if len(panels) < len(all_panels):
        caption += (
            f" It has {len(panels)} of the {len(all_panels)} panels; results.csv has them all."
        )
    if _PUBLISHED in shown:
        caption += " Thin curves are published, and were not rerun."
        caption += f" They are from {'; '.join(distinct(shown, 'source'))}."
    return Chart(name, caption, figure)
