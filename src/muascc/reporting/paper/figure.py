"""Curves on any Axes, and as a file of an exact width with its numbers beside it."""

import difflib
import glob
import logging
import os
import re
import textwrap
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import count, pairwise
from math import isfinite, isnan, nan, prod
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator

from muascc import checks
from muascc.errors import InputError
from muascc.reporting.figures.looks import looks_for
from muascc.reporting.figures.style import Side, log_axis, paper_style, plain_number, rendered
from muascc.reporting.paper.curves import Curves
from muascc.storage import atomic
from muascc.storage.made_by import made_now
from muascc.storage.paths import user_path
from muascc.storage.run_folder import RunFolder
from muascc.storage.sheets import write_sheet

ENDINGS, SCALES = ("pdf", "svg", "png"), ("linear", "log")
INTERVALS, LEGENDS = ("bars", "bands", "none"), ("below", "inside", "none")
_POINTS, _DPI = 8, 600
_SIZED = ("font.size", "axes.labelsize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize")
_RC: Any = dict.fromkeys(_SIZED, _POINTS) | {
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "mathtext.fontset": "stix",
}
_MOST_TICKS = 7

log = logging.getLogger(__name__)


def draw_curves(
    curves: Curves,
    axes: Axes,
    *,
    xlabel: str | None = None,
    ylabel: str | None = None,
    xscale: str = "linear",
    yscale: str = "linear",
    xlim: Sequence[float] | None = None,
    ylim: Sequence[float] | None = None,
    intervals: str = "bars",
    legend: bool = True,
    math: bool = False,
) -> list[Line2D]:
    """Draw in your own style, unlike any line that `axes` has already. Returns the new lines.

    >>> from muascc.reporting import read_curves
    >>> curves = read_curves([{"snr_db": 1, "ber": 0.1}, {"snr_db": 7, "ber": 1e-4}], "ber")
    >>> len(draw_curves(curves, Figure().subplots(), yscale="log"))
    1

    Args:
        xscale, yscale: "linear" or "log".
        intervals: "bars", "bands" or "none".
        math: read $…$ in labels as Matplotlib's formulas. Without it, all text stays text.
    """
    checks.choice("intervals", intervals, INTERVALS)
    names = curves.xs if isinstance(curves.xs[0], str) else []
    looks, lines = looks_for([curve.scheme for curve in curves.curves], axes.lines), []
    for curve, label, look in zip(curves.curves, curves.legend, looks, strict=True):
        xs, ys, lows, highs = zip(*curve.points, strict=True)
        xs = tuple(map(names.index, xs)) if names else xs
        xs, ys = _showable(xs, "linear" if names else xscale), _showable(ys, yscale)
        style = look.style(linestyle="none") if names or len(xs) == 1 else look.style()
        if curve.is_published:
            style |= {"linewidth": 0.6, "markersize": 3, "markeredgewidth": 0.6}
        lines += axes.plot(xs, ys, label=label, **style)
        if intervals == "bands" and style["linestyle"] != "none":
            axes.fill_between(xs, lows, highs, color=look.colour, alpha=0.15, linewidth=0)
        elif intervals != "none":
            axes.vlines(xs, lows, highs, color=look.colour, linewidth=0.6)
    texts = [
        axes.set_xlabel(curves.x_title if xlabel is None else xlabel),
        axes.set_ylabel(_y_title(curves) if ylabel is None else ylabel),
    ]
    if names:
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
        texts += axes.get_xticklabels()
    else:
        _scale(axes, "x", xscale, curves.xs, xlim)
    _scale(axes, "y", yscale, [p.y for curve in curves.curves for p in curve.points], ylim)
    if legend:
        earlier = [each for each in axes.get_legend_handles_labels()[0] if each not in lines]
        texts += _legend(axes, [*earlier, *lines]).get_texts()
    for text in texts:
        text.set_parse_math(math)
    return lines


def _showable(values: Sequence[float], scale: str) -> tuple[float, ...]:
    return tuple(nan if scale == "log" and value <= 0 else value for value in values)


def _y_title(curves: Curves) -> str:
    """Sources may have their own names for one quantity, and then the first one's stands."""
    own = [curve for curve in curves.curves if curve.source == curves.curves[0].source]
    titles = ", ".join(dict.fromkeys(curve.quantity for curve in own))
    if len({curve.simulates or curve.quantity for curve in own}) > 1:
        log.info("%s share one axis; for a figure of each, give one column to --y", titles)
    return curves.only_metric or titles


