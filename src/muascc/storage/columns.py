"""A sheet's rows below its header, read by the names of its columns."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from muascc.errors import InputError
from muascc.storage.spreadsheet import Row, Sheet, parse_complex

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
_PLAIN = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−", "0123456789-+-")


@dataclass(frozen=True)
class Columns:
    """Named columns.

    Attributes:
        places: each known column's position, by its name.
        ignored: the headings of the other columns.
    """

    sheet: Sheet
    header: Row
    places: Mapping[str, int]
    rows: list[Row]
    ignored: list[str]

    def number(self, row: Row, name: str, thousands: bool = False) -> float:
        """A cell's value in the unit of its heading, unless the cell has its own."""
        value = self.sheet.real(row, self.places[name], name, thousands)
        return value if self.text(row, name).endswith("%") else value * self.factor(name)

    def factor(self, name: str) -> float:
        """What the unit in a column's heading stands for."""
        return split_heading(self._heading(name)).factor

    @property
    def units(self) -> str:
        """The units that were read, as the end of a sentence."""
        return "".join(
            f"; {self._heading(name)} is multiplied by {self.factor(name):g}"
            for name in self.places
            if self.factor(name) != 1
        )

    def _heading(self, name: str) -> str:
        return _uncommented(self.header)[self.places[name]]

    def text(self, row: Row, name: str) -> str:
        return row.cell(self.places[name])

    @contextmanager
    def blaming(self, row: Row) -> Iterator[None]:
        """Name `row` in any error."""
        try:
            yield
        except InputError as error:
            raise self.sheet.error(row, str(error)) from error


def read_columns(
    sheet: Sheet, headings: Mapping[str, str], check_names: Callable[[set[str]], None]
) -> Columns:
    """Find the header, which is the row with the most known headings.

    Args:
        headings: each column's name, by its heading in lower case without spaces or punctuation.
        check_names: raises InputError unless the columns found are enough.
    """

    def names_in(row: Row) -> list[str | None]:
        return [headings.get(split_heading(cell).name) for cell in _uncommented(row)]

    header = max(sheet.rows, key=lambda row: (len(set(names_in(row)) - {None}), not row.is_comment))
    names = names_in(header)
    places = {name: place for place, name in enumerate(names) if name}
    ignored = [cell for cell, name in zip(header.cells, names, strict=True) if cell and not name]
    columns = Columns(sheet, header, places, [], ignored)
    with columns.blaming(header):
        check_names(set(places))
        for name in places:
            if names.count(name) > 1:
                raise InputError(f"two columns give {name}; keep one")
    for row in sheet.rows:
        if row.is_comment or names_in(row) == names:
            continue
        if row.number < header.number:
            numbers = sum(parse_complex(row.cell(place)) is not None for place in places.values())
            if numbers >= len(places) - 1:
                raise sheet.error(row, "this row stands above the header; move it below")
        elif len(row.cells) > len(names):
            raise sheet.error(
                row,
                f"it has {len(row.cells)} cells but the header has {len(names)}; "
                "name every column, and with decimal commas separate cells by semicolons",
            )
        else:
            columns.rows.append(row)
    if not columns.rows:
        raise sheet.error(header, "no rows follow the header; give at least one")
    return columns


def _uncommented(row: Row) -> list[str]:
    """The cells, without the % that starts a comment in MATLAB and is no unit."""
    return [row.cells[0].removeprefix("%"), *row.cells[1:]]


class Heading(NamedTuple):
    """A name in lower case without spaces or punctuation, and the factor that its unit means."""

    name: str
    factor: float = 1.0


def split_heading(text: str) -> Heading:
    """ "BER (%)" as ("ber", 0.01)."""
    factor, text = 1.0, re.sub("10(?=[⁻⁺¹²³⁴-⁹])", "10^", text).translate(_PLAIN)
    if share := _SHARE.search(without_quantities(text)):
        text, factor = text.replace(share[0], "", 1), _SHARES[share[1].lower()]
    elif times := _FACTOR.search(text):
        text = text.replace(times[0], "", 1)
        factor = float(times[3] or f"1e{times[1] or times[2]}")
    return Heading(re.sub(r"[\W_]", "", text.lower()), factor)


def without_quantities(text: str) -> str:
    """Less each number with a unit of its own, since that is not the column's."""
    return _QUANTITY.sub("", text)
