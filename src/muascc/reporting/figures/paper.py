"""`save_figure`: curves as a file of an exact width, with their numbers beside it."""

import difflib
import glob
import os
import re
import unicodedata
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

from muascc.errors import InputError
from muascc.reporting.curves.curve import Curves
from muascc.reporting.figures.drawing import draw_curves
from muascc.reporting.figures.fonts import add_fallback_fonts
from muascc.reporting.figures.style import add_legend, paper_style, rendered, wrap
from muascc.storage import atomic
from muascc.storage.made_by import made_now
from muascc.storage.paths import user_path
from muascc.storage.run_folder import RunFolder
from muascc.storage.sheets import write_sheet
from muascc.validation import Number, OneOf

ENDINGS = ("pdf", "svg", "png")
LEGENDS = ("below", "inside", "none")
_POINTS = 8
_DPI = 600
_INTERVAL_ENDS = ("", "_low", "_high")
_SIZED = ("font.size", "axes.labelsize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize")
_RC: Any = dict.fromkeys(_SIZED, _POINTS) | {
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "mathtext.fontset": "stix",
}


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
    ending = path.suffix.lower()[1:]
    if ending not in ENDINGS:
        raise InputError(f"cannot write {path}; give a name that ends in .pdf, .svg or .png")
    numbers = path.with_suffix(".csv")
    if any(numbers.resolve() == file.resolve() for file in curves.files):
        raise InputError(f"the figure's numbers would replace {numbers}; give it another name")
    width = Number(1, 20).check("the width in inches", width)
    if height is not None:
        height = Number(0.8, 20).check("the height in inches", height)
    OneOf(LEGENDS).check("legend", legend)
    about = "\n".join([made_now().line, *curves.made_by])
    # A user's own matplotlibrc must not change the sizes or the fonts.
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        warnings.filterwarnings("error", ".*axes sizes collapsed to zero")
        with paper_style(), mpl.rc_context(_RC | _font(font)):
            try:
                figure = _figure(curves, width, height, legend, drawing)
                content = rendered(figure, ending, _DPI, about)
            except UserWarning as error:
                raise InputError("the text leaves the axes no room; give a larger size") from error
    outputs = [glob.escape(path.name), glob.escape(numbers.name)]
    with RunFolder(path.parent, outputs, "figure") as run_folder:
        run_folder.make_room()
        atomic.write_bytes(path, content)
        write_sheet(numbers, _numbers(curves))
    return numbers


def _font(family: str | None) -> dict[str, Any]:
    if family is None:
        return {}
    installed = sorted(font_manager.get_font_names())
    if family not in installed:
        nearest = difflib.get_close_matches(family, installed, 3, 0)
        raise InputError(f"no font is named {family!r}; the nearest are {', '.join(nearest)}")
    return {"font.family": [family, "STIXGeneral", "DejaVu Sans"]}


def _figure(
    curves: Curves, width: float, height: float | None, legend: str, drawing: dict[str, Any]
) -> Figure:
    layout = ConstrainedLayoutEngine(w_pad=0.02, h_pad=0.02)
    figure = Figure(figsize=(width, height or min(0.68 * width, 2.9)), layout=layout)
    FigureCanvasAgg(figure)
    axes = figure.subplots()
    lines = draw_curves(curves, axes, legend=legend == "inside", **drawing)
    has_math = bool(drawing.get("math"))
    if has_math:
        names = [x for x in curves.xs if isinstance(x, str)]
        _check_formulas(figure, [axes.get_xlabel(), axes.get_ylabel(), *curves.legend, *names])
    # The fonts come first, since they decide how wide a text is.
    add_fallback_fonts(figure)
    wrap(axes.xaxis.label, width - 0.6)
    wrap(axes.yaxis.label, figure.get_figheight() - 0.45)
    if legend == "below":
        add_legend(figure, lines, math=has_math, grow=height is None)
    missing = add_fallback_fonts(figure)
    if missing:
        raise InputError(
            f"cannot draw {missing}; install a font that has them, or change the labels. "
            "Beside a formula, that font must be named with --font"
        )
    return figure


def _check_formulas(figure: Figure, texts: Sequence[str]) -> None:
    for text in texts:
        try:
            Text(text=text, figure=figure, parse_math=True).get_window_extent()
        except ValueError as error:
            raise InputError(
                f"cannot set {text!r} as a formula; mend it, or leave --math out"
            ) from error


def _numbers(curves: Curves) -> list[dict[Any, object]]:
    """A row for each x, and a column for each curve, under names that pgfplots can take."""
    x_name, *names = _plain_names([curves.x, *curves.legend])
    tables = []
    for curve, name in zip(curves.curves, names, strict=True):
        columns = [x_name, *(name + end for end in _INTERVAL_ENDS)]
        table = pd.DataFrame(curve.points, columns=columns).dropna(axis=1, how="all")
        # Where x is a score, a curve may meet it twice, and each time has a row.
        tables.append(table.set_index([x_name, table.groupby(x_name).cumcount()]))
    rows = pd.concat(tables, axis=1, sort=True).droplevel(1).loc[curves.xs].reset_index()
    return rows.astype(object).where(rows.notna(), "nan").to_dict("records")


def _plain_names(labels: Sequence[str]) -> list[str]:
    names = []
    taken: set[str] = set()
    for label in labels:
        spelled = label.replace("−", "m").replace("+ ", "").replace("+", "p")
        in_ascii = unicodedata.normalize("NFKD", spelled).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W+", "_", in_ascii).strip("_") or "curve"
        name = stem
        number = 1
        while any(name + end in taken for end in _INTERVAL_ENDS):
            number += 1
            name = f"{stem}_{number}"
        names.append(name)
        taken.update(name + end for end in _INTERVAL_ENDS)
    return names
