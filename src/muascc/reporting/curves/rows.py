"""Tidy rows: a DataFrame with a row for each point, and a column for each setting and score.

Cells are Python's own values, so that a blocklength stays a whole number. An empty one is None.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

# The columns in which a report notes each row's place in its figures. No result has such a name.
PANEL = "(panel)"
CURVE = "(curve)"

_Item = TypeVar("_Item")


def tidy_rows(records: Iterable[Mapping[str, object]]) -> pd.DataFrame:
    rows = pd.DataFrame(list(records), dtype=object)
    return rows.where(rows.notna(), None)


def grouped(rows: pd.DataFrame, keys: Sequence[str]) -> list[pd.DataFrame]:
    """The rows of each combination of the `keys`' values, in the order of first appearance."""
    if not keys:
        return [rows]
    return [group for _, group in rows.groupby(list(keys), sort=False, dropna=False)]


def evenly_spaced(items: Sequence[_Item], most: int) -> list[_Item]:
    """As many of the `items` as a figure has room for, from the first to the last."""
    picks = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[round(pick)] for pick in picks]


def distinct(rows: pd.DataFrame, column: str) -> list[Any]:
    """A column's values, each once, without the empty cells."""
    return list(dict.fromkeys(rows[column].dropna()))


def numbers(rows: pd.DataFrame, column: str) -> "pd.Series[float]":
    """A column of scores. It is NaN where a row has none, and so throughout if no row has."""
    return rows.reindex(columns=[column])[column].astype(float)


def holds_names(rows: pd.DataFrame, column: str) -> bool:
    """Whether a column has text, and no numbers."""
    values = distinct(rows, column)
    return bool(values) and all(isinstance(value, str) for value in values)


def letters(heading: str) -> str:
    """A heading without its case, spaces and punctuation, which is how headings are compared."""
    return re.sub(r"[\W_]", "", heading.casefold()) or heading
