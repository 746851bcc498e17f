"""Choosing curves from results: which columns, which rows, and under which names."""

import logging
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from muascc.errors import InputError
from muascc.evaluation.results import Cell
from muascc.evaluation.store.sweep_folder import Sweep
from muascc.reporting.paper.columns import (
    column_in,
    is_higher_better,
    no_column,
    prediction_of,
    title_of,
)
from muascc.reporting.paper.sources import Source, read_source
from muascc.reporting.published import published_near
from muascc.reporting.series import codec_name, is_condition, series_labels
from muascc.storage.short_paths import rows_with_short_paths

Names = str | Sequence[str] | None
_Rows = list[Mapping[str, Cell]]

log = logging.getLogger(__name__)


class Point(NamedTuple):
    """`low` and `high` are the ends of its interval, or NaN."""

    x: float | str
    y: float
    low: float = math.nan
    high: float = math.nan


@dataclass(frozen=True)
class Curve:
    """One column along x.

    Attributes:
        label: in a legend or a table.
        scheme: whose look it has.
        quantity, higher_is_better: its column's title, and its direction where that is known.
        conditions: the settings that a rival must share to be compared with it.
        source: the name of its folder or file.
        simulates: the quantity that predicts it, if it is simulated.
    """

    label: str
    points: Sequence[Point]
    scheme: str
    quantity: str
    higher_is_better: bool | None
    source: str
    conditions: tuple[tuple[str, Cell], ...] = ()
    is_published: bool = False
    simulates: str | None = None


@dataclass(frozen=True)
class Curves:
    """What a figure or a table shows.

    Attributes:
        x, x_title: the column along the x axis, and its title.
        made_by: the version, the commit and the command behind each source that names them.
        files: those that were read.
    """

    curves: Sequence[Curve]
    x: str
    x_title: str
    made_by: Sequence[str] = ()
    files: Sequence[Path] = ()

    @property
    def quantities(self) -> list[str]:
        return list(dict.fromkeys(curve.quantity for curve in self.curves))

    @property
    def xs(self) -> list[Any]:
        """Each value of x once: numbers rising, and names as they come."""
        found = list(dict.fromkeys(point.x for curve in self.curves for point in curve.points))
        return found if isinstance(found[0], str) else sorted(found)

    @property
    def legend(self) -> list[str]:
        """Each curve's label, with its quantity where that alone tells it from another."""
        counts, legend = Counter(curve.label for curve in self.curves), []
        for curve in self.curves:
            kind = "Simulated" if curve.simulates else "Predicted"
            told = kind if self.only_metric else curve.quantity
            both = f"{curve.label}: {told}" if len(counts) > 1 else told
            legend.append(curve.label if counts[curve.label] == 1 else both)
        return legend

    @property
    def only_metric(self) -> str | None:
        """Its title, if the curves are one metric's predictions and simulations."""
        first, *others = {curve.simulates or curve.quantity for curve in self.curves}
        return first if not others and len(self.quantities) > 1 else None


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
        x: by default, the swept number. Of several names, each source takes the first that it has.
        by: the columns that tell curves apart; by default, the other swept keys.
        where: for some columns, the value or the values of the rows to keep.
        order: the curves that come first, by their labels or by their numbers from 1.
        labels: new ones, in that order: one for each curve, or one for all the columns of each.
        published: add other systems' published curves, if a source is Kodak at their setting.
    """
    found = [read_source(each) for each in _listed_sources(sources)]
    wanted = [_names(given, found) for given in (y, x, by)]
    for name in [*wanted[0], *wanted[1], *wanted[2], *(where or ())]:
        if not any(column_in(source, name) for source in found):
            raise no_column(name, found)
    found = _told_apart([_kept(source, where or {}) for source in found])
    found = [replace(source, rows=rows_with_short_paths(source.rows)) for source in found]
    ys = wanted[0] or list(dict.fromkeys(name for source in found for name in source.scores))
    xs = wanted[1] or [next(filter(None, (s.x for s in found)), None) or _own_x(found[0], ys)]
    curves = [curve for source in found for curve in _curves_of(source, ys, xs, wanted[2])]
    across = _x_of(found[0], xs)
    if len({isinstance(point.x, str) for curve in curves for point in curve.points}) > 1:
        odd = next(p.x for curve in curves for p in curve.points if isinstance(p.x, str))
        raise InputError(f"{across} holds both numbers and text, such as {odd!r}; mend that cell")
    curves = _with_sources(curves) + (_published(found, ys, across) if published else [])
    return Curves(
        _relabelled(_ordered(curves, order), labels),
        across,
        title_of(across, found[0]),
        [source.made_by for source in found if source.made_by],
        [source.file for source in found if source.file],
    )


def _listed_sources(given: Any) -> Sequence[Any]:
    is_one = isinstance(given, str | os.PathLike | Sweep) or not isinstance(given, list | tuple)
    return [given] if is_one or not given or isinstance(given[0], Mapping) else given


def _names(given: Names, sources: Sequence[Source]) -> list[str]:
    """Names are split at their commas, but for one that is a column's as it stands."""
    names = []
    for text in [given] if isinstance(given, str) else given or ():
        is_whole = any(text in source.columns for source in sources)
        names += [text] if is_whole else [part.strip() for part in text.split(",") if part.strip()]
    return list(dict.fromkeys(names))


