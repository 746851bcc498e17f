"""The figures of `muascc-send`: each metric against the SNR, and against the bandwidth ratio."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from matplotlib.axes import Axes

from muascc.evaluation.single_link.settings import LinkRow
from muascc.reporting.figures.looks import Look, looks_for
from muascc.reporting.figures.style import (
    Chart,
    add_legend,
    figure_name,
    label_panels,
    new_panels,
    stretch_near_one,
)
from muascc.reporting.published import published_near
from muascc.reporting.series import codec_name
from muascc.tasks.metrics import COLUMNS, MS_SSIM, MS_SSIM_DB, PSNR, MetricLabel, ms_ssim_metric

_MOST_PANELS = 6
# For each swept field: its axis, the field that a panel holds, and how a panel's
# title and a caption say those.
_SWEEPS = {
    "snr_db": ("SNR (dB)", "bandwidth_ratio", "ratio {:.4g}", "the SNR"),
    "bandwidth_ratio": ("Bandwidth ratio", "snr_db", "{:g} dB", "the bandwidth ratio"),
}


def by_form(rows: Sequence[LinkRow]) -> dict[str | None, list[LinkRow]]:
    """The rows of each form of MS-SSIM, the standard one first."""
    forms = sorted({row.ms_ssim_form for row in rows}, key=lambda f: ("11" not in str(f), str(f)))
    return {form: [row for row in rows if row.ms_ssim_form == form] for form in forms}


def metrics_of(row: LinkRow) -> Mapping[str, MetricLabel]:
    """By their columns."""
    usual = {MS_SSIM.column: ms_ssim_metric(row.ms_ssim_form), PSNR.column: PSNR}
    return row.metrics or {str(column): metric.label for column, metric in usual.items()}


def link_charts(rows: Sequence[LinkRow], published_on: str | None = None) -> Iterator[Chart]:
    """For the pictures of each form of MS-SSIM.

    Args:
        published_on: the channel, if the pictures and the sender are those of published curves.
    """
    for number, own in enumerate(by_form(rows).values()):
        labels = dict(metrics_of(own[0]))
        if MS_SSIM_DB in own[0]:
            labels[MS_SSIM_DB] = MetricLabel(f"{labels[str(MS_SSIM.column)].name} (dB)", True)
        swept = [key for key in _SWEEPS if len({row.get(key) for row in own}) > 1] or ["snr_db"]
        for key in swept:
            for column, label in labels.items():
                chart = _chart(own, key, column, label, published_on)
                stem = column if column in (*COLUMNS, MS_SSIM_DB) else f"task_{column}"
                stem += "_by_ratio" if key != swept[0] else ""
                yield replace(chart, name=figure_name(stem, number))


def _chart(
    rows: Sequence[LinkRow], key: str, column: str, label: MetricLabel, published_on: str | None
) -> Chart:
    axis, held_key, title, words = _SWEEPS[key]
    values = list(dict.fromkeys(row.get(held_key) for row in rows))
    # Of a cross, only its own line has a curve.
    values = [
        v for v in values if len({r[key] for r in rows if r.get(held_key) == v}) > 1
    ] or values
    every, values = len(values), values[:: math.ceil(len(values) / _MOST_PANELS)]
    figure, panels = new_panels([title.format(each) if values[1:] else "" for each in values])
    in_panels = [[row for row in rows if row.get(held_key) == held] for held in values]
    published = [
        published_near(published_on, column, key, held, [row[key] for row in own])
        if published_on and held is not None
        else []
        for held, own in zip(values, in_panels, strict=True)
    ]
    sources = {curve.source: None for curves in published for curve in curves}
    names = [codec_name(row.codec) for row in rows]
    names = list(dict.fromkeys(names + [curve.label for curves in published for curve in curves]))
    looks = dict(zip(names, looks_for(names), strict=True))
    for axes, own, curves in zip(panels, in_panels, published, strict=True):
        _draw_codecs(axes, own, looks, key, column, label.factor)
        for curve in curves:
            style = looks[curve.label].style(linewidth=0.6, markersize=3, markeredgewidth=0.6)
            axes.plot(*zip(*curve.points, strict=True), label=curve.label, **style)
    if label.axis == "near_one":
        stretch_near_one(panels[0], "y", [row[column] for row in rows])
    label_panels(panels, axis, label.title)
    add_legend(figure)
    caption = f"{label.name} against {words}, with 95% intervals over the pictures."
    if any(f"capacity_{column}" in row for row in rows):
        caption += " Dotted lines are what no channel code can beat."
    if len(values) < every:
        caption += f" It has {len(values)} of the {every} panels; results.csv has them all."
    if sources:
        caption += " Thin curves are published, and were not rerun."
        caption += f" They are from {'; '.join(sources)}."
    return Chart(column, caption, figure)


def _draw_codecs(
    axes: Axes,
    rows: Sequence[LinkRow],
    looks: Mapping[str, Look],
    key: str,
    column: str,
    factor: float,
) -> None:
    def read(own: Sequence[LinkRow], name: str) -> list[float]:
        return [factor * row.get(name, math.nan) for row in own]

    for codec in dict.fromkeys(row.codec for row in rows):
        own, look = [row for row in rows if row.codec == codec], looks[codec_name(codec)]
        xs = [row[key] for row in own]
        axes.plot(xs, read(own, column), label=codec_name(codec), **look.style(linestyle="-"))
        if f"capacity_{column}" in own[0]:
            style = look.style(linestyle=":", markersize=2, markerfacecolor=look.colour)
            axes.plot(xs, read(own, f"capacity_{column}"), **style)
        # An interval over a few pictures can be far wider than the curves are apart.
        limits = axes.dataLim.frozen()
        ends = read(own, f"{column}_low"), read(own, f"{column}_high")
        axes.fill_between(xs, *ends, color=look.colour, alpha=0.1, lw=0)
        axes.dataLim.set(limits)
    if any(f"capacity_{column}" in row for row in rows):
        axes.plot([], [], ":", color="0.3", label="The same codec at capacity")
