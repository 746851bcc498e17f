"""Channels as text: a row for each antenna and a complex column for each user."""

import cmath
import logging
import math
import re
from itertools import groupby
from pathlib import Path

import numpy as np

from muascc.arrays import ComplexArray
from muascc.errors import InputError
from muascc.radio.files.labels import NUMBER_LIKE, by_draw, check_users, is_text, label_kind
from muascc.storage.columns import split_heading
from muascc.storage.spreadsheet import Row, Sheet, parse_complex, read_sheet, shown

_PART = re.compile(r"(?<![a-z])(?:im|imag|imaginary)(?![a-z])", re.IGNORECASE)
_UNIT = re.compile(r"|[-–—%‰]|n/?a|[(\[].*[)\]]|lin(?:ear)?|dB[mw]?", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[].*[)\]]$")
_REMARK = re.compile(r"(?:note|comment|remark)s?", re.IGNORECASE)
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
    header, *units = _header(sheet, above, first)
    repeats = [row.cells for row in (header, *units)]
    rows = [row for row in rows if row.number >= first.number and row.cells not in repeats]
    _check_header(sheet, header, rows)

    kinds = {column: label_kind(cell) for column, cell in enumerate(header.cells)}
    # A sheet may start further right than column A.
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    labels = {column: kind for column, kind in kinds.items() if kind and column >= margin}
    remarks = [i for i in range(len(first.cells), len(header.cells)) if i not in labels]
    columns = [i for i in range(margin, len(first.cells)) if i not in labels]
    text = [column for column in columns if is_text([row.cell(column) for row in rows])]
    if len(rows) > 1 or header.cells:
        columns = [column for column in columns if column not in text]
        for column in text:
            name = header.cell(column) or column + 1
            log.warning("%s: ignored the column %s, which holds text", path, name)
    if remarks:
        log.warning("%s: ignored the columns %s", path, ", ".join(map(header.cell, remarks)))
    width = max(len(first.cells), len(header.cells))
    values = {}
    for row in rows:
        if not max([*columns, *labels, 0]) < len(row.cells) <= width:
            raise sheet.error(
                row,
                f"it has {len(row.cells)} cells but row {first.number} has {len(first.cells)}; "
                "give one entry per user in every row",
            )
        values[row.number] = [_entry(sheet, row, column) for column in columns]

    headings = [row for row in (header, *units) if row.cells]
    check_users(sheet, headings, rows, columns)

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
    stack = np.array([[values[row.number] for row in draw] for draw in draws], dtype=complex)
    return stack * [_factor(sheet, headings, column) for column in columns]


def _factor(sheet: Sheet, headings: list[Row], column: int) -> float:
    """What the unit above a column stands for."""
    # A comment may be prose, in which only brackets mark a unit.
    cells = [
        "".join(_BRACKETED.findall(row.cell(column))) if row.is_comment else row.cell(column)
        for row in headings
    ]
    if (factor := math.prod(split_heading(cell).factor for cell in cells)) != 1:
        log.info("channel: column %d of %s is multiplied by %g", column + 1, sheet.path, factor)
    return factor


def _header(sheet: Sheet, above: list[Row], first: Row) -> list[Row]:
    """The header, which is empty if there are only titles, and any row of units below it."""
    if not above:
        return [Row(0, [])]
    header, units = above[-1], []
    if len(above) > 1 and len(above[-2].cells) >= len(first.cells) and not _has_labels(header):
        fits = len(header.cells) <= len(above[-2].cells)
        if _has_labels(above[-2]) or (fits and all(map(_UNIT.fullmatch, header.cells))):
            log.info("channel: row %d of %s is taken for units", header.number, sheet.path)
            header, units = above[-2], [header]
    beyond = header.cells[len(first.cells) :]
    if len(header.cells) >= len(first.cells) and all(map(_REMARK.fullmatch, beyond)):
        return [header, *units]
    # Were it taken for a title, its column of labels would be read as a user.
    if beyond and _has_labels(header) and not header.is_comment:
        raise sheet.error(
            first,
            f"it has {len(first.cells)} cells but the header has {len(header.cells)}; "
            "fill the empty column, or remove it",
        )
    return [Row(0, [])]


def _has_labels(row: Row) -> bool:
    return any(re.search(r"\w", cell) and label_kind(cell) for cell in row.cells)


def _holds_numbers(row: Row) -> bool:
    if not row.cells[0] and row.cells[1:] == _counting(len(row.cells) - 1):
        return False  # pandas' header, above its index column
    return any(parse_complex(cell) is not None or NUMBER_LIKE.match(cell) for cell in row.cells)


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
        return by_draw(sheet, rows, draw_column)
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
