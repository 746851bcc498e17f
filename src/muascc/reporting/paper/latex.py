"""Curves as a booktabs table, with the best values in bold."""

import logging
import math
import re
import unicodedata
from collections.abc import Sequence

from muascc import checks
from muascc.errors import InputError
from muascc.reporting.paper.curves import Curve, Curves
from muascc.storage.made_by import made_now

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
# Of a value: its quantity, its curve's label, and its x.
_Place = tuple[str, str, float | str]

log = logging.getLogger(__name__)


def latex_table(
    curves: Curves, *, best: str | None = None, digits: int | None = None, transpose: bool = False
) -> str:
    r"""A `tabular` with a row for each curve and a column for each x. It needs booktabs.

    The best is bold among the curves of one x, one quantity and the same conditions; on a single
    curve, along it. Values that are equal as they are printed are all bold.

    >>> from muascc.reporting import read_curves
    >>> rows = [{"codec": c, "snr_db": 1, "psnr_db": db} for c, db in (("A&B", 27.5), ("C", 26))]
    >>> print(latex_table(read_curves(rows, "psnr_db", x="snr_db")).splitlines()[-4])
    A\&B & \textbf{27.50} \\

    Args:
        best: "max", "min" or "none", for columns whose direction is not known.
        digits: after the decimal point; by default, for four significant ones.
        transpose: a row for each x, and a column for each curve.
    """
    if best is not None:
        checks.choice("best", best, ("max", "min", "none"))
    if digits is not None:
        checks.whole_number("digits", digits, 0, 12)
    cells: dict[_Place, str] = {}
    for quantity in curves.quantities:
        cells |= _cells([c for c in curves.curves if c.quantity == quantity], best, digits)
    labels = list(dict.fromkeys(curve.label for curve in curves.curves))
    rows, columns = (curves.xs, labels) if transpose else (labels, curves.xs)
    count, quantities = len(columns), curves.quantities
    is_named = isinstance(curves.xs[0], str)
    corner = "" if is_named else escaped(curves.x_title)
    lines = [
        [
            corner * transpose,
            *(rf"\multicolumn{{{count}}}{{c}}{{{escaped(q)}}}" for q in quantities),
        ],
        [corner * (not transpose), *(_heading(each) for _ in quantities for each in columns)],
    ]
    for row in rows:
        keys = (
            (q, *((each, row) if transpose else (row, each)))
            for q in quantities
            for each in columns
        )
        lines.append([_heading(row), *(cells.get(key, "--") for key in keys)])
    top, heads, *body = (" & ".join(line) + r" \\" for line in lines)
    rules = (
        rf"\cmidrule(lr){{{2 + n * count}-{1 + (n + 1) * count}}}" for n in range(len(quantities))
    )
    return "\n".join(
        [
            *(f"% {line}" for line in [made_now().line, *curves.made_by]),
            rf"\begin{{tabular}}{{l{'r' * count * len(quantities)}}}",
            *(r"\toprule", top, " ".join(rules), heads, r"\midrule", *body, r"\bottomrule"),
            r"\end{tabular}",
        ]
    )


def _cells(curves: Sequence[Curve], best: str | None, digits: int | None) -> dict[_Place, str]:
    """Of one quantity."""
    quantity, is_higher = curves[0].quantity, curves[0].higher_is_better
    if best is None and is_higher is None:
        raise InputError(f"say whether more {quantity} is better, with --best max, min or none")
    pick = max if (is_higher if best is None else best == "max") else min
    largest = max(abs(point.y) for curve in curves for point in curve.points) or 1
    usual = max(_SIGNIFICANT - 1 - math.floor(math.log10(largest)), 0)
    has_rivals = len({curve.conditions for curve in curves}) < len(curves)
    contests: dict[object, dict[_Place, str]] = {}
    for curve in curves:
        if len({point.x for point in curve.points}) < len(curve.points):
            raise InputError(f"{curve.label} has two values at one x; make x a swept key")
        for x, y, *_ in curve.points:
            is_tiny = digits is None and 0 < abs(y) < max(10.0 ** (1 - usual), 1e-4)
            text = f"{y:.1e}" if is_tiny else f"{y:.{usual if digits is None else digits}f}"
            contest = (x if len(curves) > 1 else None, curve.conditions if has_rivals else None)
            contests.setdefault(contest, {})[quantity, curve.label, x] = text
    cells: dict[_Place, str] = {}
    for texts in contests.values():
        winning = pick(map(float, texts.values())) if best != "none" else None
        cells |= {key: _number(text, float(text) == winning) for key, text in texts.items()}
    return cells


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
    if greek := _GREEK.fullmatch(unicodedata.name(sign, "")):
        name = (greek[1] or greek[2]).lower().replace("lamda", "lambda")
        return f"$\\{name if greek[1] else name.title()}$"
    if not _PDFLATEX.fullmatch(sign):
        log.warning("pdfLaTeX cannot set %s; use XeLaTeX or LuaLaTeX, or give --labels", sign)
    return sign
