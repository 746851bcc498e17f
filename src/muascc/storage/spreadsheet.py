"""Delimited text, as spreadsheets, MATLAB and people save it."""

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from muascc.errors import InputError
from muascc.storage.text import read_text

TEXT_ENDINGS = (".csv", ".tsv", ".txt")

# In order of preference, since a comma may be a decimal mark and a space may be stray.
_DELIMITERS = "\t;|, "
_SAMPLED_ROWS = 200
_SAMPLED_CHARACTERS = 100_000
_PLAIN = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | dict.fromkeys("\u2212\u2013", "-")
)
_UNSIGNED = r"(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:e[+-]?\d+)?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.IGNORECASE)
_COMPLEX = re.compile(rf"(?:[+-]?{_UNSIGNED}[+-]|[+-]?)(?:{_UNSIGNED})?[ij]", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_SPACED_SIGN = re.compile(r" +([+-]) +")
# A line that starts with # or %, but not with one of Excel's errors such as #N/A or #DIV/0!.
_COMMENT = re.compile(r"%|#(?!N/A$|[A-Z/0]+[!?]$|#+$)")


class Row(NamedTuple):
    """A row's number, as an editor shows it, and its trimmed cells up to the last one filled."""

    number: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.cells[0]))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that are not blank."""

    path: Path
    rows: list[Row]

    def error(self, row: Row, message: str) -> InputError:
        """An error that names the file and the row."""
        return InputError(f"{self.path}, row {row.number}: {message}")

    def real(self, row: Row, column: int, name: str, thousands: bool = False) -> float:
        """A cell's finite value.

        Args:
            thousands: whether the column's values are large enough to be written like 12,500.
        """
        cell = row.cell(column)
        text = cell.removesuffix("%").strip()
        if thousands and (grouped := _THOUSANDS.fullmatch(text)):
            mark = grouped[1]
            if not _MAYBE_THOUSANDS.fullmatch(text) or self._decimal_marks == set(".,") - {mark}:
                text = text.replace(mark, "")
            elif self._decimal_marks != {mark}:
                raise self._ambiguous(row, name, cell)
        elif _MAYBE_THOUSANDS.fullmatch(text) and self._decimal_marks - set(text):
            raise self._ambiguous(row, name, cell)
        if not _REAL.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
            raise self.error(row, f"{name} is {shown(cell)}; give a finite number")
        return value / 100 if cell.endswith("%") else value

    def _ambiguous(self, row: Row, name: str, cell: str) -> InputError:
        return self.error(
            row,
            f"{name} is {cell}, whose mark could be decimal or for thousands; "
            "use one decimal mark throughout, and no thousands separator",
        )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks in those of the file's numbers that can be read in only one way."""
        cells = (cell for row in self.rows for cell in row.cells)
        plain = (c for c in cells if _REAL.fullmatch(c) and not _MAYBE_THOUSANDS.fullmatch(c))
        return set("".join(plain)) & set(".,")


def read_sheet(path: Path) -> Sheet:
    """Read a file, finding its encoding and its delimiter."""
    text = read_text(path).translate(_PLAIN)
    try:
        rows = list(_rows(text, _delimiter(text[:_SAMPLED_CHARACTERS])))
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV ({error}); check its quotes") from error
    if not rows:
        raise InputError(f"{path} is empty; give a file with rows of numbers")
    return Sheet(path, rows)


def parse_complex(cell: str) -> complex | None:
    """The value of 1.5, 1,5, 1+2i, 1 + 2*j or (1+2j); None for anything else."""
    if _REAL.fullmatch(cell):
        return complex(cell.replace(",", "."))
    text = re.sub(r" *([+-]) *", r"\1", cell.removeprefix("(").removesuffix(")").strip())
    text = re.sub(r" *\*? *[ij]$", "j", text.replace("+-", "-"), flags=re.IGNORECASE)
    return complex(text.replace(",", ".")) if _COMPLEX.fullmatch(text) else None


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return repr(cell[:40]) if cell else "empty"


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = _SPACED_SIGN.sub(r"\1", text.replace("\t", " "))
    lines = io.StringIO(text.replace("\r\r\n", "\n"), newline=None)
    for number, raw in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1):
        cells = [cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)


def _delimiter(text: str) -> str:
    """The one that leaves the most numbers whole and apart."""
    counts = {delimiter: _count_numbers(text, delimiter) for delimiter in _DELIMITERS}
    if max(counts.values()) > 0:
        return max(counts, key=counts.__getitem__)
    return max(_DELIMITERS.strip(" "), key=text.count)


def _count_numbers(text: str, delimiter: str) -> int:
    try:
        rows = list(islice(_rows(text, delimiter), _SAMPLED_ROWS))
    except csv.Error:
        return -1
    # Spaces also split titles and notes, and the numbers among their words must not count.
    found = ([parse_complex(cell) is not None for cell in row.cells] for row in rows)
    return sum(sum(row) for row in found if delimiter != " " or 2 * sum(row) > len(row))
