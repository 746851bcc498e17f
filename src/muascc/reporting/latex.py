"""Curves as a booktabs table, with the best values in bold."""

import logging
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

from muascc.errors import InputError
from muascc.reporting.curves.curve import Curve, Curves, Point
from muascc.reporting.curves.rows import letters
from muascc.storage.made_by import made_now
from muascc.validation import OneOf, Whole

_SIGNS = {sign: f"\\{sign}" for sign in "{}$&#%_"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After the end of a row, LaTeX would take these for options of it.
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
}
_GREEK = re.compile(
    r"GREEK (?:SMALL LETTER (?!OMICRON|FINAL)(\w+)"
    r"|CAPITAL LETTER (GAMMA|DELTA|THETA|LAMDA|XI|PI|SIGMA|PHI|PSI|OMEGA))"
)
_PDFLATEX = re.compile("[ -\u017f–—‘’“”…→]")
_SIGNIFICANT = 4
_DIRECTIONS = ("max", "min", "none")
# Of a value: its curve's label, and its x.
_Place = tuple[str, float | str]

log = logging.getLogger(__name__)


def latex_table(
    curves: Curves,
    *,
    best: str | Mapping[str, str] | None = None,
    digits: int | None = None,
    transpose: bool = False,
    intervals: bool = False,
) -> str:
    r"""A `tabular` with a row for each curve and a column for each x. It needs booktabs.

    The best value is bold among rivals: the curves of one quantity, at one x and under the same
    conditions. Values that are equal as they are printed are all bold.

    >>> from muascc.reporting import read_curves
    >>> rows = [{"codec": c, "snr_db": 1, "psnr_db": db} for c, db in (("A&B", 27.5), ("C", 26))]
    >>> print(latex_table(read_curves(rows, "psnr_db", x="snr_db")).splitlines()[-4])
    A\&B & \textbf{27.50} \\

    Args:
        best: "max" or "min", for the columns whose direction is not known, or "none" for no bold.
            A mapping gives one of those for each column that it names.
        digits: after the decimal point; by default, for four significant ones.
        transpose: a row for each x, and a column for each curve.
        intervals: print each value's interval after it.
    """
    if digits is not None:
        Whole(0, 12).check("digits", digits)
    directions = _directions(curves, best)
    if curves.why_incomparable:
        log.warning("nothing is bold, as these cannot be compared: %s", curves.why_incomparable)
        directions = dict.fromkeys(directions, "none")
    cells = {}
    for quantity in curves.quantities:
        cells[quantity] = _cells(curves, quantity, directions[quantity], digits, intervals)

    x_title = "" if isinstance(curves.xs[0], str) else escaped(curves.x_title)
    if transpose:
        rows = curves.xs
        columns = curves.labels
        top = [x_title]
        headings = [""]
    else:
        rows = curves.labels
        columns = curves.xs
        top = [""]
        headings = [x_title]
    rules = []
    for quantity in curves.quantities:
        top.append(rf"\multicolumn{{{len(columns)}}}{{c}}{{{escaped(quantity)}}}")
        rules.append(rf"\cmidrule(lr){{{len(headings) + 1}-{len(headings) + len(columns)}}}")
        headings += map(_heading, columns)
    body = []
    for row in rows:
        places = [(column, row) if transpose else (row, column) for column in columns]
        values = [cells[quantity].get(place, "--") for quantity in cells for place in places]
        body.append(_line([_heading(row), *values]))
    lines = [f"% {line}" for line in [made_now().line, *curves.made_by]]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}", r"\toprule"]
    lines += [_line(top), " ".join(rules), _line(headings), r"\midrule"]
    lines += [*body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines)


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _directions(curves: Curves, best: str | Mapping[str, str] | None) -> dict[str, str | None]:
    """For each quantity, "max", "min" or "none"; None if that is neither known nor stated."""
    directions: dict[str, str | None] = dict.fromkeys(curves.quantities)
    for curve in curves.curves:
        if curve.higher_is_better is not None:
            directions[curve.quantity] = "max" if curve.higher_is_better else "min"
    if isinstance(best, Mapping):
        for column, direction in best.items():
            named = [curve for curve in curves.curves if letters(curve.column) == letters(column)]
            if not named:
                raise InputError(f"--best names {column!r}, which is not a column of --y")
            directions[named[0].quantity] = OneOf(_DIRECTIONS).check("best", direction)
    elif best == "none":
        directions = dict.fromkeys(directions, "none")
    elif best is not None:
        OneOf(_DIRECTIONS).check("best", best)
        if not {None, best} & set(directions.values()):
            raise InputError(
                f"--best {best} is for columns of unknown direction, and there is none; "
                f"leave it out, or name the column, as in --best {curves.curves[0].column}={best}"
            )
        directions = {quantity: direction or best for quantity, direction in directions.items()}
    return directions


