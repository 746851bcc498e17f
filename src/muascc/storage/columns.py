"""What a sheet's columns mean: their names, their units, and the header that gives them."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from muascc.errors import InputError
from muascc.storage.spreadsheet import (
    TWO_READINGS,
    decimal_marks,
    is_comment,
    parse_number,
    read_sheet,
    row_error,
    shown,
)

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SEARCHED_FOR_HEADER = 1000
# What `read_sheet` makes of 2,400 among numbers with decimal points.
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3} \d{3}")
_SHARES = {"%": 1e-2, "percent": 1e-2, "percentage": 1e-2, "pct": 1e-2, "‰": 1e-3, "ppm": 1e-6}
_SHARE = re.compile(
    r"(?:(?<![a-z])in[\W_]*)?(%|‰|(?<![a-z])(?:percent(?:age)?|pct|ppm)(?![a-z]))", re.IGNORECASE
)
# As in "edge (5%)" and "SNR 10 dB", but not in "user 1 dB".
_QUANTITY = re.compile(
    r"(?<![\w.])(?<!user )(?<!ue )\d[\d.]* ?(?:%|‰|°|percent|ppm|dB[mwi]?|deg|rad)", re.IGNORECASE
)
# As in "BER (×1e-3)", "h [10^-6]", "h ×10⁻³" and "h (x0.001)".
_TEN = r"(?:1e|10\^|10\*\*)[({]?([-+]?\d{1,2})[)}]?"
_FACTOR = re.compile(
    rf"[(\[] *{_TEN} *[)\]]|(?:[×*]|(?<![a-z])x) *(?:{_TEN}|(0\.0*1)\b)", re.IGNORECASE
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−", "0123456789-+-")

log = logging.getLogger(__name__)


class Heading(NamedTuple):
    """A name in lower case without spaces or punctuation, and the factor that its unit means."""

    name: str
    factor: float = 1.0


def split_heading(text: str) -> Heading:
    """The name and the unit of a heading, so that "BER (%)" gives ("ber", 0.01)."""
    text = re.sub("10(?=[⁻⁺¹²³⁴-⁹])", "10^", text).translate(_SUPERSCRIPTS)
    share = _SHARE.search(without_quantities(text))
    times = _FACTOR.search(text)
    factor = 1.0
    if share:
        text = text.replace(share[0], "", 1)
        factor = _SHARES[share[1].lower()]
    elif times:
        text = text.replace(times[0], "", 1)
        factor = float(times[3] or f"1e{times[1] or times[2]}")
    return Heading(re.sub(r"[\W_]", "", text.lower()), factor)


def without_quantities(text: str) -> str:
    """The text without any number that has a unit, since that unit is not the column's."""
    return _QUANTITY.sub("", text)


@dataclass(frozen=True)
class Columns:
    """The rows below a header, in those columns whose names the reader knows.

    Attributes:
        cells: their text, by the row's number and the column's name.
        headings: each column's heading as the file has it, by the column's name.
    """

    path: Path
    cells: pd.DataFrame
    headings: Mapping[str, str]

    @property
    def rows(self) -> list[int]:
        return self.cells.index.tolist()

    def text(self, row: int, name: str) -> str:
        """A cell's text, which is empty if the file lacks the column."""
        return self.cells.at[row, name] if name in self.headings else ""

    def number(self, row: int, name: str) -> float:
        """A cell's finite value, in the unit of its heading unless the cell has its own."""
        cell = self.text(row, name)
        value = parse_number(cell)
        if value is None and _SPACED_THOUSANDS.fullmatch(cell):
            raise self._doubtful_mark(row, name)
        if value is None or not math.isfinite(value):
            raise self.error(row, f"{name} is {shown(cell)}; give a finite number")
        return value if cell.endswith("%") else value * self._factors[name]

    def count(self, row: int, name: str) -> float:
        """A cell's value in a column of bits or blocks, which may have thousands separators."""
        cell = self.text(row, name)
        if TWO_READINGS.fullmatch(cell) and not self._shows_decimal_mark:
            raise self._doubtful_mark(row, name)
        if _SPACED_THOUSANDS.fullmatch(cell):
            return float(cell.replace(" ", "")) * self._factors[name]
        return self.number(row, name)

    def error(self, row: int, message: str) -> InputError:
        """An error that names the file and the row."""
        return row_error(self.path, row, message)

    @contextmanager
    def blaming(self, row: int) -> Iterator[None]:
        """Name the file and `row` in any error."""
        try:
            yield
        except InputError as error:
            raise self.error(row, str(error)) from error

    @cached_property
    def _factors(self) -> dict[str, float]:
        return {name: split_heading(heading).factor for name, heading in self.headings.items()}

    @cached_property
    def _shows_decimal_mark(self) -> bool:
        return bool(decimal_marks(self.cells))

    def _doubtful_mark(self, row: int, name: str) -> InputError:
        return self.error(
            row,
            f"{name} has a mark that could be decimal or for thousands; "
            "use one decimal mark throughout, and no thousands separator",
        )


