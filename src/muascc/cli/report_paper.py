"""`muascc-report figure` and `muascc-report latex`."""

import argparse
import logging
import sys
from typing import TYPE_CHECKING, Any

from muascc.cli.messages import print_messages
from muascc.cli.numbers import listed_numbers
from muascc.errors import InputError

if TYPE_CHECKING:
    from muascc.reporting.curves.curve import Curves

_EXAMPLES = """examples:
  muascc-report figure runs/a runs/b --y ms_ssim --width 3.5 --out fig.pdf
  muascc-report figure runs/send mine.csv --y psnr_db --where bandwidth_ratio=1/16 --out fig.svg
  muascc-report figure runs/a --y expected_distortion --yscale log --order 2 1 --labels Ours HEVC
"""
_DRAWING = ("xlabel", "ylabel", "xscale", "yscale", "xlim", "ylim", "intervals", "math")
_INTERVALS = ("bars", "bands", "none")

log = logging.getLogger(__name__)


def add_commands(commands: Any) -> None:
    """Add both to the subparsers of `muascc-report`."""
    figure = commands.add_parser(
        "figure",
        help="draw any columns at a paper's size",
        description="Draw curves with text of 8 pt, and write their numbers beside them as CSV.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    _add_choice(figure)
    add = figure.add_argument
    add("--out", default="figure.pdf", metavar="FILE", help=".pdf, .svg or .png (%(default)s)")
    add("--width", type=float, default=3.5, metavar="INCHES", help="(%(default)s, an IEEE column)")
    add("--height", type=float, metavar="INCHES", help="by default, what the legend needs")
    for side in "xy":
        add(f"--{side}label", metavar="TEXT")
        add(f"--{side}scale", choices=("linear", "log"), default="linear")
        add(f"--{side}lim", type=listed_numbers, metavar="LOW,HIGH")
    add("--intervals", choices=_INTERVALS, default="bars", help="(%(default)s)")
    add("--legend", choices=("below", "inside", "none"), default="below", help="(%(default)s)")
    add("--math", action="store_true", help="set $...$ in labels as formulas")
    add("--font", metavar="FAMILY", help="by default STIX, which matches Times")
    figure.set_defaults(action=_figure)

    latex = commands.add_parser("latex", help="print a booktabs table, with the best in bold")
    _add_choice(latex)
    add = latex.add_argument
    add(
        "--best",
        metavar="END",
        help="max or min, for the columns whose direction is not known; none; or a=max,b=min",
    )
    add(
        "--intervals",
        nargs="?",
        choices=_INTERVALS,
        const="bars",
        default="none",
        help="print each value's interval after it",
    )
    add("--digits", type=int, metavar="N", help="after the decimal point")
    add("--transpose", action="store_true", help="a row for each x, and a column for each curve")
    latex.set_defaults(action=_latex)


def _add_choice(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", metavar="FOLDER", help="of a sweep or of muascc-send, or a CSV")
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--y", metavar="COLUMNS", help="by default, the distortion or a send's metrics", **many)
    add("--x", metavar="COLUMN", help="by default, the swept number", **many)
    add(
        "--by", metavar="COLUMNS", help="that tell curves apart; by default, the swept keys", **many
    )
    add("--where", metavar="COLUMN=VALUES", help="keep only these rows", **many)
    many |= {"action": "extend", "nargs": "+"}
    add("--order", metavar="CURVE", help="those that come first, by label or number", **many)
    add("--labels", metavar="TEXT", help="one for each curve, in that order", **many)
    add("--published", action="store_true", help="add the published curves of Kodak")


def _curves(arguments: argparse.Namespace) -> "Curves":
    from muascc.reporting.curves.reading import read_curves

    where: dict[str, str] = {}
    for entry in arguments.where:
        column, equals, values = entry.partition("=")
        if not equals or column.strip() in where:
            raise InputError(f"--where has {entry!r}; give each column once, as codec=hevc,learned")
        where[column.strip()] = values
    keys = {key: getattr(arguments, key) for key in ("x", "by", "order", "labels", "published")}
    curves = read_curves(arguments.sources, arguments.y, where=where, **keys)
    for note in curves.notes:
        log.info("%s", note)
    return curves


def _figure(arguments: argparse.Namespace) -> None:
    from muascc.reporting.figures.paper import save_figure

    curves = _curves(arguments)
    keys = (*_DRAWING, "width", "height", "legend", "font")
    numbers = save_figure(curves, arguments.out, **{key: getattr(arguments, key) for key in keys})
    for number, label in enumerate(curves.labels, 1):
        print(f"{number:3}  {label}")
    print(f"wrote {arguments.out}, and its numbers in {numbers}")


def _latex(arguments: argparse.Namespace) -> None:
    from muascc.reporting.latex import latex_table

    # Only the table goes where `>` sends it.
    print_messages(sys.stderr)
    best = arguments.best
    if best is not None and "=" in best:
        entries = [entry.rpartition("=") for entry in best.split(",")]
        best = {column.strip(): direction.strip() for column, _, direction in entries}
    table = latex_table(
        _curves(arguments),
        best=best,
        digits=arguments.digits,
        transpose=arguments.transpose,
        intervals=arguments.intervals != "none",
    )
    print(table)
