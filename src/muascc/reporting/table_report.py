"""A distortion table's own report: its curves, its rungs and where it came from."""

import shlex
from contextlib import suppress
from itertools import chain
from pathlib import Path

from muascc.data import outputs
from muascc.distortion.digital import DistortionTable
from muascc.distortion.loading import load_digital_table
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.evaluation.stored_tables import find_baseline
from muascc.reporting.figures.ladders import ber_charts, rate_charts
from muascc.reporting.page import Page, write_page
from muascc.storage.dotted import flatten
from muascc.storage.made_by import made_now, maker_of
from muascc.storage.run_folder import RunFolder
from muascc.storage.sheets import write_sheet

_BASELINES = {"hevc-strong": "HEVC, strongest form", "hevc": "HEVC, the paper's form"}
_BASELINES |= {"jpeg": "JPEG", "jpeg2000": "JPEG 2000", "webp": "WebP", "avif": "AVIF"}
_BASELINES |= {"compressai": "CompressAI", "own": "Own codec"}
_ROWS_NOTE = (
    "d_source, d_channel, slope and midpoint are the logistic's parameters, and fit_error is its "
    "largest error at the measured points. rungs.csv holds the same, and loads as a table, "
    "in which a metric with conversions of its own is left as its distortion."
)


def build_table_report(table: Table, name: str, folder: Path) -> list[str]:
    """Write rungs.csv, the figures and report.html, and return the names of the figures."""
    if not isinstance(table, DistortionTable):
        raise InputError(f"{name} holds DJSCC models, which have no rungs to draw; plan with it")
    if table.path is not None and table.path.resolve() == (folder / "rungs.csv").resolve():
        raise InputError(f"{table.path} is this report's own output; give another --out-dir")
    with RunFolder(folder, outputs.TABLE_REPORT, str(table.path or name)) as run_folder:
        run_folder.make_room()
        return _write(table, name, folder)


def _write(table: DistortionTable, name: str, folder: Path) -> list[str]:
    rows = [
        {
            "task": task,
            "source_bits": rung.source_bits,
            **vars(rung.logistic),
            "clean_distortion": rung.clean_distortion,
            "fit_error": rung.fit_error,
            "metric": table.metric_of(task).distortion_name,
        }
        for task, rungs in table.ladders.items()
        for rung in rungs
    ]
    write_sheet(folder / "rungs.csv", rows)
    baselines = {}
    for file, label in _BASELINES.items():
        with suppress(InputError):
            if (path := find_baseline(table, file, None)) != table.path:
                baselines[label] = load_digital_table(path)
    about = {"metric": table.metric, "image_size": list(table.image_size or ()) or None}
    if made_by := table.path and maker_of(table.path):
        about["table made by"] = made_by.line
    page = Page(
        title=f"Distortion table {name}",
        finding=f"The table has {table.summary}.",
        summary=f"Read from {table.path}",
        command=shlex.join(["muascc-report", "table", name]),
        releases=[made_now().release],
        settings={k: v for k, v in (about | flatten(table.provenance)).items() if v is not None},
        rows=rows,
        rows_note=_ROWS_NOTE,
    )
    return write_page(folder, page, chain(ber_charts(table), rate_charts(table, baselines)))
