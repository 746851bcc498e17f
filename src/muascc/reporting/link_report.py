"""What `muascc-send` shows: a table, the curves with the capacity bound, and report.html."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from muascc.evaluation.single_link.settings import LinkRow, LinkSettings
from muascc.reporting.console import aligned
from muascc.reporting.figures.looks import CODEC_LOOKS, figure_name
from muascc.reporting.figures.style import (
    Chart,
    add_legend,
    label_panels,
    line_style,
    new_panels,
    stretch_near_one,
)
from muascc.reporting.page import Page, write_page
from muascc.tasks.metrics import MS_SSIM, PSNR, Metric, ms_ssim_metric

_CHANNELS = {"awgn": "with white noise", "rayleigh": "with Rayleigh fading"}
_CHANNELS |= {f"tdl-{letter.lower()}": f"on TDL-{letter}" for letter in "ABCDE"}
_COLUMNS = {
    "codec": ("codec", ""),
    "snr_db": ("SNR (dB)", "g"),
    "modulation": ("modulation", ""),
    "code_rate": ("code rate", ".3f"),
    "channel_uses": ("channel uses", ",.0f"),
    "bpp": ("bits a pixel", ".3f"),
    "damaged_share": ("damaged", ".0%"),
    "unsent_share": ("unsent", ".0%"),
    str(MS_SSIM.column): (MS_SSIM.name, ".4f"),
    str(PSNR.column): (PSNR.name, ".2f"),
}
_ROWS_NOTE = "Means over the pictures. One that is lost or unsent counts as plain grey."


def format_rows(rows: Sequence[LinkRow]) -> str:
    """A line for each codec and SNR, and why any pictures were unsent."""
    cells = _cells(rows)
    table = aligned([list(cells[0]), *(list(row.values()) for row in cells)], first_left=True)
    return "\n".join([table, *(f"note: {note}" for note in _notes(rows))])


def build_link_report(
    rows: Sequence[LinkRow],
    settings: LinkSettings,
    folder: Path,
    command: Sequence[str],
    failures: Mapping[str, str],
) -> None:
    """Write the figures and report.html."""
    pictures = sum({row.ms_ssim_form: row.pictures for row in rows}.values())
    encoders = {f"encoder of {row.codec}": row.encoder for row in rows if row.encoder}
    page = Page(
        title=f"Pictures over 5G NR, {_CHANNELS[settings.channel]}",
        finding=_finding(rows),
        summary=f"{pictures} pictures, bandwidth ratio {settings.bandwidth_ratio:.4g}",
        command=shlex.join(command),
        settings={
            key: value
            for key, value in vars(settings).items()
            if value is not None and key not in settings.unused
        }
        | encoders,
        rows=_cells(rows),
        notes=_notes(rows),
        failures=list(failures.items()),
        rows_note=_ROWS_NOTE,
    )
    write_page(folder, page, link_charts(rows))


def link_charts(rows: Sequence[LinkRow]) -> Iterator[Chart]:
    """MS-SSIM and PSNR against the SNR, for the pictures of each form of MS-SSIM."""
    for number, (form, own) in enumerate(_by_form(rows).items()):
        for chart in _charts(own, [ms_ssim_metric(form), PSNR]):
            yield replace(chart, name=figure_name(chart.name, number))


def _by_form(rows: Sequence[LinkRow]) -> dict[str | None, list[LinkRow]]:
    """The standard form first."""
    forms = sorted({row.ms_ssim_form for row in rows}, key=lambda f: ("11" not in str(f), str(f)))
    return {form: [row for row in rows if row.ms_ssim_form == form] for form in forms}


def _charts(rows: Sequence[LinkRow], metrics: Sequence[Metric]) -> Iterator[Chart]:
    for metric in metrics:
        name, label = str(metric.column), metric.name
        figure, (axes,) = new_panels([""])
        for index, codec in enumerate(dict.fromkeys(row.codec for row in rows)):
            own = [row for row in rows if row.codec == codec]
            title, colour, shape = CODEC_LOOKS.get(codec, (codec, f"C{index}", 7 + index))
            snrs = [row.snr_db for row in own]
            axes.plot(
                snrs,
                [row[name] for row in own],
                label=title,
                **line_style(shape, color=colour, linestyle="-"),
            )
            if own[0].capacity_ms_ssim is not None:
                axes.plot(
                    snrs, [row[f"capacity_{name}"] for row in own], ":", color=colour, marker="_"
                )
        if any(row.capacity_ms_ssim is not None for row in rows):
            axes.plot([], [], ":", color="0.3", label="The same codec at capacity")
        if metric.axis == "near_one":
            stretch_near_one(axes, "y", [row[name] for row in rows])
        label_panels([axes], "SNR (dB)", label)
        add_legend(figure)
        yield Chart(
            name,
            f"{label} against the SNR. Dotted lines are what no channel code can beat.",
            figure,
        )


def _cells(rows: Sequence[LinkRow]) -> list[dict[str, str]]:
    first, *others = _by_form(rows)
    columns = _COLUMNS | {str(MS_SSIM.column): (ms_ssim_metric(first).name, ".4f")}
    if others:
        columns = _COLUMNS | {"ms_ssim_form": ("form of MS-SSIM", ""), "pictures": ("pictures", "")}
    return [
        {
            title: format(row[key], form) if key in row else ""
            for key, (title, form) in columns.items()
        }
        for row in rows
    ]


def _notes(rows: Sequence[LinkRow]) -> list[str]:
    causes: dict[str, dict[str, None]] = {}
    for row in rows:
        if row.unsent_because:
            causes.setdefault(row.unsent_because, {})[row.codec] = None
    notes = [f"pictures of {', '.join(own)} were unsent, as {why}" for why, own in causes.items()]
    if len(_by_form(rows)) > 1:
        notes.append("small pictures have other forms of MS-SSIM, so each form has its own rows")
    return notes


def _finding(rows: Sequence[LinkRow]) -> str:
    form, rows = next(iter(_by_form(rows).items()))
    snrs = sorted({row.snr_db for row in rows})
    middle = snrs[len(snrs) // 2]
    best, *others = sorted((r for r in rows if r.snr_db == middle), key=lambda row: -row.ms_ssim)
    best_name, *names = (CODEC_LOOKS.get(row.codec, [row.codec])[0] for row in (best, *others))
    rivals = " and ".join(
        f"{row.ms_ssim:.4f} for {name}" for row, name in zip(others, names, strict=True)
    )
    against = f", against {rivals}" if rivals else ""
    score = f"an {ms_ssim_metric(form).name} of {best.ms_ssim:.4f}"
    return f"At {middle:g} dB, {best_name} gives {score}{against}."
