"""One source's rows as curves: a curve for each setting of the keys, and each column."""

import logging
import math
from collections.abc import Mapping, Sequence

import pandas as pd

from muascc.errors import InputError
from muascc.reporting.curves.columns import (
    column_in,
    is_higher_better,
    prediction_of,
    title_of,
    unit_of,
)
from muascc.reporting.curves.curve import Curve, Point
from muascc.reporting.curves.rows import distinct, grouped, holds_names, numbers
from muascc.reporting.curves.sources import Source
from muascc.reporting.names import codec_name, curve_labels, is_condition
from muascc.storage.short_paths import with_distinct_short_paths

log = logging.getLogger(__name__)


def curves_of(source: Source, x_of: Mapping[str, str], keys: Sequence[str]) -> list[Curve]:
    """The source's curves, in the order of their first rows.

    Args:
        x_of: the x column for each column that is drawn.
        keys: the columns that tell curves apart.
    """
    x = next(iter(x_of.values()))
    name_column = source.name_column
    if name_column is None:
        name_column = next((key for key in keys if holds_names(source.rows, key)), None)
    rows = _with_short_paths(source.rows, [*keys, *x_of.values(), name_column])
    if source.is_user_defined:
        rows = rows.dropna(subset=list(x_of), how="all")
        _refuse_empty_keys(source, rows, keys)
    groups = grouped(rows, keys)
    if name_column:
        # Only a point that has a result names its scheme.
        groups = [group for group in groups if distinct(group, name_column)]
    if name_column == "codec" and not source.is_user_defined:
        groups = _without_other_arm(source, groups, x)

    settings = [group.iloc[0].to_dict() for group in groups]
    schemes = [_scheme(source, group, name_column, x) for group in groups]
    varying_keys = [key for key in keys if len({setting[key] for setting in settings}) > 1]
    other_keys = [key for key in varying_keys if key != name_column]
    labels = curve_labels(settings, schemes, other_keys)
    if source.is_user_defined:
        # Without a column of names, the first key says who competes.
        condition_keys = other_keys if name_column else other_keys[1:]
        lists_rivals = holds_names(rows, x) and not varying_keys
    else:
        condition_keys = [key for key in other_keys if is_condition(key)]
        lists_rivals = x == name_column or (holds_names(rows, x) and not is_condition(x))

    curves = []
    for group, setting, label in zip(groups, settings, labels, strict=True):
        for y, x in x_of.items():
            drawn = _drawn_rows(source, group, x, y)
            if drawn.empty:
                log.info("%s: %s has no values of %s", source.name, label, y)
                continue
            x_unit = unit_of(x, source)
            places = [place if isinstance(place, str) else place / x_unit for place in drawn[x]]
            values = zip(
                places, drawn[y] / unit_of(y, source), _intervals(source, drawn, y), strict=True
            )
            curve = Curve(
                label=label,
                points=[Point(place, float(value), *ends) for place, value, ends in values],
                column=y,
                quantity=title_of(y, source),
                higher_is_better=is_higher_better(y, source),
                source=source.name,
                conditions=tuple((key, setting[key]) for key in condition_keys),
                lists_rivals=lists_rivals,
                simulates=prediction_of(y, source),
                gaps=_gaps(source, group, x, y),
                x_intervals=_intervals(source, drawn, x),
            )
            curves.append(curve)
    if not curves:
        raise InputError(f"no row of {source.name} has both {x} and {' or '.join(x_of)}")
    return curves


def _with_short_paths(rows: pd.DataFrame, columns: Sequence[str | None]) -> pd.DataFrame:
    rows = rows.copy()
    for column in filter(None, dict.fromkeys(columns)):
        cells = with_distinct_short_paths(list(rows[column]))
        rows[column] = pd.Series(cells, rows.index, dtype=object)
    return rows


def _refuse_empty_keys(source: Source, rows: pd.DataFrame, keys: Sequence[str]) -> None:
    """The rows of several curves would be joined as one that has no name."""
    for key in keys:
        if rows[key].isna().any():
            raise InputError(
                f"{key} is empty in some rows of {source.name}; fill it in every row, "
                "or name other columns with --by"
            )


def _without_other_arm(source: Source, groups: list[pd.DataFrame], x: str) -> list[pd.DataFrame]:
    """Of a send's `--cross`, only one arm runs along x. The other is single points."""
    arm = [group for group in groups if len(group) > 1]
    if arm and len(arm) < len(groups):
        log.info("%s: left out the points of its cross that are not along %s", source.name, x)
    return arm or groups


def _scheme(source: Source, group: pd.DataFrame, name_column: str | None, x: str) -> str:
    if name_column is None or name_column == x:
        return source.name
    name = str(distinct(group, name_column)[0])
    if name_column != "codec":
        return name
    senders = distinct(group, "sender") if "sender" in group else []
    return codec_name(name, str(senders[0]) if len(senders) == 1 else None)


def _drawn_rows(source: Source, group: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """The rows that have both values, in the order in which a line joins them."""
    rows = group.dropna(subset=[x, y])
    _refuse_text(source, rows, y)
    # Two plans of a sweep can reach the same score, but not the same setting.
    is_setting = source.keys is None or x in source.keys or x == source.name_column
    repeated = rows[x][rows.duplicated(x)]
    if is_setting and len(repeated):
        raise InputError(
            f"{source.name} has several values of {y} at {x} = {repeated.iloc[0]} on one curve; "
            "name the columns that tell them apart with --by, or choose rows with --where"
        )
    rows = rows.drop_duplicates([x, y])
    if any(isinstance(place, str) for place in rows[x]):
        return rows
    return rows.sort_values(y, ascending=False).sort_values(x, kind="stable")


def _intervals(source: Source, rows: pd.DataFrame, column: str) -> list[tuple[float, float]]:
    """Each row's interval of `column`, which is NaN where it has none."""
    low = column_in(source, f"{column}_low")
    high = column_in(source, f"{column}_high")
    if low is None or high is None:
        return [(math.nan, math.nan)] * len(rows)
    _refuse_text(source, rows, low)
    _refuse_text(source, rows, high)
    return list(zip(numbers(rows, low), numbers(rows, high), strict=True))


def _gaps(source: Source, group: pd.DataFrame, x: str, y: str) -> list[float]:
    if source.is_user_defined:
        return []
    places = group[x][group[y].isna()].dropna()
    return [float(place) for place in places if not isinstance(place, str)]


def _refuse_text(source: Source, rows: pd.DataFrame, column: str) -> None:
    for cell in rows[column]:
        if isinstance(cell, str):
            raise InputError(
                f"{column} of {source.name} holds {cell!r:.40}; give only numbers in it"
            )
