"""The x axis, and the columns that tell curves apart, where `--x` and `--by` do not name them."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from muascc.errors import InputError
from muascc.reporting.curves.rows import distinct, grouped, holds_names
from muascc.reporting.curves.sources import Source
from muascc.reporting.names import is_condition


def default_x(source: Source, y_columns: Sequence[str]) -> str:
    """The scheme, if no number was swept. In a user's rows, the first column that varies."""
    if source.name_column:
        return source.name_column
    rows = source.rows
    varying = [name for name in rows if name not in y_columns and len(distinct(rows, name)) > 1]
    if not varying:
        raise InputError(f"{source.name} has no other column that varies; name one with --x")
    # Numbers come before names. A column with no heading is the index that pandas writes.
    x = min(varying, key=lambda name: (holds_names(rows, name), name.startswith("column_")))
    # As in bpp_a, psnr_a, bpp_b, psnr_b, where each curve has an x column of its own.
    last_y = max(map(source.columns.index, y_columns), default=0)
    for name in reversed(source.columns[source.columns.index(x) + 1 : last_y]):
        if name in varying and _words(name) & _words(x):
            raise InputError(
                f"the x axis of {source.name} could be {x} or {name}; "
                "name it with --x, or one for each column of --y"
            )
    return x


def default_keys(source: Source, x_of: Mapping[str, str]) -> list[str]:
    """The other swept keys. In a user's rows, the first column of names.

    Args:
        x_of: the x column for each column that is drawn.
    """
    if source.keys is None:
        return _keys_of_users_rows(source.rows, x_of)
    x = next(iter(x_of.values()))
    if x == source.name_column and source.x is None:
        return [key for key in source.keys if is_condition(key) and key != x]
    # Where x is a score, a curve still runs along the swept number.
    along = x if x in source.keys else source.x
    return [key for key in source.keys if key != along]


def _keys_of_users_rows(rows: pd.DataFrame, x_of: Mapping[str, str]) -> list[str]:
    """If a curve then has two values at one x, also the one column that can part them."""

    def is_enough(keys: Sequence[str]) -> bool:
        for y, x in x_of.items():
            if rows.dropna(subset=[x, y]).duplicated([x, *keys]).any():
                return False
        return True

    rows = rows.dropna(subset=list(x_of), how="all")
    others = [name for name in rows if name not in (*x_of, *x_of.values())]
    filled = [name for name in others if rows[name].notna().all()]
    name_columns = [name for name in filled if holds_names(rows, name)]
    # A column with other text in every row, such as a file's name, names no curve.
    repeating = [name for name in name_columns if len(distinct(rows, name)) < max(len(rows), 2)]
    keys = repeating[:1]
    if not keys and not is_enough([]):
        keys = name_columns[:1]
    if is_enough(keys):
        return keys
    parting = []
    for name in filled:
        if is_enough([*keys, name]) and min(map(len, grouped(rows, [*keys, name]))) > 1:
            parting.append(name)
    if len(parting) == 1:
        return [*keys, *parting]
    return keys


def _words(heading: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", heading.casefold())) - {"db", "column"}
