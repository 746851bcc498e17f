"""`--where`: keeping the rows that have given values."""

import logging
import math
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from muascc.errors import InputError
from muascc.reporting.curves.columns import column_in
from muascc.reporting.curves.rows import distinct
from muascc.reporting.curves.sources import Source

log = logging.getLogger(__name__)


def filtered(source: Source, where: Mapping[str, Any]) -> Source:
    """The source with only the rows that have, in each named column, one of its given values."""
    for name, wanted in where.items():
        column = column_in(source, name)
        if column is None:
            log.info("%s has no column %s, so all of its rows are kept", source.name, name)
            continue
        cells = distinct(source.rows, column)
        if isinstance(wanted, str) and wanted not in cells:
            wanted = wanted.split(",")
        if not isinstance(wanted, list | tuple):
            wanted = [wanted]
        kept = []
        for value in wanted:
            equal_cells = [cell for cell in cells if _is_same(cell, value)]
            # A cell that has the very value leaves no doubt about those that round to it.
            equal_cells = equal_cells or [cell for cell in cells if _is_printed_as(cell, value)]
            if not equal_cells:
                log.warning("%s has no row with %s=%s", source.name, column, value)
            kept += equal_cells
        if not kept:
            choices = textwrap.shorten(", ".join(map(str, cells)), 400)
            raise InputError(f"no row of {source.name} is left; its {column} is one of {choices}")
        source = replace(source, rows=source.rows[source.rows[column].isin(kept)])
    return source


def _is_same(cell: object, value: object) -> bool:
    if isinstance(cell, int | float) and cell == _number(value):
        return True
    return str(cell) == str(value).strip()


def _is_printed_as(cell: object, value: object) -> bool:
    """Whether a fraction agrees with `value` in the six digits that a legend shows."""
    if not isinstance(cell, float) or cell.is_integer():
        return False
    return f"{cell:.6g}" == f"{_number(value):.6g}"


def _number(value: object) -> float:
    """The value of 0.5 or 1/24, and NaN for other text."""
    try:
        return float(Fraction(str(value).strip().replace("−", "-")))
    except (ValueError, ZeroDivisionError, OverflowError):
        return math.nan