def _scale(
    axes: Axes, side: Side, scale: str, values: Sequence[float], ends: Sequence[float] | None
) -> None:
    axis = axes.xaxis if side == "x" else axes.yaxis
    if checks.choice(f"{side}scale", scale, SCALES) == "log":
        if not (positive := [value for value in values if value > 0]) or min(ends or [1]) <= 0:
            raise InputError(f"a logarithmic {side} axis needs values above 0; make it linear")
        if hidden := len(values) - len(positive):
            log.warning(
                "%d value(s) of 0 or less cannot show on the logarithmic %s axis", hidden, side
            )
        log_axis(axes, side, ends or positive)
        gaps = [after / before for before, after in pairwise(positive)]
        if (
            side == "x"
            and not ends
            and 0 < len(gaps) < _MOST_TICKS
            and min(gaps) ** 12 > prod(gaps)
        ):
            axes.set_xticks(positive, [plain_number(float(f"{x:.3g}"), 0) for x in positive])
            axis.set_minor_locator(FixedLocator([]))
    elif side == "x" and not ends and all(value.is_integer() for value in values):
        steps = {after - before for before, after in pairwise(values)}
        is_even = len(steps) == 1 and len(values) <= _MOST_TICKS
        axis.set_major_locator(
            FixedLocator(values)
            if is_even
            else MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
        )
    if ends is not None:
        if len(ends) != 2 or not all(map(isfinite, ends)) or ends[0] == ends[1]:
            raise InputError(f"{side}lim is {list(ends)}; give two different numbers")
        axes.set(**{f"{side}lim": tuple(ends)})


def _legend(holder: Axes | Figure, handles: Sequence[Any], **keys: Any) -> Legend:
    # Matplotlib would drop a label that starts with an underscore, so labels go in afterwards.
    legend = holder.legend(handles, ["-"] * len(handles), handlelength=2.8, **keys)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
    return legend


def save_figure(
    curves: Curves,
    out: str | os.PathLike[str],
    width: float = 3.5,
    height: float | None = None,
    *,
    legend: str = "below",
    font: str | None = None,
    **drawing: Any,
) -> Path:
    """Write a PDF, SVG or PNG with text of 8 pt, and a CSV of its numbers, whose path is returned.

    A file of either name that was not written in this way, or was changed since, moves to earlier/.

    Args:
        width, height: of the file, in inches. By default its height fits the axes and the legend.
        legend: "below", "inside" or "none".
        font: an installed family, in place of STIX, which matches Times.
        drawing: as for `draw_curves`.
    """
    path = user_path(out)
    ending, numbers = path.suffix.lower()[1:], path.with_suffix(".csv") if path.name else path
    if ending not in ENDINGS:
        raise InputError(f"cannot write {path}; give a name that ends in .pdf, .svg or .png")
    if any(numbers.resolve() == file.resolve() for file in curves.files):
        raise InputError(f"the figure's numbers would replace {numbers}; give it another name")
    width = checks.number("the width in inches", width, 1, 20)
    height = None if height is None else checks.number("the height in inches", height, 0.8, 20)
    checks.choice("legend", legend, LEGENDS)
    about = "\n".join([made_now().line, *curves.made_by])
    # A user's own matplotlibrc must not change the sizes or the fonts.
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        warnings.filterwarnings("error", ".*axes sizes collapsed to zero")
        with paper_style(), mpl.rc_context(_RC | _font(font)):
            try:
                content = rendered(
                    _figure(curves, width, height, legend, drawing), ending, _DPI, about
                )
            except UserWarning as error:
                raise InputError("the text leaves the axes no room; give a larger size") from error
    with RunFolder(
        path.parent, [glob.escape(path.name), glob.escape(numbers.name)], "figure"
    ) as run_folder:
        run_folder.make_room()
        atomic.write_bytes(path, content)
        write_sheet(numbers, _numbers(curves))
    return numbers


def _font(family: str | None) -> dict[str, Any]:
    if family is None:
        return {}
    known = sorted(font_manager.get_font_names())
    if family not in known:
        near = difflib.get_close_matches(family, known, 3, 0)
        raise InputError(f"no font is named {family!r}; the nearest are {', '.join(near)}")
    return {"font.family": [family, "STIXGeneral", "DejaVu Sans"]}


