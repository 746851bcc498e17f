"""A CSV of curves as tidy rows, in the layouts that spreadsheets, loggers and digitizers save."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from muascc.errors import InputError
from muascc.reporting.curves.rows import holds_names, letters, tidy_rows
from muascc.storage.sheets import without_guard
from muascc.storage.spreadsheet import Row, Sheet, parse_complex, read_sheet

# The dashes and words that stand for a missing value, and Excel's errors.
_ABSENT = re.compile(r"|-+|nan|n/?a|none|null|#.*[!?]|#n/a|[+-]?inf(inity)?", re.IGNORECASE)
_FRACTION = re.compile(r"(\d+) ?/ ?([1-9]\d*)")
_SUMMARIES = ("total", "grandtotal", "sum", "mean", "average")
_MOST_LISTED = 8

log = logging.getLogger(__name__)


def read_csv_rows(
    path: Path, headings: Sequence[str], has_merged_cells: bool = True
) -> pd.DataFrame:
    """A row for each point. Titles, notes, a row of units and a last row "Total" are no points.

    Args:
        headings: the columns that are asked for. The row that has most of them is the header.
        has_merged_cells: whether a name also holds for the empty cells below it.
    """
    sheet = read_sheet(path)
    header = _header(sheet, headings)
    points = _point_rows(sheet, header)
    names = _column_names(header, points)
    for row in points:
        if len(row.cells) > len(names):
            raise sheet.error(
                row,
                f"it has {len(row.cells)} cells but the header has {len(names)}; name every "
                "column, and with decimal commas separate cells by semicolons",
            )
    if header and len(set(names)) < len(names):
        return _stacked(sheet, header, names, points)
    _log_ignored(sheet, [header, *points])
    rows = tidy_rows(_record(sheet, row, names) for row in points)
    if has_merged_cells:
        _fill_names(rows, path)
    return rows


def _header(sheet: Sheet, headings: Sequence[str]) -> Row | None:
    """Among rows that have equally many of the `headings`, the widest above the numbers."""
    wanted = set(map(letters, headings))

    def matches(row: Row) -> int:
        return len(wanted.intersection(map(letters, row.cells)))

    candidates = []
    for row in sheet.rows:
        if _has_numbers(row):
            # A wide table may have numbers among its headings, as in "snr_db,0.05,0.1".
            if not any(map(matches, candidates)) and matches(row):
                return row
            break
        if len(row.cells) > 1:
            candidates.append(row)
    return max(
        candidates, key=lambda row: (matches(row), not row.is_comment, len(row.cells)), default=None
    )


def _point_rows(sheet: Sheet, header: Row | None) -> list[Row]:
    first_number = header.number + 1 if header else 0
    rows = [row for row in sheet.rows if row.number >= first_number and _has_numbers(row)]
    if not rows:
        raise InputError(f"{sheet.path} has no rows of numbers; give one for each point")
    # A curve that is named "Total" has other rows too.
    earlier_cells = {cell for row in rows[:-1] for cell in row.cells}
    new_cells = set(rows[-1].cells) - earlier_cells
    if len(rows) > 1 and any(letters(cell) in _SUMMARIES for cell in new_cells):
        return rows[:-1]
    return rows


def _column_names(header: Row | None, points: Sequence[Row]) -> list[str]:
    if header is None:
        cells = [""] * max(len(row.cells) for row in points)
    else:
        cells = [header.cells[0].lstrip("#% "), *header.cells[1:]]
    return [without_guard(cell) or f"column_{number}" for number, cell in enumerate(cells, 1)]


def _stacked(sheet: Sheet, header: Row, names: list[str], points: Sequence[Row]) -> pd.DataFrame:
    """Curves that lie side by side, each with its name above its own copy of the headings.

    WebPlotDigitizer saves all of a figure's data sets in that way.
    """
    block = list(dict.fromkeys(names))
    starts = range(0, len(names), len(block))
    above = [row for row in sheet.rows if row.number < header.number]
    is_named = bool(above) and all(above[-1].cell(start) for start in starts)
    if not is_named or names != block * len(starts):
        repeated, _ = Counter(names).most_common(1)[0]
        raise InputError(f"{sheet.path} has two columns named {repeated!r}; rename one")
    _log_ignored(sheet, [above[-1], header, *points])
    records = []
    for start in starts:
        name = without_guard(above[-1].cell(start))
        records += [{"data set": name} | _record(sheet, row, block, start) for row in points]
    return tidy_rows(records)


def _fill_names(rows: pd.DataFrame, path: Path) -> None:
    """Merged cells are saved with the name in their first row only."""
    for column in rows.columns:
        cells = rows[column]
        if holds_names(rows, column) and cells.iloc[0] is not None and cells.isna().any():
            log.info("%s: each name under %s also holds for the empty cells below", path, column)
            rows[column] = cells.astype("string").ffill().astype(object)


def _log_ignored(sheet: Sheet, read_rows: Sequence[Row | None]) -> None:
    read_numbers = {row.number for row in read_rows if row}
    ignored = [str(row.number) for row in sheet.rows if row.number not in read_numbers]
    if len(ignored) > _MOST_LISTED:
        ignored[_MOST_LISTED:] = ["…"]
    if ignored:
        log.info("%s: ignored row(s) %s, which hold no point", sheet.path, ", ".join(ignored))


def _record(sheet: Sheet, row: Row, names: Sequence[str], start: int = 0) -> dict[str, object]:
    return {name: _cell(sheet, row, place, name) for place, name in enumerate(names, start)}


def _cell(sheet: Sheet, row: Row, place: int, name: str) -> float | str | None:
    text = row.cell(place)
    if _ABSENT.fullmatch(text):
        return None
    fraction = _FRACTION.fullmatch(text)
    if fraction:
        return int(fraction[1]) / int(fraction[2])
    if _is_number(text):
        return sheet.real(row, place, name)
    return without_guard(text)


def _has_numbers(row: Row) -> bool:
    return not row.is_comment and any(map(_is_number, row.cells))


def _is_number(cell: str) -> bool:
    return parse_complex(cell.removesuffix("%").strip()) is not None and cell[-1] not in "ijIJ)"
