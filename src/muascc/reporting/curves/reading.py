"""`read_curves`: from sources of results to the curves of a figure or a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from muascc.errors import InputError
from muascc.evaluation.comparable import why_unlike
from muascc.reporting.curves.columns import column_in, columns_in, no_column, title_of
from muascc.reporting.curves.curve import Curve, Curves
from muascc.reporting.curves.defaults import default_keys, default_x
from muascc.reporting.curves.filtering import filtered
from muascc.reporting.curves.grouping import curves_of
from muascc.reporting.curves.labelling import ordered, relabelled, with_source_names
from muascc.reporting.curves.rows import distinct, grouped
from muascc.reporting.curves.sources import Source, read_source
from muascc.reporting.names import made_distinct
from muascc.reporting.published import HELD_KEYS, published_rows
from muascc.simulation.send.settings import LinkRow

Names = str | Sequence[str] | None


def read_curves(
    sources: Any,
    y: Names = None,
    *,
    x: Names = None,
    by: Names = None,
    where: Mapping[str, Any] | None = None,
    order: Sequence[str | int] = (),
    labels: Sequence[str] = (),
    published: bool = False,
) -> Curves:
    """The curves of one or more results, for `draw_curves`, `save_figure` or `latex_table`.

    >>> rows = [{"snr_db": 1, "psnr_db": 27.5}, {"snr_db": 7, "psnr_db": 30.0}]
    >>> read_curves(rows, "psnr_db", labels=["Mine"]).curves[0].points[1].y
    30.0

    Args:
        sources: the out_dir of a sweep or of `muascc-send`, a CSV, a `Sweep`, rows by column, or a
            DataFrame; or a list of those.
        y: one or more columns. Each source gives those that it has, with the intervals in their
            `_low` and `_high` columns. By default, the weighted distortion or a send's metrics.
        x: by default, the swept number. Of several names, each source takes the one that it has.
            A source that has several of them takes one for each column of `y`, in order.
        by: the columns that tell curves apart; by default, the other swept keys.
        where: for some columns, the value or the values of the rows to keep.
        order: the curves that come first, by their labels or by their numbers from 1.
        labels: new ones, in that order: one for each curve, or one for all the columns of each.
        published: add other systems' published curves, if a source is Kodak at their setting.
    """
    where = where or {}
    headings = [name for names in (y, x, by) for name in _split(names, [])]
    tables = [read_source(given, [*headings, *where]) for given in _as_list(sources)]
    y_names = _split(y, tables)
    x_names = _split(x, tables)
    by_names = _split(by, tables)
    for name in [*y_names, *x_names, *by_names, *where]:
        if not any(column_in(source, name) for source in tables):
            raise no_column(name, tables)
    tables = _with_distinct_names([filtered(source, where) for source in tables])
    if not y_names:
        y_names = [name for source in tables for name in source.scores]
    if not x_names:
        x_names = [source.x for source in tables if source.x][:1]
    if not x_names:
        x_names = [default_x(tables[0], columns_in(tables[0], y_names))]

    curves: list[Curve] = []
    notes = []
    for source in tables:
        x_of = _x_of_each_y(source, x_names, y_names)
        keys = columns_in(source, by_names) or default_keys(source, x_of)
        curves += curves_of(source, x_of, keys)
        notes.append(_note(source, x_of, keys))
    x_column = columns_in(tables[0], x_names)[0]
    _refuse_mixed_x(curves, x_column)
    curves = with_source_names(curves)
    if published:
        published_curves = _published_curves(tables, y_names, x_column)
        for curve in published_curves:
            notes.append(f"{curve.label} is from {curve.source}, and was not rerun")
        curves += published_curves
    grounds = [source.measured_on.get(index) for source in tables for index in source.rows.index]
    return Curves(
        curves=relabelled(ordered(curves, order), labels),
        x=x_column,
        x_title=title_of(x_column, tables[0]),
        made_by=[source.made_by for source in tables if source.made_by],
        files=[source.file for source in tables if source.file],
        notes=list(dict.fromkeys(notes)),
        why_incomparable=why_unlike(grounds),
    )


def _as_list(sources: Any) -> Sequence[Any]:
    """A list of rows is one source."""
    is_list = isinstance(sources, list | tuple) and len(sources) > 0
    if is_list and not isinstance(sources[0], Mapping | LinkRow):
        return sources
    return [sources]


def _split(names: Names, sources: Sequence[Source]) -> list[str]:
    """Names are split at their commas, except one that is a column's as it stands."""
    if isinstance(names, str):
        names = [names]
    parts = []
    for text in names or ():
        if any(text in source.columns for source in sources):
            parts.append(text)
        else:
            parts += [part.strip() for part in text.split(",") if part.strip()]
    return parts