def _figure(
    curves: Curves, width: float, height: float | None, legend: str, drawing: dict[str, Any]
) -> Figure:
    figure = Figure(figsize=(width, height or min(0.68 * width, 2.9)), layout="constrained")
    FigureCanvasAgg(figure)
    figure.get_layout_engine().set(w_pad=0.02, h_pad=0.02)  # type: ignore[union-attr, call-arg]
    axes = figure.subplots()
    lines = draw_curves(curves, axes, legend=legend == "inside", **drawing)
    is_math = bool(drawing.get("math"))
    given = [axes.get_xlabel(), axes.get_ylabel(), *curves.legend]
    _check_text(figure, given + [name for name in curves.xs if isinstance(name, str)], is_math)
    _wrap(axes.xaxis.label, width - 0.6)
    _wrap(axes.yaxis.label, figure.get_figheight() - 0.45)
    if legend == "below":
        below = _legend_below(figure, lines, is_math)
        if height is None:
            figure.set_figheight(figure.get_figheight() + _inches(below)[1])
    return figure


def _check_text(figure: Figure, texts: Sequence[str], is_math: bool) -> None:
    for text in texts if is_math else ():
        try:
            Text(text=text, figure=figure, parse_math=True).get_window_extent()
        except ValueError as error:
            raise InputError(
                f"cannot set {text!r} as a formula; mend it, or leave --math out"
            ) from error
    files = map(
        font_manager.findfont,
        (FontProperties(family=[name]) for name in mpl.rcParams["font.family"]),
    )
    drawable = {code for file in files for code in font_manager.get_font(file).get_charmap()}
    if missing := sorted({sign for sign in "".join(texts) if ord(sign) not in drawable} - {"\n"}):
        log.warning(
            "the font has no %s, which show as boxes; choose another with --font", " ".join(missing)
        )


def _legend_below(figure: Figure, lines: Sequence[Line2D], is_math: bool) -> Legend:
    """In as many columns as fit."""
    width, rows = figure.get_figwidth(), range(1, len(lines) + 1)
    keys = {"frameon": False, "columnspacing": 1.0, "labelspacing": 0.25, "borderpad": 0.3}
    for columns in sorted({-(-len(lines) // each) for each in rows}, reverse=True):
        legend = _legend(figure, lines, loc="outside lower center", ncols=columns, **keys)
        for text in legend.get_texts():
            text.set_parse_math(is_math)
            _wrap(text, width - 0.55)
        if columns == 1 or _inches(legend)[0] <= width - 0.05:
            break
        legend.remove()
    return legend


def _wrap(text: Text, inches: float) -> None:
    """Break it into lines that fit, unless it holds a formula."""
    whole, along = text.get_text(), int(text.get_rotation() == 90)
    if text.get_parse_math() and "$" in whole:
        return
    for letters in range(len(whole) - 1, 4, -2):
        if _inches(text)[along] <= inches:
            return
        text.set_text(textwrap.fill(whole, letters))


def _inches(artist: Any) -> tuple[float, float]:
    box = artist.get_window_extent()
    return box.width / artist.figure.dpi, box.height / artist.figure.dpi


def _numbers(curves: Curves) -> list[dict[str, object]]:
    """A row for each x, and a column for each curve, under names that pgfplots can take."""
    x, *names = _plain_names([curves.x, *curves.legend])
    rows: dict[tuple[int, int], dict[str, object]] = {}
    columns, places = [x], {value: place for place, value in enumerate(curves.xs)}
    for curve, name in zip(curves.curves, names, strict=True):
        has_interval = not all(isnan(point.low) for point in curve.points)
        own, seen = (
            [name, f"{name}_low", f"{name}_high"][: 3 if has_interval else 1],
            Counter[Any](),
        )
        columns += own
        for at, *values in curve.points:
            seen[at] += 1
            rows.setdefault((places[at], seen[at]), {x: at}).update(zip(own, values, strict=False))
    return [{name: rows[key].get(name, "nan") for name in columns} for key in sorted(rows)]


def _plain_names(labels: Sequence[str]) -> list[str]:
    names: list[str] = []
    for label in labels:
        signs = label.replace("−", "m").replace("+ ", "").replace("+", "p")
        letters = unicodedata.normalize("NFKD", signs).encode("ascii", "ignore").decode()
        name = stem = re.sub(r"\W+", "_", letters).strip("_") or "curve"
        taken = {each + end for each in names for end in ("", "_low", "_high")}
        for number in count(2):
            if taken.isdisjoint({name, f"{name}_low", f"{name}_high"}):
                break
            name = f"{stem}_{number}"
        names.append(name)
    return names
