"""A user's own table as CSV: fitted parameters, or raw points that are fitted here."""

import logging
import math
import re
from collections import defaultdict
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.table import TASKS, DistortionTable, Rung, names_ms_ssim
from muascc.errors import InputError
from muascc.storage.columns import Columns, read_columns
from muascc.storage.headings import split_heading
from muascc.storage.spreadsheet import Row, Sheet, read_sheet, shown

MAX_POINTS_PER_RUNG = 1000

_FITTED = ("task", "source_bits", "d_source", "d_channel", "slope", "midpoint")
_RAW = ("task", "source_bits", "ber", "distortion")
_FORMS = f"{','.join(_FITTED)} for fitted parameters, or {','.join(_RAW)} for raw points"
# Headings are compared in lower case, without spaces or punctuation.
_HEADINGS = {
    name.replace("_", ""): name for name in (*_FITTED, *_RAW, "standard_error", "metric")
} | {
    "metricname": "metric",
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
# No picture fits in fewer bits than uncoded pixels have each. A class may fit in one.
_FEWEST_BITS = {"data": 24, "semantic": 1}
# How far past 1 the sum of two rounded parameters may lie.
_ROUNDING = 0.02
_ERROR_RATE = re.compile("error|accuracy", re.IGNORECASE)

log = logging.getLogger(__name__)


class _Point(NamedTuple):
    ber: float
    distortion: float
    standard_error: float
    row: Row


def read_table_csv(path: Path) -> DistortionTable:
    """The table in a CSV file of either form. Rows may come in any order."""
    records = read_columns(read_sheet(path), _HEADINGS, _check_form)
    rungs = _fitted_rungs(records) if set(_FITTED) <= set(records.places) else _raw_rungs(records)
    if records.units:
        log.info("Read %s%s", path, records.units)
    if records.ignored:
        log.warning("%s: ignored the columns %s", path, ", ".join(records.ignored))
    ladders = {task: tuple(r for key, r in rungs.items() if key[0] == task) for task in TASKS}
    highest = max((r.logistic.d_source + r.logistic.d_channel for r in ladders["data"]), default=0)
    metric = _data_metric(records)
    is_ms_ssim = names_ms_ssim(metric or "MS-SSIM")
    if is_ms_ssim and highest > 1 + _ROUNDING:
        metric, is_ms_ssim = None, False
        log.warning(
            "%s: the data distortion reaches %.3g, so it is read as a metric of your own and not "
            "as 1 − MS-SSIM; if it is in percent, give fractions",
            *(path, highest),
        )
    elif metric is None and ladders["data"]:
        log.warning("%s: 1 − MS-SSIM is assumed, as no column metric names another", path)
    return DistortionTable(ladders, metric=metric, path=path, is_ms_ssim=is_ms_ssim)


def _data_metric(records: Columns) -> str | None:
    """The one metric that the data rows name. A cell may be left empty."""
    if "metric" not in records.places:
        return None
    named = [row for row in records.rows if records.text(row, "metric")]
    data = [row for row in named if records.text(row, "task").lower() == "data"]
    metric = records.text(data[0], "metric") if data else None
    for row in data:
        if split_heading(other := records.text(row, "metric")) != split_heading(str(metric)):
            raise records.sheet.error(
                row,
                f"metric is {shown(other)}, but row {data[0].number} has {metric!r}; "
                "give each metric a file of its own",
            )
    others = {records.text(row, "metric") for row in named if row not in data}
    if odd := sorted(name for name in others if not _ERROR_RATE.search(name)):
        log.warning(
            "%s: the semantic rows are read as classification error rates, not as %s",
            *(records.sheet.path, " or ".join(odd)),
        )
    return metric


def _check_form(names: set[str]) -> None:
    missing = [[name for name in form if name not in names] for form in (_FITTED, _RAW)]
    if all(missing):
        lacking = min(missing, key=len)
        raise InputError(f"the header lacks {', '.join(lacking)}; give the columns {_FORMS}")
    if not any(missing):
        raise InputError(f"the header has both forms; keep either {_FORMS}")


def _rung_key(records: Columns, row: Row) -> tuple[str, float]:
    task, bits = records.text(row, "task"), records.number(row, "source_bits", thousands=True)
    with records.blaming(row):
        if task.lower() not in TASKS:
            raise InputError(f"task is {shown(task)}; write {' or '.join(TASKS)}")
        if 0 < bits < _FEWEST_BITS[task.lower()]:
            raise InputError(
                f"source_bits is {bits:g}, too few for an image. Are these bits per pixel, or "
                "kilobits? Give bits per image: bits per pixel × height × width"
            )
    return task.lower(), bits


def _check_error_rate(task: str, name: str, value: float) -> None:
    if task == "semantic" and value > 1 + _ROUNDING:
        raise InputError(
            f"{name} is {value:g}, but an error rate is at most 1; "
            "give percentages as fractions, or write them with a % sign"
        )


def _fitted_rungs(records: Columns) -> dict[tuple[str, float], Rung]:
    rungs = {}
    seen: dict[tuple[str, float], Row] = {}
    for row in records.rows:
        task, bits = key = _rung_key(records, row)
        parameters = [records.number(row, name) for name in _FITTED[2:]]
        with records.blaming(row):
            if seen.setdefault(key, row) is not row:
                raise InputError(
                    f"the {task} rung of {bits:g} bits is also in row {seen[key].number}; keep one"
                )
            rungs[key] = Rung(bits, Logistic(*parameters))
            _check_error_rate(task, "d_source + d_channel", parameters[0] + parameters[1])
            if parameters[-1] > 0:
                raise InputError(f"midpoint is {parameters[-1]:g}; give a log10 BER, such as -4")
    return rungs


def _raw_rungs(records: Columns) -> dict[tuple[str, float], Rung]:
    has_errors = "standard_error" in records.places
    groups: dict[tuple[str, float], dict[float, _Point]] = defaultdict(dict)
    for row in records.rows:
        key = _rung_key(records, row)
        points = groups[key]
        error = records.number(row, "standard_error") if has_errors else 0.0
        point = _Point(records.number(row, "ber"), records.number(row, "distortion"), error, row)
        with records.blaming(row):
            _check_point(point, points)
            _check_error_rate(key[0], "distortion", point.distortion)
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
