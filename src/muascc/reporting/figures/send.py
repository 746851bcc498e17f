"""Which figures a `muascc-send` has: each metric along the SNR, and along the bandwidth ratio."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from muascc.reporting.curves.rows import CURVE, PANEL, distinct, grouped, numbers, tidy_rows
from muascc.reporting.figures.looks import looks_for
from muascc.reporting.figures.panels import Axis, Layer, draw_panels
from muascc.reporting.figures.style import Chart, figure_name
from muascc.reporting.names import codec_name
from muascc.reporting.published import HELD_KEYS, published_rows
from muascc.simulation.send.settings import LinkRow
from muascc.tasks.metrics import COLUMNS, MS_SSIM, MS_SSIM_DB, PSNR, MetricLabel, ms_ssim_metric

_MOST_PANELS = 6
_AXIS_TITLES = {"snr_db": "SNR (dB)", "bandwidth_ratio": "Bandwidth ratio"}
_PANEL_TITLES = {"snr_db": "{:g} dB", "bandwidth_ratio": "ratio {:.6g}"}
_IN_WORDS = {"snr_db": "the SNR", "bandwidth_ratio": "the bandwidth ratio"}
_PUBLISHED = "(published)"


def by_form(rows: Sequence[LinkRow]) -> dict[str | None, list[LinkRow]]:
    """The rows of each form of MS-SSIM, the standard one first."""
    forms = list({row.ms_ssim_form for row in rows})
    forms.sort(key=lambda form: ("11" not in str(form), str(form)))
    return {form: [row for row in rows if row.ms_ssim_form == form] for form in forms}


def metrics_of(row: LinkRow) -> Mapping[str, MetricLabel]:
    """The row's metrics, by their columns."""
    usual = {MS_SSIM.column: ms_ssim_metric(row.ms_ssim_form), PSNR.column: PSNR}
    return row.metrics or {str(column): metric.label for column, metric in usual.items()}


def link_charts(link_rows: Sequence[LinkRow], published_on: str | None = None) -> Iterator[Chart]:
    """The figures, for the pictures of each form of MS-SSIM.

    Args:
        published_on: the channel, if the pictures and the sender are those of published curves.
    """
    for number, form_rows in enumerate(by_form(link_rows).values()):
        rows = tidy_rows(row.cells() | {CURVE: codec_name(row.codec)} for row in form_rows)
        metrics = dict(metrics_of(form_rows[0]))
        if numbers(rows, MS_SSIM_DB).notna().any():
            name = f"{metrics[str(MS_SSIM.column)].name} (dB)"
            metrics[MS_SSIM_DB] = MetricLabel(name=name, higher_is_better=True)
        swept = [key for key in HELD_KEYS if len(distinct(rows, key)) > 1] or ["snr_db"]
        for x in swept:
            for y, metric in metrics.items():
                stem = y if y in (*COLUMNS, MS_SSIM_DB) else f"task_{y}"
                if x != swept[0]:
                    stem += "_by_ratio"
                yield _chart(figure_name(stem, number), rows, x, y, metric, published_on)


def _chart(
    name: str, rows: pd.DataFrame, x: str, y: str, metric: MetricLabel, published_on: str | None
) -> Chart:
    held_key = HELD_KEYS[x]
    all_panels = grouped(rows, [held_key])
    # Of a cross, only one arm has a curve.
    all_panels = [panel for panel in all_panels if len(distinct(panel, x)) > 1] or all_panels
    panels = all_panels[:: math.ceil(len(all_panels) / _MOST_PANELS)]
    records = []
    for panel in panels:
        title = ""
        if len(panels) > 1:
            title = _PANEL_TITLES[held_key].format(panel[held_key].iloc[0])
        records += panel.assign(**{PANEL: title}).to_dict("records")
        if published_on:
            published = published_rows(published_on, panel, x, y)
            published = published.rename(columns={"label": CURVE, y: _PUBLISHED})
            records += published.assign(**{PANEL: title}).to_dict("records")
    shown = tidy_rows(records)

    labels = distinct(shown, CURVE)
    looks = dict(zip(labels, looks_for(labels), strict=True))
    # A codec's line is solid, so that it stands out from the dotted one beside it.
    for codec in distinct(rows, CURVE):
        if codec in looks:
            looks[codec] = looks[codec]._replace(dashes=None)
    layers = [Layer(x, y), Layer(x, f"capacity_{y}", "dotted"), Layer(x, _PUBLISHED, "thin")]
    x_axis = Axis(_AXIS_TITLES[x], is_setting=True)
    # An interval over a few pictures can be far wider than the curves are apart.
    figure = draw_panels(shown, layers, x_axis, Axis.of_metric(metric), looks, crops_intervals=True)

    caption = f"{metric.name} against {_IN_WORDS[x]}, with 95% intervals over the pictures."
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
