"""The look that all figures share, and saving one."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, NullFormatter

from muascc.storage import atomic

_PANEL_INCHES = (3.5, 2.8)
_RC: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.9,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "pdf.use14corefonts": False,  # Those are not embedded.
    "svg.fonttype": "path",
    "svg.hashsalt": "muascc",
    "savefig.bbox": "standard",
    "text.parse_math": False,  # A name with dollar signs is not a formula.
    "text.usetex": False,
}
_DATE_KEYS = {"pdf": ["CreationDate"], "svg": ["Date"], "png": []}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
Side = Literal["x", "y"]

# Values that span more than this factor are unreadable on a linear axis.
_WIDE = 5


@dataclass(frozen=True)
class Chart:
    """A figure, the stem of its files, and its caption in the report."""

    name: str
    caption: str
    figure: Figure


@contextmanager
def paper_style() -> Iterator[None]:
    """Draw and save inside this."""
    with mpl.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def figure_name(stem: str, number: int) -> str:
    """The file of one of several figures of a kind, counted from 0."""
    return f"{stem}_{number + 1}" if number else stem


def new_panels(titles: Sequence[str], share: bool = True) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each title, two to a row. The axes have one scale if `share`."""
    columns = min(len(titles), 2)
    rows = -(-len(titles) // columns)
    width, height = _PANEL_INCHES
    size = (width * columns, height * rows) if columns > 1 else (1.5 * width, 1.2 * height)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, sharex=share, sharey=share, squeeze=False)
    for spare in grid.flat[len(titles) :]:
        spare.remove()
    panels = list(grid.flat[: len(titles)])
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title)
        axes.tick_params(labelbottom=True)
    return figure, panels


def label_panels(panels: Sequence[Axes], x: str, y: str) -> None:
    for number, axes in enumerate(panels):
        axes.set_xlabel(x)
        if number % 2 == 0:
            axes.set_ylabel(y)


def add_legend(figure: Figure) -> None:
    """One legend below all panels, with each label once. The figure grows to hold it."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    inches_per_entry = 0.65 + 0.058 * max(map(len, entries))
    columns = max(1, min(len(entries), int(figure.get_figwidth() / inches_per_entry)))
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(entries) // columns))
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        handlelength=3,
        columnspacing=1.2,
    )


def rendered(figure: Figure, ending: str, dpi: int, about: str | None = None) -> bytes:
    """A PDF, SVG or PNG file with no date in it. `about` goes into its metadata."""
    metadata: dict[str, str | None] = dict.fromkeys(_DATE_KEYS[ending])
    if about:
        metadata["Subject" if ending == "pdf" else "Description"] = about
    content = io.BytesIO()
    figure.savefig(content, format=ending, dpi=dpi, metadata=metadata)
    return content.getvalue()


def save_chart(chart: Chart, folder: Path) -> None:
    """Write <name>.png and <name>.pdf."""
    for ending in ("png", "pdf"):
        atomic.write_bytes(folder / f"{chart.name}.{ending}", rendered(chart.figure, ending, 200))
        # The first save has laid the figure out, which is half of its cost.
        chart.figure.set_layout_engine(None)


def plain_number(value: float, _position: float) -> str:
    """A tick label without a formula, as the figures parse none."""
    digits, _, power = (
        f"{value:,g}" if abs(value) >= 1e-3 or not value else f"{value:.6e}"
    ).partition("e")
    if not power:
        return digits.replace("-", "−")
    lead = f"{float(digits):g}×".replace("-", "−").removeprefix("1×")
    return f"{lead}10{str(int(power)).translate(_RAISED)}"


def log_if_wide(axes: Axes, side: Side, values: Sequence[float], factor: float = _WIDE) -> None:
    """A logarithmic axis with plain numbers, if `values` are positive and far apart."""
    if not values or min(values) <= 0 or max(values) < factor * min(values):
        return
    log_axis(axes, side, values)


def log_axis(axes: Axes, side: Side, values: Sequence[float]) -> None:
    """With as many labelled ticks as the span of the positive `values` has room for."""
    axes.set(**{f"{side}scale": "log"})
    axis = axes.xaxis if side == "x" else axes.yaxis
    span = max(values) / min(values)
    steps = (1,) if span >= 300 else (1, 2, 5) if span >= _WIDE else (1, 1.5, 2, 3, 4, 6, 8)
    axis.set_major_locator(LogLocator(subs=steps, numticks=12))
    axis.set_major_formatter(plain_number)
    axis.set_minor_formatter(NullFormatter())


def stretch_near_one(axes: Axes, side: Side, values: Sequence[float]) -> None:
    """Space MS-SSIM by log(1 − value), if both a dead link and a good one are to be seen."""
    if not values or max(values) >= 1 or 1 - min(values) < _WIDE * (1 - max(values)):
        return
    functions = (lambda x: -np.log10(np.maximum(1 - x, 1e-9)), lambda y: 1 - 10.0**-y)
    set_scale = axes.set_xscale if side == "x" else axes.set_yscale
    set_scale("function", functions=functions)
    axis = axes.xaxis if side == "x" else axes.yaxis
    ticks = [0, *(1 - step / 10**power for power in range(1, 7) for step in (5, 2, 1))]
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(plain_number)
