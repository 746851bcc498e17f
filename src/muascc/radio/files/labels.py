"""The columns of a channel's CSV file that hold no user: labels of draws and antennas, and text."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from muascc.storage.columns import split_heading, without_quantities
from muascc.storage.spreadsheet import Row, Sheet, parse_complex, shown

# What begins like a number, or stands for a missing one, is bad data and not a title.
NUMBER_LIKE = re.compile(r"[-+(\[]*(?:\.?\d\S*$|\d[\d.,]* ?[-+]|nan\b|inf\b)|#N/A", re.IGNORECASE)
_NUMBERED = "s?(?:id|idx|index|no|nr|num|number)?"
_KINDS = {
    "draw": re.compile(f"(?:channel)?(?:draw|reali[sz]ation|trial|snapshot|drop){_NUMBERED}"),
    "label": re.compile(f"(?:(?:tx|bs)?ant(?:enna)?|index|idx|row|unnamed0){_NUMBERED}|"),
}
_USER = re.compile(r"(?:user|ue|u|h|rx|ch|channel)\d+")
_LOGARITHMIC = re.compile(r"dB|°|(?i:(?<![a-z])(?:db[mwi]?|deg(?:rees?)?|rad(?:ians?)?)(?![a-z]))")
# What a row is often labelled with, though the name does not say whether it counts the draws.
_CONDITION = re.compile(
    r"(?:sample|seed|run|slot|frame|step|iter(?:ation)?|time(?:stamp)?|freq(?:uency)?|carrier"
    r"|subcarrier|element|port|dist(?:ance)?|snr|angle|speed|id)"
    rf"{_NUMBERED}(?:[kmg]?hz|[kmuµn]?[ms])?"
)


def label_kind(heading: str) -> str | None:
    """ "draw", "label" for other labels, or None for a heading that could be a user's."""
    name = split_heading(heading).name
    return next((kind for kind, names in _KINDS.items() if names.fullmatch(name)), None)


def is_text(cells: Sequence[str]) -> bool:
    """Whether a column holds words, and nothing that is or stands for a number."""
    numbers = (parse_complex(cell) is not None or NUMBER_LIKE.match(cell) for cell in cells)
    return any(cells) and not any(numbers)


def check_users(
    sheet: Sheet, above: Sequence[Row], rows: Sequence[Row], columns: list[int]
) -> None:
    """Refuse a column that would be planned as a user, but looks like labels or like decibels.

    Args:
        above: the header, and any row of units.
    """
    real = [c for c in columns if not any(re.search("[ij]", r.cell(c), re.I) for r in rows)]
    for column in real:
        words = [row.cell(column) for row in above if row.cell(column)]
        named = f"column {column + 1} ({' '.join(words)})" if words else f"column {column + 1}"
        if any(_LOGARITHMIC.search(without_quantities(word)) for word in words):
            raise sheet.error(
                above[0], f"{named} is no amplitude; give each entry as a complex gain, as 1+2i"
            )
        names, cells = [split_heading(w).name for w in words], [row.cell(column) for row in rows]
        stands_out = len(real) < len(columns) and not any(map(_USER.fullmatch, names))
        if any(map(_CONDITION.fullmatch, names)) or (
            stands_out and _look_like_labels(cells, bool(words))
        ):
            raise sheet.error(
                above[0] if above else rows[0],
                f"{named} could hold labels or a user; head it draw or antenna, remove it, "
                "or write its entries as 1+0i",
            )


def _look_like_labels(cells: Sequence[str], headed: bool) -> bool:
    """Whether real numbers count the rows, or under a heading rise as times and seeds do."""
    values = [(parse_complex(cell) or 0).real for cell in cells]
    if len(set(values)) < 2 or (len(values) < 3 and not headed):
        return False
    first_seen = list(dict.fromkeys(values))
    if values[0] in (0, 1) and all(high == low + 1 for low, high in pairwise(first_seen)):
        return len(set(Counter(values).values())) == 1
    whole = all(cell.isdigit() for cell in cells)
    return headed and (whole or len(values) > 2) and values == sorted(values)


def by_draw(sheet: Sheet, rows: Sequence[Row], column: int) -> list[list[Row]]:
    """The rows of each label in `column`, in the order in which the labels first stand."""
    numbers = [parse_complex(row.cell(column)) for row in rows]
    numbered = 2 * sum(number is not None for number in numbers) >= len(rows)
    draws: dict[object, list[Row]] = {}
    for row, number in zip(rows, numbers, strict=True):
        if not row.cell(column) or (numbered and (number is None or number.imag)):
            raise sheet.error(row, f"draw is {shown(row.cell(column))}; give the draw's number")
        draws.setdefault(number if numbered else row.cell(column), []).append(row)
    if len(set(map(len, draws.values()))) > 1 and (stray := _stray(rows, list(draws.values()))):
        raise sheet.error(
            stray,
            f"draw is {shown(stray.cell(column))}, which leaves the draws with unequal numbers of "
            "rows; give every draw one row per antenna",
        )
    return list(draws.values())


def _stray(rows: Sequence[Row], draws: list[list[Row]]) -> Row | None:
    """The one row whose label differs from its neighbours', if the rest stand in equal blocks."""
    label_of = {row.number: label for label, draw in enumerate(draws) for row in draw}
    sizes = Counter(map(len, draws))
    for size in (len(draws[0]), *sizes, *(size + 1 for size in sizes)):
        if size < 2 or len(rows) % size:
            continue
        strays = []
        for start in range(0, len(rows), size):
            block = rows[start : start + size]
            # A block's own label is the one that lacks a row, or else has them all.
            own = min(
                (label_of[row.number] for row in block),
                key=lambda label: (len(draws[label]) > size, -len(draws[label]), label),
            )
            strays += [row for row in block if label_of[row.number] != own]
        if len(strays) == 1:
            return strays[0]
    return None
