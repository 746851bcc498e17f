"""Channels as text: a row for each antenna and a complex column for each user."""

from __future__ import annotations

import logging
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from muascc.arrays import ComplexArray
from muascc.errors import InputError
from muascc.storage.columns import split_heading, without_quantities
from muascc.storage.spreadsheet import is_comment, parse_complex, read_sheet, row_error, shown

if TYPE_CHECKING:
    import pandas as pd

# What begins like a number, or stands for a missing one, is bad data and not a title.
_NUMBER_LIKE = re.compile(r"[-+(\[]*(?:\.?\d\S*$|\d[\d.,]* ?[-+]|nan\b|inf\b)|#N/A", re.IGNORECASE)
_NUMBERED = "s?(?:id|idx|index|no|nr|num|number)?"
_DRAW = re.compile(f"(?:channel)?(?:draw|reali[sz]ation|trial|snapshot|drop){_NUMBERED}")
_LABEL = re.compile(f"(?:(?:tx|bs)?ant(?:enna)?|index|idx|row|unnamed0){_NUMBERED}")
# These names are no user's, but they do not say whether the column counts the draws.
_CONDITION = re.compile(
    r"(?:sample|seed|run|slot|frame|step|iter(?:ation)?|time(?:stamp)?|freq(?:uency)?|carrier"
    r"|subcarrier|element|port|dist(?:ance)?|snr|angle|speed|id)"
    rf"{_NUMBERED}(?:[kmg]?hz|[kmuµn]?[ms])?"
)
_NO_AMPLITUDE = re.compile(
    r"dB|°|(?i:(?<![a-z])(?:db[mwi]?|deg(?:rees?)?|rad(?:ians?)?|im|imag|imaginary)(?![a-z]))"
)
# From this many blocks of one size, the blank rows between them are no accident.
_SURE_BLOCKS = 3

log = logging.getLogger(__name__)


def read_channel_csv(path: Path, antennas: int | None) -> np.ndarray:
    """The entries as (draws, antennas, users), which are real if no cell has an i or a j.

    The draws of a stack are told apart by a column headed "draw", by `antennas`, or by blank rows.
    """
    above, rows = _split_at_first_numbers(path, read_sheet(path))
    complex_columns = [column for column in rows if _is_complex(rows[column])]
    draw_labels = None
    row_labels = []
    users = []
    for column in rows:
        headings = [cell for cell in above[column] if cell]
        names = [split_heading(heading).name for heading in headings]
        described = " ".join([f"column {column}", *(f"({cell})" for cell in headings[-1:])])
        if column in complex_columns:
            users.append(column)
        elif any(map(_DRAW.fullmatch, names)) and draw_labels is None:
            draw_labels = rows[column]
        elif any(map(_LABEL.fullmatch, names)) or _is_pandas_index(above, rows, column):
            row_labels.append(column)
            log.info("channel: passed over the labels in %s of %s", described, path)
        elif not rows[column].map(_is_number_like).any():
            log.warning("%s: ignored %s, which holds no numbers", path, described)
        elif any(_NO_AMPLITUDE.search(without_quantities(heading)) for heading in headings):
            raise InputError(f"{path}: {described} is no complex gain; write each entry as 1+2i")
        elif any(map(_CONDITION.fullmatch, names)) or (complex_columns and len(rows) > 1):
            raise InputError(
                f"{path}: {described} could hold labels or a user; head it draw or antenna, "
                "remove it, or write its entries as 1+0i"
            )
        else:
            users.append(column)
    if not users:
        raise InputError(f"{path} holds only labels; give a column such as 1+2i for each user")

    entries = _entries(path, rows[users]) * _unit_factors(path, above[users])
    draws = _rows_of_draws(path, rows.index.to_numpy(), draw_labels, antennas)
    if row_labels and rows.iloc[draws[0]].duplicated(row_labels).any():
        raise InputError(
            f"{path}: the labels in column {row_labels[0]} repeat within one draw; "
            "add a column headed draw, or set channel.antennas to the number of rows in a draw"
        )
    stack = entries[draws]
    log.info("channel: the users are the columns %s of %s", ", ".join(map(str, users)), path)
    return stack if complex_columns else stack.real