def read_columns(
    path: Path, spellings: Mapping[str, str], check_names: Callable[[set[str]], None]
) -> Columns:
    """Read a file by its header, which is the row with the most known headings.

    Args:
        spellings: each column's name, by its heading in lower case without spaces or punctuation.
        check_names: raises InputError unless the columns of the header are enough.
    """
    cells = read_sheet(path)
    header_row = _find_header(cells, spellings)
    header = _as_headings(cells.loc[[header_row]]).iloc[0]
    names = header.map(lambda heading: spellings.get(split_heading(heading).name)).dropna()
    try:
        check_names(set(names))
    except InputError as error:
        raise row_error(path, header_row, str(error)) from error
    if names.duplicated().any():
        repeated = names[names.duplicated()].iloc[0]
        raise row_error(path, header_row, f"two columns give {repeated}; keep one")

    # Files that were joined repeat their header.
    is_header = (cells == cells.loc[header_row]).all(axis=1)
    rows = cells[~is_comment(cells) & ~is_header]
    _check_titles(path, rows.loc[:header_row, names.index])
    rows = rows.loc[header_row:]
    if rows.empty:
        raise row_error(path, header_row, "no rows follow the header; give at least one")
    check_width(path, rows, header)
    _check_first_row(path, rows[names.index])

    headings = {name: header[column] for column, name in names.items()}
    for heading in headings.values():
        factor = split_heading(heading).factor
        if factor != 1:
            log.info("%s: the column %s is multiplied by %g", path, heading, factor)
    ignored = [heading for heading in header.drop(names.index) if heading]
    if ignored:
        log.warning("%s: ignored the columns %s", path, ", ".join(ignored))
    return Columns(path, rows[names.index].rename(columns=names), headings)


def check_width(path: Path, rows: pd.DataFrame, header: pd.Series) -> None:
    """Refuse a row with cells beyond the last heading, as unquoted decimal commas give."""
    width = header[header != ""].index[-1]
    is_too_wide = (rows.loc[:, width + 1 :] != "").any(axis=1)
    if is_too_wide.any():
        row = rows.loc[is_too_wide.idxmax()]
        raise row_error(
            path,
            row.name,
            f"it has {row[row != ''].index[-1]} cells but the header has {width}; "
            "name every column, and with decimal commas separate cells by semicolons",
        )


def _as_headings(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells, without the % that starts a comment in MATLAB and is no unit."""
    return cells.replace({cells.columns[0]: "^%"}, "", regex=True)


def _find_header(cells: pd.DataFrame, spellings: Mapping[str, str]) -> int:
    candidates = cells.head(_ROWS_SEARCHED_FOR_HEADER)
    names = _as_headings(candidates).map(lambda cell: spellings.get(split_heading(cell).name))
    counts = names.nunique(axis=1)
    best = candidates[counts == counts.max()]
    # Of rows with as many names, the first that is no comment wins.
    return is_comment(best).idxmin()


def _check_first_row(path: Path, rows: pd.DataFrame) -> None:
    """Refuse a row of units, which could change what the numbers below it mean."""
    if all(parse_number(cell) is None for cell in rows.iloc[0]):
        raise row_error(
            path,
            rows.index[0],
            "it holds no numbers; if it gives units, write them in the header, as in BER (%)",
        )


def _check_titles(path: Path, above_header: pd.DataFrame) -> None:
    """Refuse a row above the header that has the numbers of a row of data."""
    numbers = above_header.map(parse_number).count(axis=1)
    is_data = numbers >= len(above_header.columns) - 1
    if is_data.any():
        raise row_error(path, is_data.idxmax(), "this row stands above the header; move it below")