def _kept(source: Source, where: Mapping[str, Any]) -> Source:
    for name, wanted in where.items():
        if (column := column_in(source, name)) is None:
            log.info("%s has no column %s, so all of its rows are kept", source.name, name)
            continue
        held, kept = source.values(column), []
        if isinstance(wanted, str) and wanted not in held:
            wanted = wanted.split(",")
        for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
            if not (found := [cell for cell in held if _is_same(cell, value)]):
                log.warning("%s has no row with %s=%s", source.name, column, value)
            kept += found
        if not kept:
            listed = ", ".join(map(str, held[:20]))
            raise InputError(f"no row of {source.name} is left; its {column} is one of {listed}")
        source = replace(source, rows=[row for row in source.rows if row.get(column) in kept])
    return source


def _is_same(cell: Cell, value: object) -> bool:
    if isinstance(cell, int | float):
        with suppress(ValueError, ZeroDivisionError):
            number = float(Fraction(str(value).strip().replace("−", "-")))
            return math.isclose(cell, number, rel_tol=1e-3)
    return str(cell) == str(value).strip()


def _told_apart(sources: Sequence[Source]) -> list[Source]:
    counts = Counter(source.name for source in sources)
    return [
        replace(source, name=f"{source.name} ({number})") if counts[source.name] > 1 else source
        for number, source in enumerate(sources, 1)
    ]


def _own_x(source: Source, ys: Sequence[str]) -> str:
    """The scheme, where no number was swept; in a CSV, the first column of numbers that vary."""
    if source.naming:
        return source.naming
    drawn = {column_in(source, name) for name in ys}
    free = [name for name in source.columns if name not in drawn and len(source.values(name)) > 1]
    # A column with no heading is the index that pandas writes.
    free.sort(key=lambda name: (_is_text(source, name), name.startswith("column_")))
    if not free:
        raise InputError(f"{source.name} has no other column that varies; name one with --x")
    return free[0]


def _is_text(source: Source, column: str) -> bool:
    return not any(isinstance(value, int | float) for value in source.values(column))


def _x_of(source: Source, xs: Sequence[str]) -> str:
    if found := next(filter(None, (column_in(source, name) for name in xs)), None):
        return found
    raise InputError(f"{no_column(xs[0], [source])} (--x takes several names, one for each source)")


