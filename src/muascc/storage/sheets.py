"""CSV files in which text stays text when a spreadsheet opens them."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from muascc.storage import atomic

_FORMULA_STARTS = ("=", "+", "-", "@")


def column_names(rows: Sequence[Mapping[str, object]]) -> list[str]:
    """Every key of any row, in the order of first appearance."""
    return list(dict.fromkeys(name for row in rows for name in row))


def write_sheet(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write `rows`; a cell that a row lacks stays empty."""
    names = column_names(rows)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, names))
    writer.writerows([_inert(row.get(name)) for name in names] for row in rows)
    atomic.write_text(path, text.getvalue())


def _inert(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def without_guard(cell: str) -> str:
    """Text as it was before `write_sheet` kept a spreadsheet from running it."""
    return cell[1:] if cell[:1] == "'" and cell[1:].lstrip().startswith(_FORMULA_STARTS) else cell
