"""A user's own table as CSV: fitted parameters, or raw points that are fitted here.

These are refused, naming the row:

- an empty cell, NaN, infinity, or two metrics for one task;
- bits that look like bits per pixel, or an error rate or 1 − MS-SSIM above 1, as percentages are;
- bits or a slope of 0 or less; a negative distortion, `d_channel` or standard error;
- a `ber` outside [0, 1], or a `midpoint` above 0 (it is a log10 BER);
- the same rung twice, or the same `ber` twice in a rung;
- a falling curve. A dip counts as noise within 4 standard errors of the difference, or within 5% of
  the rung's highest point. The last point may lie below the first only by those 4 standard errors.
"""

import logging
import math
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.digital import DistortionTable
from muascc.distortion.rung import Rung
from muascc.errors import InputError
from muascc.storage.columns import Columns, read_columns, split_heading
from muascc.storage.spreadsheet import shown
from muascc.tasks.metrics import ACCURACY, BUILT_IN, names_ms_ssim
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
_TOTALS = ("total", "grand total", "sum")
_LEAST_POINTS = 4
# A dip is noise if it is within this many standard errors, or this share of the highest point.
_NOISE_ERRORS = 4
_NOISE_SHARE = 0.05

log = logging.getLogger(__name__)


class _Point(NamedTuple):
    ber: float
    distortion: float
    standard_error: float
    row: int


def read_table_csv(path: Path) -> DistortionTable:
    """The table in a CSV file of either form. Rows may come in any order."""
    columns = read_columns(path, _HEADINGS, _check_form)
    tasks = _tasks(columns)
    named = _metric_names(columns, tasks)
    if set(_FITTED) <= set(columns.headings):
        rungs = _fitted_rungs(columns, tasks, named)
    else:
        rungs = _raw_rungs(columns, tasks, named)
    ladders: dict[str, tuple[Rung, ...]] = dict.fromkeys(named, ())
    for (task, _), rung in rungs.items():
        ladders[task] += (rung,)
    keys, remarks = sheet_metrics(named)
    for task, ladder in ladders.items():
        by_bits = sorted(ladder, key=lambda rung: rung.source_bits)
        if by_bits[-1].logistic.d_source > 1.1 * by_bits[0].logistic.d_source:
            remarks.append(
                f"the {task} rows get worse with more bits; if they are scores, give distortions, "
                "such as 1 − accuracy or the mean squared error"
            )
    sizes = ", ".join(f"{len(ladder)} for {task}" for task, ladder in ladders.items())
    log.info("Read the rungs of %s: %s", path, sizes)
    for remark in remarks:
        log.warning("%s: %s", path, remark)
    return DistortionTable(ladders, path=path, **keys)


def _tasks(columns: Columns) -> dict[int, str]:
    """Each row's task. Names that differ only in case are one task, as it is first spelt."""
    spellings = {task: task for task in BUILT_IN}
    tasks = {}
    for row in columns.rows:
        task = columns.text(row, "task")
        if task.startswith("#") or not any(map(str.isalpha, task)):
            raise columns.error(row, f"task is {shown(task)}; write its name, such as data")
        key = unicodedata.normalize("NFKC", task).casefold()
        if key in _TOTALS:
            raise columns.error(row, f"task is {shown(task)}; remove this row of totals")
        tasks[row] = spellings.setdefault(key, task)
    return tasks


def _metric_names(columns: Columns, tasks: Mapping[int, str]) -> Named:
    """The one metric that each task's rows name, if they name one."""
    named: dict[str, str | None] = dict.fromkeys(tasks.values())
    first_rows: dict[str, int] = {}
    for row, task in tasks.items():
        metric = columns.text(row, "metric")
        if not metric:
            continue
        first_metric = columns.text(first_rows.setdefault(task, row), "metric")
        if split_heading(metric) != split_heading(first_metric):
            raise columns.error(
                row,
                f"metric is {shown(metric)}, but row {first_rows[task]} has {first_metric!r}; "
                "give each metric a task or a file of its own",
            )
        named[task] = first_metric
    return named