def _curves_of(
    source: Source, ys: Sequence[str], xs: Sequence[str], by: Sequence[str]
) -> list[Curve]:
    if not ys:
        raise InputError(
            f"name a column to show with --y; {source.name} has {', '.join(source.columns)}"
        )
    columns = list(dict.fromkeys(filter(None, (column_in(source, name) for name in ys))))
    if not columns:
        raise InputError(f"{no_column(ys[0], [source])} (--y takes several names)")
    x = _x_of(source, xs)
    keys = list(filter(None, (column_in(source, name) for name in by))) or _keys(source, x, columns)
    groups = _grouped(source.rows, keys)
    if source.naming == "codec" and max(map(len, groups)) > 1 and min(map(len, groups)) == 1:
        log.info(
            "%s: left out the points of its cross that lie on no curve along %s", source.name, x
        )
        groups = [rows for rows in groups if len(rows) > 1]
    if not (by or source.keys is None):
        keys = [key for key in keys if len({rows[0].get(key) for rows in groups}) > 1]
    schemes, labels = _names_of(source, groups, keys, x)
    curves = []
    for rows, scheme, label in zip(groups, schemes, labels, strict=True):
        terms = [key for key in keys if is_condition(key) and key != source.naming]
        conditions = tuple((key, rows[0].get(key)) for key in terms if source.keys is not None)
        for column in columns:
            if points := _points(source, rows, x, column):
                about = title_of(column, source), is_higher_better(column, source)
                curve = Curve(label, points, scheme, *about, source.name, conditions)
                curves.append(replace(curve, simulates=prediction_of(column, source)))
            else:
                log.info("%s: %s has no values of %s", source.name, label, column)
    if not curves:
        raise InputError(f"no row of {source.name} has both {x} and {' or '.join(columns)}")
    split = f", one for each {' and '.join(keys)}" if keys else ""
    log.info(
        "%s: %d curve(s) of %s along %s%s", source.name, len(curves), ", ".join(columns), x, split
    )
    return curves


def _keys(source: Source, x: str, columns: Sequence[str]) -> list[str]:
    """The other swept keys. In a CSV, a column of names, and whichever others make x unique."""
    if source.keys is not None:
        if x == source.naming and source.x is None:
            return [key for key in source.keys if is_condition(key) and key != x]
        along = x if x in source.keys else source.x
        return [key for key in source.keys if key != along]
    others = [name for name in source.columns if name not in (x, *columns)]
    texts = [name for name in others if _is_text(source, name) and any(source.values(name))]
    repeated = [name for name in others if len(source.values(name)) < max(len(source.rows), 2)]
    keys = [name for name in texts if name in repeated][:1]
    for name in [*sorted(repeated, key=lambda name: name not in texts), *texts[:1]]:
        if len(_grouped(source.rows, [x, *keys, name])) > len(_grouped(source.rows, [x, *keys])):
            keys.append(name)
    return keys


def _grouped(rows: Sequence[Mapping[str, Cell]], keys: Sequence[str]) -> list[_Rows]:
    groups: dict[tuple[Cell, ...], _Rows] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(key) for key in keys), []).append(row)
    return list(groups.values())


def _names_of(
    source: Source, groups: Sequence[_Rows], keys: Sequence[str], x: str
) -> tuple[list[str], list[str]]:
    """Each group's scheme, and its label."""
    naming = source.naming or next((key for key in keys if _is_text(source, key)), None)
    schemes = [source.name] * len(groups)
    if naming is not None and naming != x:
        schemes = [str(rows[0].get(naming) or source.name) for rows in groups]
    if naming == "codec":
        schemes = list(map(codec_name, schemes))
    others = [key for key in keys if key != naming]
    return schemes, series_labels([rows[0] for rows in groups], schemes, others)


