"""What `muascc-send` shows: a table on the terminal, and report.html."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from muascc.reporting.console import aligned
from muascc.reporting.figures.send import by_form, link_charts
from muascc.reporting.page import Page, write_page
from muascc.reporting.published import published_on
from muascc.simulation.send.settings import LinkRow, LinkSettings
from muascc.storage.made_by import made_now
from muascc.storage.short_paths import with_distinct_short_paths
from muascc.tasks.metrics import MS_SSIM, PSNR

_CHANNELS = {"awgn": "with white noise", "rayleigh": "with Rayleigh fading"}
_CHANNELS |= {"fast-rayleigh": "with Rayleigh fading on each symbol"}
_CHANNELS |= {f"tdl-{letter.lower()}": f"on TDL-{letter}" for letter in "ABCDE"}
_COLUMNS = {
    "codec": ("codec", ""),
    "bandwidth_ratio": ("ratio", ".4g"),
    "snr_db": ("SNR (dB)", "g"),
    "modulation": ("modulation", ""),
    "code_rate": ("code rate", ".3f"),
    "channel_uses": ("channel uses", ",.0f"),
    "bpp": ("bits a pixel", ".3f"),
    "rounds": ("rounds", ".2f"),
    "damaged_share": ("damaged", ".0%"),
    "unsent_share": ("unsent", ".0%"),
}
_FILLED = 0.9
_ROWS_NOTE = (
    "Means over the pictures, with the ends of their 95% intervals. Those are over the pictures, "
    "or over the gains where a whole picture fades. A picture is lost if it met a bad packet or "
    "was unsent, and then counts as whatever its receiver shows, often plain grey."
)


def format_rows(rows: Sequence[LinkRow]) -> str:
    """A line for each codec, ratio and SNR, and why any pictures were unsent."""
    cells = _cells(rows)
    table = aligned([list(cells[0]), *(list(row.values()) for row in cells)], first_left=True)
    return "\n".join([table, *(f"note: {note}" for note in _notes(rows))])


def build_link_report(
    rows: Sequence[LinkRow],
    settings: LinkSettings,
    folder: Path,
    failures: Mapping[str, str],
    digests: Sequence[str] = (),
    shown: Mapping[str, Sequence[tuple[Path, str]]] | None = None,
) -> list[str]:
    """Write the figures and report.html, and return the names of the figures.

    `digests` and `shown` are the `Experiment`'s.
    """
    codecs = with_distinct_short_paths([row.codec for row in rows])
    rows = [replace(row, codec=codec) for row, codec in zip(rows, codecs, strict=True)]
    ratios = ", ".join(f"{ratio:.4g}" for ratio in settings.ratios)
    pictures = sum({row.ms_ssim_form: row.pictures for row in rows}.values())
    encoders = {f"encoder of {row.codec}": row.encoder for row in rows if row.encoder}
    page = Page(
        title=f"Pictures over 5G NR, {_CHANNELS[settings.channel]}",
        summary=f"{pictures} pictures, bandwidth ratio {ratios}",
        command=made_now().command,
        releases=[made_now().release],
        settings={
            key: value
            for key, value in vars(settings).items()
            if value is not None and key not in settings.unused
        }
        | encoders,
        rows=_cells(rows, wide=True),
        notes=_notes(rows),
        failures=list(failures.items()),
        rows_note=_ROWS_NOTE,
        galleries=shown or {},
    )
    return write_page(
        folder,
        page,
        link_charts(rows, published_on(settings.channel, digests, settings.is_matched)),
    )


def _cells(rows: Sequence[LinkRow], wide: bool = False) -> list[dict[str, str]]:
    """`wide` has room for the intervals."""
    (_, own), *others = by_form(rows).items()
    columns = dict(_COLUMNS)
    if len({row.bandwidth_ratio for row in rows}) == 1:
        del columns["bandwidth_ratio"]
    if all(row.rounds is None for row in rows):
        del columns["rounds"]
    if any(row.train_snr_db is not None for row in rows):
        columns["train_snr_db"] = "trained at (dB)", "g"
    for column, label in own[0].metrics.items():
        name = MS_SSIM.name if others and column == MS_SSIM.column else label.name
        form = ".2f" if column == PSNR.column else ".4f"
        columns[column] = name, form
        if wide:
            columns |= {f"{column}_{end}": (f"{name}, {end}", form) for end in ("low", "high")}
        if any(row.lost for row in rows):
            columns[f"{column}_without_lost"] = f"{name} without lost", form
    if others:
        columns |= {"ms_ssim_form": ("form of MS-SSIM", ""), "pictures": ("pictures", "")}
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
    # Only a DJSCC model has no bits.
    short = (
        r for r in rows if r.bits is None and r.channel_uses < _FILLED * r.allowed_channel_uses
    )
    for codec in dict.fromkeys(row.codec for row in short):
        notes.append(
            f"{codec} sends fewer symbols than a ratio allows, so its true ratio is lower there; "
            "give it a method at_ratio, or send it at its own ratio"
        )
    if len(by_form(rows)) > 1:
        notes.append("small pictures have other forms of MS-SSIM, so each form has its own rows")
    return notes