def _check_form(names: set[str]) -> None:
    missing = [[name for name in form if name not in names] for form in (_FITTED, _RAW)]
    if all(missing):
        lacking = min(missing, key=len)
        raise InputError(f"the header lacks {', '.join(lacking)}; give the columns {_FORMS}")
    if not any(missing):
        raise InputError(f"the header has both forms; keep either {_FORMS}")


def _source_bits(columns: Columns, row: int, task: str) -> float:
    bits = columns.count(row, "source_bits")
    if 0 < bits < fewest_bits(task):
        raise columns.error(
            row,
            f"source_bits is {bits:g}, too few for an image. Are these bits per pixel, or "
            "kilobits? Give bits per image: bits per pixel × height × width",
        )
    return bits


def _check_share(task: str, named: Named, name: str, value: float) -> None:
    if value <= 1 + ROUNDING:
        return
    if task == "data" and names_ms_ssim(named[task] or "MS-SSIM"):
        raise InputError(
            f"{name} is {value:g}, but 1 − MS-SSIM is at most 1; name any other distortion in a "
            "column metric, or give percentages as fractions or with a % sign"
        )
    metric = sheet_metric(task, named)
    if metric is not None and metric.higher_is_better:
        what = "an error rate" if metric == ACCURACY else metric.distortion_name
        raise InputError(
            f"{name} is {value:g}, but {what} is at most 1; "
            "give percentages as fractions or with a % sign, and pixels from 0 to 1"
        )


def _fitted_rungs(
    columns: Columns, tasks: Mapping[int, str], named: Named
) -> dict[tuple[str, float], Rung]:
    rungs = {}
    first_rows: dict[tuple[str, float], int] = {}
    for row, task in tasks.items():
        bits = _source_bits(columns, row, task)
        d_source, d_channel, slope, midpoint = (columns.number(row, name) for name in _FITTED[2:])
        first_row = first_rows.setdefault((task, bits), row)
        with columns.blaming(row):
            if first_row != row:
                raise InputError(
                    f"the {task} rung of {bits:g} bits is also in row {first_row}; keep one"
                )
            rungs[task, bits] = Rung(bits, Logistic(d_source, d_channel, slope, midpoint))
            _check_share(task, named, "d_source + d_channel", d_source + d_channel)
            if midpoint > 0:
                raise InputError(f"midpoint is {midpoint:g}; give a log10 BER, such as -4")
    return rungs


def _raw_rungs(
    columns: Columns, tasks: Mapping[int, str], named: Named
) -> dict[tuple[str, float], Rung]:
    has_errors = "standard_error" in columns.headings
    groups: dict[tuple[str, float], dict[float, _Point]] = defaultdict(dict)
    for row, task in tasks.items():
        points = groups[task, _source_bits(columns, row, task)]
        error = columns.number(row, "standard_error") if has_errors else 0.0
        point = _Point(columns.number(row, "ber"), columns.number(row, "distortion"), error, row)
        with columns.blaming(row):
            _check_point(point, points)
            _check_share(task, named, "distortion", point.distortion)
        points[point.ber] = point

    rungs = {}
    for (task, bits), points in groups.items():
        ordered = sorted(points.values())
        ber, distortion, errors, rows = zip(*ordered, strict=True)
        _check_rising(columns, ordered)
        with columns.blaming(min(rows)):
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
            f"{earlier[point.ber].row}; keep one, or give their mean"
        )
    if len(earlier) == MAX_POINTS_PER_RUNG:
        raise InputError(f"this rung has too many points; give at most {MAX_POINTS_PER_RUNG}")


def _check_rising(columns: Columns, points: list[_Point]) -> None:
    """Refuse a curve that dips by more than noise, or that ends below where it starts."""
    allowance = _NOISE_SHARE * max(point.distortion for point in points)
    for before, after in combinations(points, 2):
        noise = _NOISE_ERRORS * math.hypot(before.standard_error, after.standard_error)
        ends = before is points[0] and after is points[-1]
        if before.distortion - after.distortion > max(noise, 0 if ends else allowance):
            raise columns.error(
                after.row,
                f"the curve falls, to {after.distortion:g} from {before.distortion:g} at a lower "
                f"ber in row {before.row}; give a distortion such as 1 − MS-SSIM, not a "
                "quality, or add a standard_error column if this is noise",
            )