def _points(source: Source, rows: _Rows, x: str, column: str) -> list[Point]:
    ends = [column, *(column_in(source, f"{column}_{end}") for end in ("low", "high"))]
    points = []
    for row in rows:
        if (place := row.get(x)) is None or row.get(column) is None:
            continue
        values = [row.get(name or "") for name in ends]
        if text := next((value for value in values if isinstance(value, str)), None):
            raise InputError(
                f"{column} of {source.name} holds {text!r:.40}; give only numbers in it"
            )
        numbers = (math.nan if value is None else float(value) for value in values)
        points.append(Point(place if isinstance(place, str) else float(place), *numbers))
    # Two plans of a sweep can reach the same score, but not the same setting.
    is_set = source.keys is None or x in source.keys or x == source.naming
    if is_set and (
        twice := [at for at, count in Counter(p.x for p in points).items() if count > 1]
    ):
        raise InputError(
            f"{source.name} has several values of {column} at {x} = {twice[0]} on one curve; name "
            "the columns that tell them apart with --by, or choose rows with --where"
        )
    points = list(dict.fromkeys(points))
    return (
        points if any(isinstance(p.x, str) for p in points) else sorted(points, key=lambda p: p.x)
    )


def _with_sources(curves: Sequence[Curve]) -> list[Curve]:
    """A label that two sources have gets each one's name."""
    sources: dict[str, set[str]] = {}
    for curve in curves:
        sources.setdefault(curve.label, set()).add(curve.source)
    return [
        replace(c, label=f"{c.label} ({c.source})") if len(sources[c.label]) > 1 else c
        for c in curves
    ]


def _published(sources: Sequence[Source], ys: Sequence[str], x: str) -> list[Curve]:
    held_key = {"snr_db": "bandwidth_ratio", "bandwidth_ratio": "snr_db"}.get(x, "")
    curves = {}
    for source in (each for each in sources if each.published_on and held_key):
        lines = _grouped(source.rows, [held_key])
        lines = [rows for rows in lines if len({row[x] for row in rows}) > 1] or lines
        if len(lines) > 1:
            raise InputError(f"published curves hold at one {held_key}; choose it with --where")
        held, reached = float(lines[0][0][held_key] or 0), [float(row[x] or 0) for row in lines[0]]
        for column in filter(None, (column_in(source, name) for name in ys)):
            for each in published_near(str(source.published_on), column, x, held, reached):
                log.info("%s is from %s, and was not rerun", each.system, each.source)
                points, title = [Point(*point) for point in each.points], title_of(column, source)
                curve = Curve(each.label, points, each.label, title, True, each.source, (), True)
                curves[each.label, column] = curve
    if not curves:
        raise InputError(
            "no published curve fits. They are of psnr_db and ms_ssim_db on Kodak's 24 pictures, "
            "over white noise, with no --mode or --design-snr-db, at their own ratios and SNRs"
        )
    return list(curves.values())


def _ordered(curves: Sequence[Curve], order: Sequence[str | int]) -> list[Curve]:
    labels, first = list(dict.fromkeys(curve.label for curve in curves)), []
    for name in map(str, order):
        parts = [name] if name in labels or codec_name(name) in labels else name.split(",")
        for part in (codec_name(each.strip()) for each in parts):
            if part not in labels and not (part.isdecimal() and 1 <= int(part) <= len(labels)):
                raise InputError(
                    f"--order has {name!r}, which is no curve. They are {_numbered(labels)}"
                )
            first.append(part if part in labels else labels[int(part) - 1])
    return sorted(curves, key=lambda curve: [*first, *labels].index(curve.label))


def _relabelled(curves: Sequence[Curve], given: Sequence[str]) -> Sequence[Curve]:
    labels = list(dict.fromkeys(curve.label for curve in curves))
    given = [given] if isinstance(given, str) else given
    if len(given) == 1 and len(labels) > 1:
        given = [part.strip() for part in given[0].split(",")]
    if not given:
        return curves
    if len(given) == len(set(given)) == len(curves) > len(labels):
        return [replace(curve, label=str(new)) for curve, new in zip(curves, given, strict=True)]
    if not len(given) == len(set(given)) == len(labels):
        raise InputError(
            f"--labels needs a different label for each curve. They are {_numbered(labels)}"
        )
    return [replace(curve, label=str(given[labels.index(curve.label)])) for curve in curves]


def _numbered(labels: Sequence[str]) -> str:
    return "; ".join(f"{number}: {label}" for number, label in enumerate(labels, 1))
