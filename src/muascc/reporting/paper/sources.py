"""The rows of a sweep, of a `muascc-send`, or of a CSV, with what is known about their columns."""

import logging
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from muascc.errors import InputError
from muascc.evaluation.results import Cell
from muascc.evaluation.single_link.settings import LinkRow
from muascc.evaluation.store.point_folder import RESULT, read_result
from muascc.evaluation.store.send_folder import read_send_record
from muascc.evaluation.store.sweep_folder import (
    MANIFEST,
    RESULTS,
    GridPoint,
    ReportSettings,
    Sweep,
    read_sweep,
)
from muascc.reporting.published import published_on
from muascc.reporting.series import choose_x
from muascc.storage.columns import check_width
from muascc.storage.paths import user_path
from muascc.storage.sheets import column_names, without_guard
from muascc.storage.spreadsheet import is_comment, parse_number, read_sheet
from muascc.tasks.metrics import MS_SSIM, PSNR, MetricLabel

_ABSENT = re.compile(r"|-+|nan|n/?a|none|null|#.*[!?]|#n/a|[+-]?inf(inity)?", re.IGNORECASE)
_LINK_KEYS = ("snr_db", "bandwidth_ratio", "codec", "ms_ssim_form")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """One folder, file or list of rows.

    Attributes:
        x: the column that its curves run along, if it says so.
        keys: the columns that were set, and not measured. None where it does not say.
        naming: the column that has a scheme's or a codec's name.
        scores: the columns that a table shows unless others are asked for.
        published_on: the channel, if published curves can stand beside it.
    """

    name: str
    rows: Sequence[Mapping[str, Cell]]
    x: str | None = None
    keys: Sequence[str] | None = None
    naming: str | None = None
    scores: Sequence[str] = ()
    metrics: Mapping[str, MetricLabel] = field(default_factory=dict)
    made_by: str | None = None
    file: Path | None = None
    published_on: str | None = None

    @property
    def columns(self) -> list[str]:
        return column_names(self.rows)

    def values(self, column: str) -> list[Cell]:
        """Each once, in their order."""
        return list(dict.fromkeys(row.get(column) for row in self.rows))


def read_source(given: Any) -> Source:
    """A path, a `Sweep`, a list of rows such as `send_pictures` gives, or a DataFrame."""
    if isinstance(given, Sweep):
        return _of_sweep(given)
    if not isinstance(given, str | os.PathLike):
        return _of_rows(given.to_dict("records") if hasattr(given, "to_dict") else given)
    path = user_path(given)
    if path.name in (RESULTS, MANIFEST, RESULT) and path.is_file() and _is_ours(path.parent):
        path = path.parent
    if path.is_file():
        return Source(path.stem, _read_rows(path), file=path)
    if (path / MANIFEST).is_file():
        return _of_sweep(read_sweep(path))
    if (path / RESULT).is_file():
        result = read_result(path)
        point = GridPoint(path, {}, result.settings, result)
        return _of_sweep(Sweep(path, "", ReportSettings(), None, [point], result.made_by))
    if (path / RESULTS).is_file():
        return _of_send(path)
    cause = f"has no {MANIFEST}, {RESULT} or {RESULTS}" if path.exists() else "does not exist"
    raise InputError(f"{path} {cause}; give the out_dir of a sweep or of muascc-send, or a CSV")


def _is_ours(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (MANIFEST, RESULT, "pictures.csv"))


def _of_sweep(sweep: Sweep) -> Source:
    rows = [row for row in sweep.rows() if row["status"] == "ok"]
    if not rows:
        causes = [point.error for point in sweep.points] or ["it has none"]
        raise InputError(f"no point of {sweep.folder} has a result: {causes[0]}")
    if failed := len(sweep.points) - len(rows):
        log.warning("%s: %d failed point(s) are left out", sweep.folder, failed)
    if note := sweep.unserved_note:
        log.info("%s: %s", sweep.folder, note)
    is_least_power = all(result.objective == "power" for result in sweep.results)
    return Source(
        sweep.folder.resolve().name,
        rows,
        choose_x(sweep),
        list(sweep.swept),
        "label",
        ["objective_value" if is_least_power else "expected_distortion"],
        {column: label for result in sweep.results for column, label in result.metrics.items()},
        sweep.made_by.line if sweep.made_by else None,
        sweep.folder / RESULTS,
    )