def _split_at_first_numbers(path: Path, cells: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The titles and headers, and the rows of entries below them."""
    rows = cells[~is_comment(cells)]
    first_row = next((number for number, row in rows.iterrows() if _holds_entries(row)), None)
    if first_row is None:
        raise InputError(f"{path} holds no numbers; give rows such as 1+2i,0.5-1i")
    above = cells.loc[: first_row - 1]
    rows = rows.loc[first_row:]
    # Files that were joined repeat their header.
    for _, header in above.tail(2).iterrows():
        rows = rows[(rows != header).any(axis=1)]
    rows = rows.loc[:, (rows != "").any()]

    first = rows.iloc[0].tolist()
    # 1,2 may begin a matrix of whole numbers, but hardly any other.
    is_whole = all(cell.lstrip("-").isdigit() for cell in rows.to_numpy().flat)
    is_numbering = _counts_from(0, first) or (_counts_from(1, first) and not is_whole)
    has_header = (above[rows.columns[-1]] != "").any()
    if is_numbering and len(first) > 1 and not has_header:
        raise row_error(
            path,
            first_row,
            "it could be column numbers or an antenna; remove it, or write 1 as 1.0",
        )
    return above, rows


def _holds_entries(row: pd.Series) -> bool:
    cells = row[row != ""].tolist()
    is_pandas_header = row.iloc[0] == "" and _counts_from(0, cells)
    return any(map(_is_number_like, cells)) and not is_pandas_header


def _counts_from(start: int, cells: list[str]) -> bool:
    return cells == [str(start + place) for place in range(len(cells))]


def _is_number_like(cell: str) -> bool:
    return bool(_NUMBER_LIKE.match(cell)) or parse_complex(cell) is not None


def _is_complex(column: pd.Series) -> bool:
    """Whether any cell is written with an imaginary part."""
    candidates = (cell for cell in column if re.search("[ijIJ]", cell))
    return any(parse_complex(cell) is not None for cell in candidates)


def _is_pandas_index(above: pd.DataFrame, rows: pd.DataFrame, column: int) -> bool:
    """Whether this is the first column, and the only one that the header leaves unnamed."""
    is_filled = above.tail(2)[rows.columns] != ""
    # A title does not reach the last column.
    is_named = is_filled[is_filled.iloc[:, -1]].any()
    return is_named.any() and is_named[~is_named].index.tolist() == [column] == [rows.columns[0]]


def _entries(path: Path, cells: pd.DataFrame) -> ComplexArray:
    texts = cells.to_numpy()
    # NumPy turns None into NaN.
    entries = np.array([parse_complex(cell) for cell in texts.flat], dtype=complex)
    is_finite = np.isfinite(entries).reshape(texts.shape)
    if not is_finite.all():
        row, column = np.argwhere(~is_finite)[0]
        raise row_error(
            path,
            cells.index[row],
            f"column {cells.columns[column]} is {shown(texts[row, column])}; "
            "give a finite number such as 1+2i for each user",
        )
    return entries.reshape(texts.shape)


def _unit_factors(path: Path, above: pd.DataFrame) -> list[float]:
    """What each user's unit stands for, in the header or in a row of units below it."""
    headers = above.tail(2).copy()
    # A comment may be prose, in which only brackets mark a unit.
    comments = is_comment(headers)
    headers[comments] = headers[comments].map(lambda cell: re.sub(r"^[^(\[]*", "", cell))
    # A title does not reach the last column.
    headers = headers[(headers.iloc[:, -1] != "").cummax()]
    factors = []
    for column in headers:
        factor = math.prod(split_heading(cell).factor for cell in headers[column])
        if factor != 1:
            log.info("channel: column %d of %s is multiplied by %g", column, path, factor)
        factors.append(factor)
    return factors


def _rows_of_draws(
    path: Path, row_numbers: np.ndarray, labels: pd.Series | None, antennas: int | None
) -> np.ndarray:
    """The place of each draw's rows among `row_numbers`, as (draws, antennas)."""
    places = np.arange(len(row_numbers))
    if labels is not None:
        draws = _group_by_label(path, labels)
    elif antennas is not None:
        draws = np.split(places, places[antennas::antennas])
    else:
        draws = np.split(places, 1 + np.flatnonzero(np.diff(row_numbers) > 1))
        if len(draws) > 1 and (len(draws) < _SURE_BLOCKS or len(draws) == len(places)):
            raise row_error(
                path,
                row_numbers[draws[1][0]],
                "the gap above it could be stray, or could start a new draw; "
                "remove the gap, or set channel.antennas to the number of rows in a draw",
            )
    for draw in draws:
        if len(draw) != len(draws[0]):
            raise row_error(
                path,
                row_numbers[draw[0]],
                f"the draw that starts here has {len(draw)} rows but the first has "
                f"{len(draws[0])}; give every draw one row per antenna, with no stray blank rows",
            )
    return np.array(draws)


def _group_by_label(path: Path, labels: pd.Series) -> list[np.ndarray]:
    """The places of each label's rows, in the order in which the labels first stand."""
    numbers = [parse_complex(label) for label in labels]
    is_numbered = any(number is not None for number in numbers)
    draws: dict[object, list[int]] = {}
    for place, (row, label) in enumerate(labels.items()):
        if not label or (is_numbered and numbers[place] is None):
            raise row_error(path, row, f"draw is {shown(label)}; give the draw's number")
        key = numbers[place] if is_numbered else label
        draws.setdefault(key, []).append(place)
    return [np.array(places) for places in draws.values()]
