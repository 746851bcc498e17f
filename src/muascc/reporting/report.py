"""A sweep's results.csv, figures and report.html, made from its folder alone."""

import re
from collections.abc import Iterator
from pathlib import Path

from muascc.errors import InputError
from muascc.evaluation.statistics import Estimate
from muascc.evaluation.store import outputs
from muascc.evaluation.store.sweep_folder import (
    FIGURES,
    IN_PLACE_OF,
    MANIFEST,
    GridPoint,
    ReportSettings,
    Sweep,
)
from muascc.reporting.figures.convergence import convergence_charts
from muascc.reporting.figures.curves import DATA_DISTORTION, MS_SSIM, QUANTITIES, curve_charts
from muascc.reporting.figures.region import region_charts
from muascc.reporting.figures.style import Chart
from muascc.reporting.finding import finding
from muascc.reporting.page import Page, write_page
from muascc.reporting.series import WEIGHT_KEYS
from muascc.reporting.wording import key_name
from muascc.storage.dotted import flatten
from muascc.storage.ownership import owning, work_behind

_KINDS = {"curves": curve_charts, "region": region_charts, "convergence": convergence_charts}
_FIGURE_STEMS = (*(q.name for q in QUANTITIES), "region", "convergence", "optimality_gap")
_SHOWN_SCORES = (
    *(name for quantity in QUANTITIES for name in (quantity.predicted, quantity.simulated)),
    "simulated_psnr_db",
    "logistic_distortion",
    "lower_bound",
)
_ROWS_NOTE = (
    "Expected values are read from the measured curves wherever the table has them, whatever the "
    "solver planned on. Brackets hold 95% confidence intervals. Lists have one entry per user. "
    "results.csv has every column in full."
)
# Keeps the page light enough to send by mail.
_PICTURE_BYTES = 15e6


def check_report_settings(report: ReportSettings) -> None:
    """Refuse a figure that does not exist, before a sweep has spent its time."""
    kinds = report.figures
    if kinds is not None and not (
        isinstance(kinds, list) and all(kind in list(_KINDS) for kind in kinds)
    ):
        raise InputError(f"report.figures is {kinds}; give a list from {', '.join(_KINDS)}")
    for key, value in (("x", report.x), ("panels", report.panels)):
        if not isinstance(value, str | None):
            raise InputError(f"report.{key} is {value}; give the name of a swept key")


def build_report(sweep: Sweep) -> list[str]:
    """Write the three, and return the names of the figures."""
    with owning(sweep.folder, outputs.REPORTED, work_behind(sweep.folder / MANIFEST)) as owner:
        owner.make_room()
        sweep.write_results()
        names = write_page(sweep.folder, _page(sweep), sweep_charts(sweep))
        for stale in set(stored_figures(sweep)) - set(names):
            for ending in ("png", "pdf"):
                (sweep.folder / FIGURES / f"{stale}.{ending}").unlink(missing_ok=True)
    return names


def stored_figures(sweep: Sweep) -> list[str]:
    """The names of our figures in the sweep's folder, in the report's order."""
    found = sorted(path.stem for path in (sweep.folder / FIGURES).glob("*.png"))
    return [
        name for stem in _FIGURE_STEMS for name in found if re.fullmatch(rf"{stem}(_\d\d?)?", name)
    ]


def sweep_charts(sweep: Sweep) -> Iterator[Chart]:
    """The figures in `report.figures`, or else those that the swept keys call for."""
    kinds = sweep.report.figures
    if kinds is None:
        kinds = ["curves"]
        if any(key in sweep.swept for key in WEIGHT_KEYS):
            kinds.append("region")
        gaps = (sweep.percent_above_optimum(point) for point in sweep.points)
        if any(key in sweep.swept for key in ("solver", "solver.method")) and any(
            gap is not None for gap in gaps
        ):
            kinds.append("convergence")
    for kind in dict.fromkeys(kinds):
        yield from _KINDS[kind](sweep)


def shared_settings(sweep: Sweep) -> dict[str, object]:
    """The swept keys with their values, then the settings that are the same for every point."""
    flat = [flatten(point.settings) for point in sweep.points]
    shared = {
        key: value
        for key, value in flat[0].items()
        if value is not None
        and not key.endswith("_convert_")
        and all(other.get(key) == value for other in flat)
    }
    for key, usual in IN_PLACE_OF.items():
        if all(other[key] is not None for other in flat):
            shared.pop(usual, None)
    return {f"{key} (swept)": values for key, values in sweep.swept.items()} | shared


def _page(sweep: Sweep) -> Page:
    failures = [(sweep.name(point), point.error) for point in sweep.points if point.error]
    return Page(
        title=sweep.title,
        finding=finding(sweep),
        summary=f"{len(sweep.points)} points" + (f", {len(failures)} failed" if failures else ""),
        command=sweep.command,
        settings=shared_settings(sweep),
        rows=_rows(sweep),
        rows_note=_ROWS_NOTE,
        notes=sweep.notes,
        failures=failures,
        galleries=_galleries(sweep),
    )


def _rows(sweep: Sweep) -> list[dict[str, object]]:
    rows = [_row(sweep, point) for point in sweep.points]
    filled = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    titles = {name: key_name(name) for name in filled} | {"status": "status"}
    titles |= {each.predicted: each.named(sweep).label for each in (MS_SSIM, DATA_DISTORTION)}
    return [{titles[name]: row[name] for name in filled} for row in rows]


def _row(sweep: Sweep, point: GridPoint) -> dict[str, object]:
    result = point.result
    found = result.estimates if result else {}
    row = {key: point.overrides.get(key) for key in sweep.swept}
    if result and "scheme" in row:
        row["scheme"] = result.label
    row["status"] = "ok" if result else "failed"
    row |= {name: _with_interval(found.get(name)) for name in _SHOWN_SCORES}
    if "ms_ssim" in found:
        row["data_distortion"] = None  # It says the same.
    row["percent_above_optimum"] = sweep.percent_above_optimum(point)
    row["source_bits"] = [round(bits) for bits in (result and result.source_bits) or ()] or None
    return row | {"code_rates": result and result.code_rates, "powers": result and result.powers}


def _with_interval(estimate: Estimate | None) -> float | str | None:
    if estimate is None or estimate.interval is None:
        return None if estimate is None else estimate.mean
    return f"{estimate.mean:.4g} [{estimate.low:.4g}, {estimate.high:.4g}]"


def _galleries(sweep: Sweep) -> dict[str, list[tuple[Path, str]]]:
    """Each point's pictures, or where that is too much, those of evenly spaced points."""
    galleries = [(sweep.name(p), p.pictures) for p in sweep.points if p.pictures]
    size = sum(path.stat().st_size for _, pictures in galleries for path, _ in pictures)
    return dict(galleries[:: int(size // _PICTURE_BYTES) + 1])
