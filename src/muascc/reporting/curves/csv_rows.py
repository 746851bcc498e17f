"""A CSV of curves as tidy rows, in the layouts that spreadsheets, loggers and digitizers save."""

import logging
import math
import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from muascc.errors import InputError
from muascc.reporting.curves.rows import holds_names, letters, tidy_rows
from muascc.storage.columns import check_width
from muascc.storage.sheets import without_guard
from muascc.storage.spreadsheet import is_comment, parse_number, read_sheet

# The dashes and words that stand for a missing value, and Excel's errors.
_ABSENT = re.compile(r"|-+|nan|n/?a|none|null|#.*[!?]|#n/a|[+-]?inf(inity)?", re.IGNORECASE)
_FRACTION = re.compile(r"(\d+) ?/ ?([1-9]\d*)")
_SUMMARIES = ("total", "grandtotal", "sum", "mean", "average")

log = logging.getLogger(__name__)


def read_csv_rows(
    path: Path, headings: Sequence[str], has_merged_cells: bool = True
) -> pd.DataFrame:
    """A row for each point. Titles, notes, a row of units and a last row "Total" are no points.

    Args:
        headings: the columns that are asked for. The row that has most of them is the header.
        has_merged_cells: whether a name also holds for the empty cells below it.
    """
    cells = read_sheet(path)
    has_numbers = cells.map(parse_number).notna().any(axis=1) & ~is_comment(cells)
    header = _header_number(cells, has_numbers, headings)
    points = _without_summary(cells[has_numbers & (cells.index > header)])
    if points.empty:
        raise InputError(f"{path} has no rows of numbers; give one for each point")
    read_numbers = [header, *points.index]
    names = [f"column_{number}" for number in cells.columns]
    if header:
        check_width(path, points, cells.loc[header])
        given = [without_guard(cell.lstrip("#% ")) for cell in cells.loc[header]]
        names = [heading or name for heading, name in zip(given, names, strict=True)]
    if len(set(names)) < len(names):
        above = cells.loc[: header - 1].tail(1)
        read_numbers += list(above.index)
        rows = _stacked(path, above, names, points)
    else:
        rows = tidy_rows(_record(names, row) for row in points.to_numpy())

    ignored = textwrap.shorten(", ".join(map(str, cells.index.difference(read_numbers))), 60)
    if ignored:
        log.info("%s: ignored row(s) %s, which hold no point", path, ignored)
    if has_merged_cells:
        _fill_names(path, rows)
    return rows


def _header_number(cells: pd.DataFrame, has_numbers: pd.Series, headings: Sequence[str]) -> int:
    """The header's row, or 0 if there is none.

    It has the most of the `headings`. Where none is named, it is the widest row above the numbers.
    """
    matches = cells.map(letters).isin(set(map(letters, headings))).sum(axis=1)
    widths = (cells != "").sum(axis=1)
    comments = is_comment(cells)
    is_above_numbers = cells.index < has_numbers.idxmax()
    candidates = cells.index[(widths > 1) & ((matches > 0) | is_above_numbers)]

    def rank(row: int) -> tuple[int, bool, bool, int]:
        return matches[row], not has_numbers[row], not comments[row], widths[row]

    return max(candidates, key=rank, default=0)


def _without_summary(points: pd.DataFrame) -> pd.DataFrame:
    """Without a last row that sums the others up. A curve named "Total" has other rows too."""
    if len(points) < 2:
        return points
    new_cells = set(points.iloc[-1]) - set(points.iloc[:-1].to_numpy().flat)
    if any(letters(cell) in _SUMMARIES for cell in new_cells):
        return points.iloc[:-1]
    return points


def _stacked(
    path: Path, above: pd.DataFrame, names: list[str], points: pd.DataFrame
) -> pd.DataFrame:
    """Curves that lie side by side, each with its name above its own copy of the headings.

    WebPlotDigitizer saves all of a figure's data sets in that way.

    Args:
        above: the row above the header, if there is one.
    """
    block = list(dict.fromkeys(names))
    starts = range(0, len(names), len(block))
    if above.empty or not all(above.iloc[0, starts]) or names != block * len(starts):
        repeated, _ = Counter(names).most_common(1)[0]
        raise InputError(f"{path} has two columns named {repeated!r}; rename one")
    records = []
    for start in starts:
        name = without_guard(str(above.iloc[0, start]))
        for row in points.iloc[:, start : start + len(block)].to_numpy():
            records.append({"data set": name} | _record(block, row))
    return tidy_rows(records)


def _fill_names(path: Path, rows: pd.DataFrame) -> None:
    """Merged cells are saved with the name in their first row only."""
    for column in rows.columns:
        cells = rows[column]
        if holds_names(rows, column) and cells.iloc[0] is not None and cells.isna().any():
            log.info("%s: each name under %s also holds for the empty cells below", path, column)
            rows[column] = cells.astype("string").ffill().astype(object)


def _record(names: Sequence[str], cells: Sequence[str]) -> dict[str, object]:
    return dict(zip(names, map(_value, cells), strict=True))


def _value(cell: str) -> float | str | None:
    if _ABSENT.fullmatch(cell):
        return None
    fraction = _FRACTION.fullmatch(cell)
    if fraction:
        return int(fraction[1]) / int(fraction[2])
    number = parse_number(cell)
    if number is None:
        return without_guard(cell)
    return number if math.isfinite(number) else None
