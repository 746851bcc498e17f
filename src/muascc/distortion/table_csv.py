"""A user's own table as CSV: fitted parameters, or raw points that are fitted here.

These are refused, naming the row:

- an empty cell, NaN, infinity, or two metrics for one task;
- bits that look like bits per pixel, or an error rate above 1, as percentages are;
- bits or a slope of 0 or less; a negative distortion, `d_channel` or standard error;
- a `ber` outside [0, 1], or a `midpoint` above 0 (it is a log10 BER);
- the same rung twice, or the same `ber` twice in a rung;
- a falling curve. A dip counts as noise within 4 standard errors of the difference, or within 5% of
  the rung's highest point. The last point may lie below the first only by those 4 standard errors.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.table import DistortionTable, Rung
from muascc.errors import InputError
from muascc.storage.columns import Columns, read_columns, split_heading
from muascc.storage.spreadsheet import Row, Sheet, read_sheet, shown
from muascc.tasks.metrics import ACCURACY, BUILT_IN
from muascc.tasks.sheets import ROUNDING, Named, fewest_bits, sheet_metric, sheet_metrics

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

log = logging.getLogger(__name__)


class _Point(NamedTuple):
    ber: float
    distortion: float
    standard_error: float
    row: Row


def read_table_csv(path: Path) -> DistortionTable:
    """The table in a CSV file of either form. Rows may come in any order."""
    records = read_columns(read_sheet(path), _HEADINGS, _check_form)
    named = _metric_names(records)
    reader = _fitted_rungs if set(_FITTED) <= set(records.places) else _raw_rungs
    rungs = reader(records, named)
    if records.units:
        log.info("Read %s%s", path, records.units)
    if records.ignored:
        log.warning("%s: ignored the columns %s", path, ", ".join(records.ignored))
    ladders = {task: tuple(r for key, r in rungs.items() if key[0] == task) for task in named}
    highest = {
        task: max(rung.logistic.d_source + rung.logistic.d_channel for rung in ladder)
        for task, ladder in ladders.items()
    }
    keys, remarks = sheet_metrics(named, highest)
    for task, ladder in ladders.items():
        low, *_, high = sorted(ladder * 2, key=lambda rung: rung.source_bits)
        if high.logistic.d_source > 1.1 * low.logistic.d_source:
            remarks.append(
                f"the {task} rows get worse with more bits; if they are scores, give distortions, "
                "such as 1 − accuracy or the mean squared error"
            )
    for remark in remarks:
        log.warning("%s: %s", path, remark)
    return DistortionTable(ladders, path=path, **keys)


def _metric_names(records: Columns) -> Named:
    """Each task as it is first spelt, with the one metric that its rows name, if they name one."""
    named: dict[str, str | None] = {}
    firsts: dict[str, Row] = {}
    for row in records.rows:
        named.setdefault(task := _task(records, row, named))
        if "metric" not in records.places or not (given := records.text(row, "metric")):
            continue
        first = named[task] = records.text(firsts.setdefault(task, row), "metric")
        if split_heading(given) != split_heading(first):
            raise records.sheet.error(
                row,
                f"metric is {shown(given)}, but row {firsts[task].number} has {first!r}; "
                "give each metric a task or a file of its own",
            )
    return named


def _task(records: Columns, row: Row, known: Iterable[str]) -> str:
    task = records.text(row, "task")
    if task.startswith("#") or not any(map(str.isalpha, task)):
        raise records.sheet.error(row, f"task is {shown(task)}; write its name, such as data")
    return next((name for name in (*BUILT_IN, *known) if name.lower() == task.lower()), task)


def _check_form(names: set[str]) -> None:
    missing = [[name for name in form if name not in names] for form in (_FITTED, _RAW)]
    if all(missing):
        lacking = min(missing, key=len)
        raise InputError(f"the header lacks {', '.join(lacking)}; give the columns {_FORMS}")
    if not any(missing):
        raise InputError(f"the header has both forms; keep either {_FORMS}")


def _rung_key(records: Columns, row: Row, named: Named) -> tuple[str, float]:
    task, bits = _task(records, row, named), records.number(row, "source_bits", thousands=True)
    if 0 < bits < fewest_bits(task):
        raise records.sheet.error(
            row,
            f"source_bits is {bits:g}, too few for an image. Are these bits per pixel, or "
            "kilobits? Give bits per image: bits per pixel × height × width",
        )
    return task, bits


def _check_share(task: str, named: Named, name: str, value: float) -> None:
    metric = sheet_metric(task, named)
    if metric is not None and metric.higher_is_better and value > 1 + ROUNDING:
        what = "an error rate" if metric == ACCURACY else metric.distortion_name
        raise InputError(
            f"{name} is {value:g}, but {what} is at most 1; "
            "give percentages as fractions or with a % sign, and pixels from 0 to 1"
        )


def _fitted_rungs(records: Columns, named: Named) -> dict[tuple[str, float], Rung]:
    rungs = {}
    seen: dict[tuple[str, float], Row] = {}
    for row in records.rows:
        task, bits = key = _rung_key(records, row, named)
        parameters = [records.number(row, name) for name in _FITTED[2:]]
        with records.blaming(row):
            if seen.setdefault(key, row) is not row:
                raise InputError(
                    f"the {task} rung of {bits:g} bits is also in row {seen[key].number}; keep one"
                )
            rungs[key] = Rung(bits, Logistic(*parameters))
            _check_share(task, named, "d_source + d_channel", parameters[0] + parameters[1])
            if parameters[-1] > 0:
                raise InputError(f"midpoint is {parameters[-1]:g}; give a log10 BER, such as -4")
    return rungs


def _raw_rungs(records: Columns, named: Named) -> dict[tuple[str, float], Rung]:
    has_errors = "standard_error" in records.places
    groups: dict[tuple[str, float], dict[float, _Point]] = defaultdict(dict)
    for row in records.rows:
        key = _rung_key(records, row, named)
        points = groups[key]
        error = records.number(row, "standard_error") if has_errors else 0.0
        point = _Point(records.number(row, "ber"), records.number(row, "distortion"), error, row)
        with records.blaming(row):
            _check_point(point, points)
            _check_share(key[0], named, "distortion", point.distortion)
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
