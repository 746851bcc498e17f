"""What all figures share: their look and legend, and how they are saved."""

import io
import logging
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from muascc.reporting.figures.fonts import add_fallback_fonts
from muascc.storage import atomic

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
_LEGEND_BELOW: dict[str, Any] = {
    "loc": "outside lower center",
    "frameon": False,
    "columnspacing": 1.0,
    "labelspacing": 0.25,
    "borderpad": 0.3,
}

log = logging.getLogger(__name__)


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
        # `add_fallback_fonts` names them all at once.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def add_legend(
    figure: Figure, handles: Sequence[Artist], *, math: bool = False, grow: bool = True
) -> None:
    """Put one legend below all panels, with each label once, in as many columns as fit.

    Args:
        math: read $…$ as a formula.
        grow: make the figure taller by the legend's height.
    """
    handles = list({handle.get_label(): handle for handle in handles}.values())
    if not handles:
        return
    width = figure.get_figwidth()
    column_counts = {-(-len(handles) // rows) for rows in range(1, len(handles) + 1)}
    for columns in sorted(column_counts, reverse=True):
        legend = new_legend(figure, handles, ncols=columns, **_LEGEND_BELOW)
        add_fallback_fonts(legend)
        for text in legend.get_texts():
            text.set_parse_math(math)
            wrap(text, width - 0.55)
        if columns == 1 or _inches(legend).width <= width - 0.05:
            break
        legend.remove()
    if grow:
        figure.set_figheight(figure.get_figheight() + _inches(legend).height)


def new_legend(holder: Axes | Figure, handles: Sequence[Any], **keys: Any) -> Legend:
    """A legend that also shows the labels that start with an underscore, which Matplotlib drops."""
    legend = holder.legend(handles, ["-"] * len(handles), handlelength=2.8, **keys)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
    return legend


def wrap(text: Text, inches: float) -> None:
    """Break a text into lines that fit, unless it holds a formula."""
    whole = text.get_text()
    if text.get_parse_math() and "$" in whole:
        return
    for line_length in range(len(whole) - 1, 4, -2):
        box = _inches(text)
        length = box.height if text.get_rotation() == 90 else box.width
        if length <= inches:
            return
        text.set_text(textwrap.fill(whole, line_length))


def _inches(artist: Any) -> Bbox:
    return artist.get_window_extent().transformed(artist.figure.dpi_scale_trans.inverted())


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
    missing = add_fallback_fonts(chart.figure)
    if missing:
        log.warning("no installed font has %s, so figure %s lacks them", missing, chart.name)
    for ending in ("png", "pdf"):
        atomic.write_bytes(folder / f"{chart.name}.{ending}", rendered(chart.figure, ending, 200))
        # The first save has laid the figure out, which is half of its cost.
        chart.figure.set_layout_engine(None)
