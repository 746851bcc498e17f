"""Channels as text: a row for each antenna and a complex column for each user."""

import cmath
import logging
import re
from itertools import groupby
from pathlib import Path

import numpy as np

from muascc.arrays import ComplexArray
from muascc.errors import InputError
from muascc.storage.spreadsheet import Row, Sheet, parse_complex, read_sheet, shown

# What begins like a number, or stands for a missing one, is bad data and not a title.
_NUMBER_LIKE = re.compile(r"[-+(\[]*(?:\.?\d\S*$|\d[\d.,]* ?[-+]|nan\b|inf\b)|#N/A", re.IGNORECASE)
_LABEL = re.compile(r"[#% ]*(draw|antenna|index|)s?", re.IGNORECASE)
_PART = re.compile(r"(?<![a-z])(?:im|imag|imaginary)(?![a-z])", re.IGNORECASE)
# From this many blocks of one size, the blank rows between them are no accident.
_SURE_BLOCKS = 3

log = logging.getLogger(__name__)


def read_channel_csv(path: Path, antennas: int | None) -> ComplexArray:
    """(draws, antennas, users).

    The draws of a stack are told apart by a column headed "draw", by `antennas`, or by blank rows.
    """
    sheet = read_sheet(path)
    rows = [row for row in sheet.rows if not row.is_comment]
    first = next((row for row in rows if _holds_numbers(row)), None)
    if first is None:
        raise InputError(f"{path} holds no numbers; give rows such as 1+2i,0.5-1i")
    above = [row for row in sheet.rows if row.number < first.number]
    header = _header(sheet, above[-1], first) if above else Row(0, [])
    rows = [row for row in rows if row.number >= first.number and row.cells != header.cells]
    _check_header(sheet, header, rows)

    matches = [_LABEL.fullmatch(cell) for cell in header.cells]
    labels = {column: match[1].lower() for column, match in enumerate(matches) if match}
    # A sheet may start further right than column A.
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    columns = [i for i in range(margin, len(first.cells)) if i not in labels]
    values = {}
    for row in rows:
        if len(row.cells) != len(first.cells):
            raise sheet.error(
                row,
                f"it has {len(row.cells)} cells but row {first.number} has {len(first.cells)}; "
                "give one entry per user in every row",
            )
        values[row.number] = [_entry(sheet, row, column) for column in columns]

    draw_column = next((column for column in labels if labels[column] == "draw"), None)
    if unused := [str(column + 1) for column in labels if column != draw_column]:
        log.info("channel: passed over the labels in column %s of %s", ", ".join(unused), path)
    draws = _draws(sheet, rows, draw_column, antennas)
    for draw in draws:
        if len(draw) != len(draws[0]):
            raise sheet.error(
                draw[0],
                f"the draw that starts here has {len(draw)} rows but the first has "
                f"{len(draws[0])}; give every draw one row per antenna, with no stray blank rows",
            )
    return np.array([[values[row.number] for row in draw] for draw in draws], dtype=complex)


def _header(sheet: Sheet, above: Row, first: Row) -> Row:
    """The row above the numbers, unless it is a title."""
    if len(above.cells) == len(first.cells):
        return above
    # Were it taken for a title, its column of labels would be read as a user.
    labelled = not above.is_comment and above.cells[0] and _LABEL.fullmatch(above.cells[0])
    if labelled and len(above.cells) > len(first.cells):
        raise sheet.error(
            first,
            f"it has {len(first.cells)} cells but the header has {len(above.cells)}; "
            "fill the empty column, or remove it",
        )
    return Row(0, [])


def _holds_numbers(row: Row) -> bool:
    if not row.cells[0] and row.cells[1:] == _counting(len(row.cells) - 1):
        return False  # pandas' header, above its index column
    return any(parse_complex(cell) is not None or _NUMBER_LIKE.match(cell) for cell in row.cells)


def _counting(length: int) -> list[str]:
    return [str(number) for number in range(length)]


def _check_header(sheet: Sheet, header: Row, rows: list[Row]) -> None:
    """Refuse the layouts that would otherwise be misread as more users or antennas."""
    if any(_PART.search(cell) for cell in header.cells):
        raise sheet.error(header, "real and imaginary parts are apart; write each entry as 1+2i")
    first = rows[0]
    counting = _counting(len(first.cells) + 1)
    # 1,2 may begin a matrix of whole numbers, but hardly any other.
    is_whole = all(cell.lstrip("-").isdigit() for row in rows for cell in row.cells)
    numbered = first.cells == counting[:-1] or (first.cells == counting[1:] and not is_whole)
    if not header.cells and len(first.cells) > 1 and numbered:
        raise sheet.error(
            first, "it could be column numbers or an antenna; remove it, or write 1 as 1.0"
        )


def _entry(sheet: Sheet, row: Row, column: int) -> complex:
    value = parse_complex(row.cells[column])
    if value is None or not cmath.isfinite(value):
        raise sheet.error(
            row,
            f"column {column + 1} is {shown(row.cells[column])}; give a finite number such as 1+2i",
        )
    return value


def _draws(
    sheet: Sheet, rows: list[Row], draw_column: int | None, antennas: int | None
) -> list[list[Row]]:
    if draw_column is not None:
        by_label: dict[str, list[Row]] = {}
        for row in rows:
            by_label.setdefault(row.cells[draw_column], []).append(row)
        return list(by_label.values())
    if antennas is not None:
        return [rows[start : start + antennas] for start in range(0, len(rows), antennas)]
    runs = groupby(enumerate(rows), key=lambda pair: pair[1].number - pair[0])
    blocks = [[row for _, row in run] for _, run in runs]
    if len(blocks) > 1 and (len(blocks) < _SURE_BLOCKS or len(blocks) == len(rows)):
        raise sheet.error(
            blocks[1][0],
            "the gap above it could be stray, or could start a new draw; "
            "remove the gap, or set channel.antennas to the number of rows in a draw",
        )
    return blocks
