"""report.html: one file that holds its figures and pictures, and needs no network."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from jinja2 import Environment, PackageLoader

from muascc.evaluation.store.sweep_folder import FIGURES, REPORT
from muascc.reporting.figures.style import Chart, paper_style, save_chart
from muascc.storage import atomic
from muascc.storage.sheets import column_names
from muascc.storage.short_paths import command_with_short_paths, with_short_paths


@dataclass(frozen=True)
class Page:
    """What a report says besides its figures. Every string is shown as text, never as markup.

    Attributes:
        finding: what the numbers show, which the page leads with.
        rows: the numbers; a row whose `status` is "failed" is marked.
        releases: the versions and commits that made the numbers.
        failures: each failed point's name, with its error.
        galleries: a heading for each set of pictures, and each picture's PNG file and caption.
    """

    title: str
    summary: str
    command: str
    settings: Mapping[str, object]
    rows: Sequence[Mapping[str, object]]
    rows_note: str
    releases: Sequence[str]
    finding: str | None = None
    notes: Sequence[str] = ()
    failures: Sequence[tuple[str, str]] = ()
    galleries: Mapping[str, Sequence[tuple[Path, str]]] = field(default_factory=dict)


def write_page(folder: Path, page: Page, charts: Iterable[Chart]) -> list[str]:
    """Draw and save the `charts`, write report.html around them, and return their names."""
    page = replace(page, command=command_with_short_paths(page.command))
    page = Page(**with_short_paths(vars(page)))
    captions = {}
    with paper_style():
        for chart in charts:
            save_chart(chart, folder / FIGURES)
            captions[chart.name] = chart.caption, chart.figure.get_figwidth()
    templates = Environment(
        loader=PackageLoader("muascc.reporting", "."), autoescape=True, trim_blocks=True
    )
    templates.filters |= {"embedded": _embedded, "cell": _cell}
    html = templates.get_template("page.html").render(
        page=page,
        columns=column_names(page.rows),
        figures=[(folder / FIGURES / f"{name}.png", *rest) for name, rest in captions.items()],
    )
    atomic.write_text(folder / REPORT, html)
    return list(captions)


def _embedded(path: Path) -> str:
    return f"data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e3 else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(_cell(entry) or "-" for entry in value)
    return "" if value is None else str(value)
