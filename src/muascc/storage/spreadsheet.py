"""The one reader of delimited text, as spreadsheets, MATLAB and people save it."""

from __future__ import annotations

import io
import re
import unicodedata
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING

from muascc.errors import InputError
from muascc.storage.text import read_text

if TYPE_CHECKING:
    import pandas as pd

TEXT_ENDINGS = (".csv", ".tsv", ".txt")
MAX_CELLS = 25_000_000
MAX_COLUMNS = 16_384
# A number such as 2,400 or 2.400, which cannot show by itself what its mark means.
TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")

# In order of preference, since a comma may be a decimal mark and a space may be stray.
_SEPARATORS = "\t;|, "
_SAMPLED_CHARACTERS = 100_000
_PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | dict.fromkeys("\u2212\u2013", "-")
)
_UNSIGNED = r"(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:e[+-]?\d+)?"
_REAL = re.compile(rf"([+-]?{_UNSIGNED})( ?%)?", re.IGNORECASE)
_COMPLEX = re.compile(
    rf"\(? ?(?:[+-]?{_UNSIGNED} *\+?[+-] *|[+-]?)(?:{_UNSIGNED})? ?\*? ?[ij] ?\)?", re.IGNORECASE
)
# Excel's errors, such as #N/A and #DIV/0!, start with # too.
_COMMENT = re.compile(r"%|#(?!N/A$|[A-Z/0]+[!?]$|#+$)")


def read_sheet(path: Path) -> pd.DataFrame:
    """Every cell of a file as trimmed text, with "" for an empty one.

    Rows and columns are labelled from 1 as a spreadsheet shows them, and empty ones are left out.
    Titles, headers and comments are rows like any other, since only the caller knows its names.
    Numbers have decimal points, whichever mark the file used. A number such as 2,400, whose mark
    only the other numbers show to be for thousands, becomes 2 400, and is valid only as a count.
    """
    # Slow to import, and a plan on a shipped table reads no spreadsheet.
    import pandas as pd

    text = unicodedata.normalize("NFC", read_text(path)).translate(_PLAIN_CHARACTERS)
    text = re.sub(r"\r\r?\n|\r", "\n", text)
    if not re.search(r"\w", text):
        raise InputError(f"{path} is empty; give a file with rows of numbers")
    separator = max(_SEPARATORS, key=lambda candidate: _separator_score(text, candidate))
    if separator == " ":
        text = _with_single_spaces(text)
    lines = text.split("\n")
    width = 1 + max(line.count(separator) for line in lines)
    if width * len(lines) > MAX_CELLS or width > MAX_COLUMNS:
        raise InputError(
            f"{path} is too large; give at most {MAX_CELLS:,} cells, in {MAX_COLUMNS:,} columns"
        )
    try:
        cells = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            names=range(1, width + 1),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"{path} cannot be read as CSV; check its quotes") from error
    cells.index = pd.RangeIndex(1, len(cells) + 1)
    cells = cells.map(str.strip)
    is_filled = cells != ""
    return _with_decimal_points(cells.loc[is_filled.any(axis=1), is_filled.any()], path)


def parse_number(cell: str) -> float | None:
    """The value of a cell such as 1.5, 1E-05 or 17%, and None for any other."""
    number = _REAL.fullmatch(cell)
    if number is None:
        return None
    if number[2]:
        return float(number[1]) / 100
    return float(number[1])


def parse_complex(cell: str) -> complex | None:
    """The value of a cell such as 1.5, 1+2i, 1 + 2*j or (1+2j), and None for any other."""
    if not _is_number(cell) or cell.endswith("%"):
        return None
    text = re.sub(r"[ *()]", "", cell.lower())
    return complex(re.sub(r"\+([+-])", r"\1", text).replace("i", "j"))


def is_comment(cells: pd.DataFrame) -> pd.Series:
    """For each row, whether it starts with # or %."""
    return cells.iloc[:, 0].map(lambda cell: _COMMENT.match(cell) is not None).astype(bool)


def decimal_marks(cells: pd.DataFrame) -> set[str]:
    """The decimal marks of those numbers that can be read in only one way."""
    marks: set[str] = set()
    for cell in filterfalse(TWO_READINGS.fullmatch, set(cells.to_numpy().flat)):
        grouped = _THOUSANDS.fullmatch(cell)
        if grouped and grouped[1] in ".,":
            marks |= set(".,") - {grouped[1]}
        elif grouped or _is_number(cell):
            marks |= set(".,") & set(cell)
    return marks


def row_error(path: Path, row: int, message: str) -> InputError:
    """An error that names the file and the row."""
    return InputError(f"{path}, row {row}: {message}")


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return repr(cell[:40]) if cell else "empty"


def _is_number(cell: str) -> bool:
    return bool(_REAL.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def _separator_score(text: str, separator: str) -> int:
    """A score that is highest for the separator which leaves the most numbers whole.

    pandas' own choice looks at the first line alone, which may be a title or have decimal commas.
    """
    count = 0
    for line in text[:_SAMPLED_CHARACTERS].split("\n"):
        if separator == " ":
            line = _with_single_spaces(line)
        cells = line.split(separator)
        numbers = sum(_is_number(cell.strip('" \t')) for cell in cells)
        # Spaces also split titles and notes, and the numbers among their words must not count.
        if separator != " " or 2 * numbers > len(cells):
            count += numbers
    # Where a file has no numbers, its header decides.
    return 2 * count + (separator in text)


def _with_single_spaces(text: str) -> str:
    """Text with one space between its cells, and none within "1 + 2i" or after a comment's sign."""
    text = re.sub(r"[ \t]+", " ", text)
    text = re.sub(r"(?m)^ | $", "", text)
    text = re.sub(r"(?m)^([#%]) ", r"\1", text)
    return re.sub(r" ([+-]) ", r"\1", text)


def _with_decimal_points(cells: pd.DataFrame, path: Path) -> pd.DataFrame:
    marks = decimal_marks(cells)

    def rewritten(cell: str) -> str:
        if TWO_READINGS.fullmatch(cell):
            if len(marks) == 2:
                raise row_error(
                    path,
                    (cells == cell).any(axis=1).idxmax(),
                    f"the mark in {cell} could be decimal or for thousands; "
                    "use one decimal mark throughout, and no thousands separator",
                )
            if marks <= set(cell):
                return cell.replace(",", ".")
            return re.sub("[.,]", " ", cell)
        grouped = _THOUSANDS.fullmatch(cell)
        if grouped:
            return cell.replace(grouped[1], "").replace(",", ".")
        if "," in cell and _is_number(cell):
            return cell.replace(",", ".")
        return cell

    return cells.map(rewritten)