def _cells(
    curves: Curves, quantity: str, direction: str | None, digits: int | None, intervals: bool
) -> dict[_Place, str]:
    """The cells of one quantity."""
    members = [curve for curve in curves.curves if curve.quantity == quantity]
    largest = max(abs(point.y) for curve in members for point in curve.points) or 1
    usual_digits = max(_SIGNIFICANT - 1 - math.floor(math.log10(largest)), 0)

    def printed(value: float) -> str:
        if digits is not None:
            return f"{value:.{digits}f}"
        if 0 < abs(value) < max(10.0 ** (1 - usual_digits), 1e-4):
            return f"{value:.1e}"
        return f"{value:.{usual_digits}f}"

    contests: dict[object, dict[_Place, Point]] = {}
    for curve in members:
        if len({point.x for point in curve.points}) < len(curve.points):
            raise InputError(f"{curve.label} has two values at one x; make x a swept key")
        for point in curve.points:
            rivals = contests.setdefault(_contest(curve, point), {})
            rivals[curve.label, point.x] = point
    cells = {}
    for rivals in contests.values():
        winning = None
        if len(rivals) > 1 and direction != "none":
            if direction is None:
                raise InputError(
                    f"say whether more {quantity} is better, with --best max, min or none"
                )
            pick = max if direction == "max" else min
            winning = pick(float(printed(point.y)) for point in rivals.values())
        for place, point in rivals.items():
            cells[place] = _number(printed(point.y), float(printed(point.y)) == winning)
            if intervals and not math.isnan(point.low + point.high):
                below = printed(point.y - point.low)
                above = printed(point.high - point.y)
                cells[place] += _interval(below, above)
    return cells


def _contest(curve: Curve, point: Point) -> object:
    """What a value shares with its rivals. Where x names schemes, they lie along one curve."""
    if curve.lists_rivals:
        return curve.conditions
    return curve.conditions, point.x


def _interval(below: str, above: str) -> str:
    if below == above:
        return rf" $\pm$ {_number(above)}"
    return rf"${{}}^{{+{_number(above).strip('$')}}}_{{-{_number(below).strip('$')}}}$"


def _number(text: str, is_bold: bool = False) -> str:
    digits, _, power = text.partition("e")
    if not power and not digits.startswith("-"):
        return rf"\textbf{{{digits}}}" if is_bold else digits
    formula = rf"${digits}\times10^{{{int(power)}}}$" if power else f"${digits}$"
    return rf"\textbf{{\boldmath{formula}}}" if is_bold else formula


def _heading(value: float | str) -> str:
    if isinstance(value, str):
        return escaped(value)
    return _number(f"{value:.0f}" if value.is_integer() else f"{value:.4g}")


def escaped(text: str) -> str:
    """`text` as LaTeX that prints it, and runs nothing."""
    signs = (
        sign for sign in unicodedata.normalize("NFC", " ".join(text.split())) if sign.isprintable()
    )
    # Pairs of these would be set as a dash, a quotation mark, or an inverted mark.
    return re.sub(r"([-`',!?])(?=[-`',])", r"\1{}", "".join(map(_sign, signs)))


def _sign(sign: str) -> str:
    if sign in _SIGNS:
        return _SIGNS[sign]
    greek = _GREEK.fullmatch(unicodedata.name(sign, ""))
    if greek:
        name = (greek[1] or greek[2]).lower().replace("lamda", "lambda")
        return f"$\\{name if greek[1] else name.title()}$"
    if not _PDFLATEX.fullmatch(sign):
        log.warning("pdfLaTeX cannot set %s; use XeLaTeX or LuaLaTeX, or give --labels", sign)
    return sign