def _with_distinct_names(sources: Sequence[Source]) -> list[Source]:
    names = made_distinct([source.name for source in sources])
    return [replace(source, name=name) for source, name in zip(sources, names, strict=True)]


def _x_of_each_y(source: Source, x_names: Sequence[str], y_names: Sequence[str]) -> dict[str, str]:
    """The columns that the source gives, each with the column that it runs along."""
    if not y_names:
        raise InputError(
            f"name a column to show with --y; {source.name} has {', '.join(source.columns)}"
        )
    y_columns = columns_in(source, y_names)
    x_columns = columns_in(source, x_names)
    if not y_columns:
        raise InputError(f"{no_column(y_names[0], [source])} (--y takes several names)")
    if not x_columns:
        raise InputError(
            f"{no_column(x_names[0], [source])} (--x takes several names, one for each source)"
        )
    # The other names are for the other sources, as our columns never lie in pairs.
    if len(x_columns) == 1 or not source.is_user_defined:
        return dict.fromkeys(y_columns, x_columns[0])
    if len(x_columns) != len(y_columns):
        raise InputError(
            f"{source.name} has {' and '.join(x_columns)}; give one of them to --x, "
            "or one for each column of --y"
        )
    return dict(zip(y_columns, x_columns, strict=True))


def _note(source: Source, x_of: Mapping[str, str], keys: Sequence[str]) -> str:
    note = f"{source.name}: " + ", ".join(f"{y} along {x}" for y, x in x_of.items())
    if keys:
        note += f", with a curve for each {' and '.join(keys)}"
    return note


def _refuse_mixed_x(curves: Sequence[Curve], x: str) -> None:
    places = [point.x for curve in curves for point in curve.points]
    names = [place for place in places if isinstance(place, str)]
    if 0 < len(names) < len(places):
        raise InputError(f"{x} holds both numbers and text, such as {names[0]!r}; mend that cell")


def _published_curves(sources: Sequence[Source], y_names: Sequence[str], x: str) -> list[Curve]:
    curves = {}
    for source in sources:
        if source.published_on is None or x not in HELD_KEYS:
            continue
        lines = grouped(source.rows, [HELD_KEYS[x]])
        lines = [rows for rows in lines if len(distinct(rows, x)) > 1] or lines
        if len(lines) > 1:
            raise InputError(f"published curves hold at one {HELD_KEYS[x]}; choose it with --where")
        for y in columns_in(source, y_names):
            for rows in grouped(published_rows(source.published_on, lines[0], x, y), ["source"]):
                paper = replace(source, name=rows["source"].iloc[0], rows=rows, name_column="label")
                for curve in curves_of(paper, {y: x}, ["label"]):
                    curves[curve.label, y] = replace(curve, style="thin")
    if not curves:
        raise InputError(
            "no published curve fits. They are of psnr_db and ms_ssim_db on Kodak's 24 pictures, "
            "over white noise, with no --mode or --design-snr-db, at their own ratios and SNRs"
        )
    return list(curves.values())