def _of_send(folder: Path) -> Source:
    source = Source(folder.resolve().name, _read_rows(folder / RESULTS), file=folder / RESULTS)
    if not {"codec", "snr_db", "psnr_db"} <= set(source.columns):
        return source
    if (record := read_send_record(folder)) is None:
        return _as_link(source, {})
    channel = published_on(record.channel, record.pictures, record.is_matched)
    source = replace(source, made_by=record.made_by.line, published_on=channel)
    return _as_link(source, record.metrics)


def _as_link(source: Source, metrics: Mapping[str, MetricLabel]) -> Source:
    metrics = metrics or {str(metric.column): metric.label for metric in (MS_SSIM, PSNR)}
    keys = [key for key in _LINK_KEYS if len(source.values(key)) > 1]
    x = "bandwidth_ratio" if keys[:1] == ["bandwidth_ratio"] else "snr_db"
    return replace(source, x=x, keys=keys, naming="codec", scores=list(metrics), metrics=metrics)


def _of_rows(rows: Any) -> Source:
    listed = list(rows) if isinstance(rows, Iterable) else []
    if not listed or not all(isinstance(row, Mapping) for row in listed):
        raise InputError(
            f"cannot draw {rows!r:.60}; give a folder, a CSV, a Sweep, or rows by column"
        )
    source = Source("rows", [{str(k): _plain(v) for k, v in row.items()} for row in listed])
    return _as_link(source, listed[0].metrics) if isinstance(listed[0], LinkRow) else source


def _plain(value: object) -> Cell:
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else None
    return None if value is None else str(value)


def _read_rows(path: Path) -> list[dict[str, Cell]]:
    header, rows = _header_and_rows(path, read_sheet(path))
    names = []
    for column, cell in header.items():
        names.append(without_guard(cell.lstrip("#% ")) or f"column_{column}")
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{path} has two columns named {repeated[0]!r}; rename one")
    return [dict(zip(names, map(_cell, row), strict=True)) for row in rows.to_numpy()]


def _header_and_rows(path: Path, cells: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """The header is the row above the first with a number, or above a row of units."""
    rows = cells[cells.map(parse_number).notna().any(axis=1) & ~is_comment(cells)]
    if rows.empty:
        raise InputError(f"{path} has no rows of numbers; give one for each point")
    above = cells.loc[: rows.index[0] - 1]
    above = above[(above.iloc[:, 1:] != "").any(axis=1)]
    if len(above) > 1 and above.iloc[-1].str.fullmatch(r"|[(\[].*[)\]]|dB\w?|%|-").all():
        above = above.iloc[:-1]
    if not is_comment(above).all():
        above = above[~is_comment(above)]
    skipped = cells.index.difference(rows.index).difference(above.index[-1:])
    if len(skipped):
        listed = ", ".join(map(str, skipped[:8])) + ", …" * (len(skipped) > 8)
        log.info("%s: ignored row(s) %s, which are comments or hold no point", path, listed)
    if above.empty:
        return pd.Series("", cells.columns), rows
    check_width(path, rows, above.iloc[-1])
    return above.iloc[-1], rows


def _cell(text: str) -> Cell:
    if _ABSENT.fullmatch(text):
        return None
    if fraction := re.fullmatch(r"(\d+) ?/ ?([1-9]\d*)", text):
        return int(fraction[1]) / int(fraction[2])
    number = parse_number(text)
    return without_guard(text) if number is None else _plain(number)
