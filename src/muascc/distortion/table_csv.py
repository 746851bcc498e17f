"""A user's own table as CSV: fitted parameters, or raw points that are fitted here."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.table import TASKS, DistortionTable, Rung
from muascc.errors import InputError
from muascc.spreadsheet import Row, Sheet, read_sheet, shown

MAX_POINTS_PER_RUNG = 1000

_FITTED = ("task", "source_bits", "d_source", "d_channel", "slope", "midpoint")
_RAW = ("task", "source_bits", "ber", "distortion")
_FORMS = f"{','.join(_FITTED)} for fitted parameters, or {','.join(_RAW)} for raw points"
# Headings are compared in lower case, without spaces or punctuation.
_HEADINGS = {name.replace("_", ""): name for name in (*_FITTED, *_RAW, "standard_error")} | {
    "bits": "source_bits",
    "rs": "source_bits",
    "ds": "d_source",
    "dc": "d_channel",
    "a1": "slope",
    "a0": "midpoint",
}
_LEAST_POINTS = 4
# A dip is noise if it is within this many standard errors, or this share of the highest point.
_NOISE_ERRORS = 4
_NOISE_SHARE = 0.05


class _Point(NamedTuple):
    ber: float
    distortion: float
    standard_error: float
    row: Row


@dataclass(frozen=True)
class _Records:
    """The rows below a header, read by column name."""

    sheet: Sheet
    columns: dict[str, int]
    rows: list[Row]

    def number(self, row: Row, name: str) -> float:
        return self.sheet.real(row, self.columns[name], name, thousands=name == "source_bits")

    def rung_key(self, row: Row) -> tuple[str, float]:
        task = row.cell(self.columns["task"])
        if task.lower() not in TASKS:
            raise self.sheet.error(row, f"task is {shown(task)}; write {' or '.join(TASKS)}")
        return task.lower(), self.number(row, "source_bits")

    @contextmanager
    def blaming(self, row: Row) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.sheet.error(row, str(error)) from error


def read_table_csv(path: Path) -> DistortionTable:
    """The table in a CSV file of either form. Rows may come in any order."""
    records = _records(read_sheet(path))
    rungs = _fitted_rungs(records) if set(_FITTED) <= set(records.columns) else _raw_rungs(records)
    ladders = {task: tuple(r for key, r in rungs.items() if key[0] == task) for task in TASKS}
    return DistortionTable(ladders, path=path)


def _records(sheet: Sheet) -> _Records:
    header = max(sheet.rows, key=lambda row: (len(set(_names(row)) - {None}), not row.is_comment))
    names = _names(header)
    missing = [[name for name in form if name not in names] for form in (_FITTED, _RAW)]
    if all(missing):
        lacking = min(missing, key=len)
        raise sheet.error(
            header, f"the header lacks {', '.join(lacking)}; give the columns {_FORMS}"
        )
    if not any(missing):
        raise sheet.error(header, f"the header has both forms; keep either {_FORMS}")
    for name in filter(None, names):
        if names.count(name) > 1:
            raise sheet.error(header, f"two columns give {name}; keep one")
    columns = {name: column for column, name in enumerate(names) if name}

    rows = []
    for row in sheet.rows:
        if row.is_comment or _names(row) == names:
            continue
        if row.number < header.number:
            if len(row.cells) >= len(columns) and row.cell(columns["task"]).lower() in TASKS:
                raise sheet.error(row, "this rung stands above the header; move it below")
        elif len(row.cells) > len(names):
            raise sheet.error(
                row,
                f"it has {len(row.cells)} cells but the header has {len(names)}; "
                "name every column, and with decimal commas separate cells by semicolons",
            )
        else:
            rows.append(row)
    if not rows:
        raise sheet.error(header, "no rows follow the header; give at least one rung")
    return _Records(sheet, columns, rows)


def _names(row: Row) -> list[str | None]:
    return [_HEADINGS.get(re.sub(r"[\W_]", "", cell.lower())) for cell in row.cells]


def _fitted_rungs(records: _Records) -> dict[tuple[str, float], Rung]:
    rungs = {}
    seen: dict[tuple[str, float], Row] = {}
    for row in records.rows:
        task, bits = key = records.rung_key(row)
        parameters = [records.number(row, name) for name in _FITTED[2:]]
        with records.blaming(row):
            if seen.setdefault(key, row) is not row:
                raise InputError(
                    f"the {task} rung of {bits:g} bits is also in row {seen[key].number}; keep one"
                )
            rungs[key] = Rung(bits, Logistic(*parameters))
            if parameters[-1] > 0:
                raise InputError(f"midpoint is {parameters[-1]:g}; give a log10 BER, such as -4")
    return rungs


def _raw_rungs(records: _Records) -> dict[tuple[str, float], Rung]:
    has_errors = "standard_error" in records.columns
    groups: dict[tuple[str, float], dict[float, _Point]] = defaultdict(dict)
    for row in records.rows:
        points = groups[records.rung_key(row)]
        error = records.number(row, "standard_error") if has_errors else 0.0
        point = _Point(records.number(row, "ber"), records.number(row, "distortion"), error, row)
        with records.blaming(row):
            _check_point(point, points)
        points[point.ber] = point

    rungs = {}
    for (task, bits), points in groups.items():
        ordered = sorted(points.values())
        ber, distortion, errors, rows = zip(*ordered, strict=True)
        _check_rising(records.sheet, ordered)
        with records.blaming(min(rows)):
            if len(ordered) < _LEAST_POINTS:
                raise InputError(
                    f"the {task} rung of {bits:g} bits has too few points to fit ({len(ordered)}); "
                    f"give at least {_LEAST_POINTS}, all with the same source_bits"
                )
            curve = MeasuredCurve(ber, distortion, errors if has_errors else None)
            rungs[task, bits] = Rung.fitted(bits, curve)
    return rungs


def _check_point(point: _Point, earlier: dict[float, _Point]) -> None:
    if not 0 <= point.ber <= 1:
        raise InputError(f"ber is {point.ber:g}; give a rate from 0 to 1, not its logarithm")
    for name in ("distortion", "standard_error"):
        if getattr(point, name) < 0:
            raise InputError(f"{name} is {getattr(point, name):g}; give 0 or more")
    if point.ber in earlier:
        raise InputError(
            f"this rung's point at ber {point.ber:g} is also in row "
            f"{earlier[point.ber].row.number}; keep one, or give their mean"
        )
    if len(earlier) == MAX_POINTS_PER_RUNG:
        raise InputError(f"this rung has too many points; give at most {MAX_POINTS_PER_RUNG}")


def _check_rising(sheet: Sheet, points: list[_Point]) -> None:
    """Refuse a curve that dips by more than noise, or that ends below where it starts."""
    allowance = _NOISE_SHARE * max(point.distortion for point in points)
    for before, after in combinations(points, 2):
        noise = _NOISE_ERRORS * math.hypot(before.standard_error, after.standard_error)
        ends = before is points[0] and after is points[-1]
        if before.distortion - after.distortion > max(noise, 0 if ends else allowance):
            raise sheet.error(
                after.row,
                f"the curve falls, to {after.distortion:g} from {before.distortion:g} at a lower "
                f"ber in row {before.row.number}; give a distortion such as 1 − MS-SSIM, not a "
                "quality, or add a standard_error column if this is noise",
            )
