"""A distortion table's own report: its curves, its rungs and where it came from."""

import shlex
from itertools import chain
from pathlib import Path

from muascc.distortion.loading import load_table
from muascc.distortion.table import DistortionTable
from muascc.reporting.dotted import flatten
from muascc.reporting.figures.ladders import ber_charts, rate_charts
from muascc.reporting.page import Page, write_page
from muascc.reporting.point_folder import keep_earlier
from muascc.reporting.sheets import write_sheet
from muascc.reporting.sweep_folder import MANIFEST, REPORT

_BASELINES = {"hevc-strong.json": "HEVC, strongest form", "hevc.json": "HEVC, the paper's form"}
_ROWS_NOTE = (
    "d_source, d_channel, slope and midpoint are the logistic's parameters, and fit_error is its "
    "largest error at the measured points. rungs.csv holds the same, and loads as a table."
)


def build_table_report(table: DistortionTable, name: str, folder: Path) -> list[str]:
    """Write rungs.csv, the figures and report.html, and return the names of the figures."""
    if (folder / MANIFEST).is_file():
        keep_earlier(folder, [REPORT])
    rows = [
        {
            "task": task,
            "source_bits": rung.source_bits,
            **vars(rung.logistic),
            "clean_distortion": rung.clean_distortion,
            "fit_error": rung.fit_error,
        }
        for task, rungs in table.ladders.items()
        for rung in rungs
    ]
    write_sheet(folder / "rungs.csv", rows)
    baselines = {}
    if table.path is not None and table.path.name not in _BASELINES:
        paths = {label: table.path.with_name(file) for file, label in _BASELINES.items()}
        baselines = {label: load_table(path) for label, path in paths.items() if path.is_file()}
    about = {"metric": table.metric, "image_size": list(table.image_size or ()) or None}
    page = Page(
        title=f"Distortion table {name}",
        summary=", ".join(f"{len(rungs)} {task} rungs" for task, rungs in table.ladders.items()),
        command=shlex.join(["muascc-report", "table", name]),
        settings={k: v for k, v in (about | flatten(table.provenance)).items() if v is not None},
        rows=rows,
        rows_note=_ROWS_NOTE,
    )
    return write_page(folder, page, chain(ber_charts(table), rate_charts(table, baselines)))
