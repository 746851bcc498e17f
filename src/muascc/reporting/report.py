"""A sweep's results.csv, figures and report.html, made from its folder alone."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from muascc.errors import InputError
from muascc.reporting.dotted import flatten
from muascc.reporting.figures.convergence import convergence_charts
from muascc.reporting.figures.curves import QUANTITIES, curve_charts
from muascc.reporting.figures.region import region_charts
from muascc.reporting.figures.style import Chart
from muascc.reporting.page import Page, write_page
from muascc.reporting.rows import estimates, percent_above_optimum, result_row
from muascc.reporting.series import WEIGHT_KEYS
from muascc.reporting.sheets import write_sheet
from muascc.reporting.sweep_folder import FIGURES, IN_PLACE_OF, RESULTS, GridPoint, Sweep

_KINDS = {"curves": curve_charts, "region": region_charts, "convergence": convergence_charts}
FIGURE_NAMES = (*(q.name for q in QUANTITIES), "region", "convergence", "optimality_gap")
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


def check_report_settings(report: Mapping[str, Any]) -> None:
    """Refuse a figure that does not exist, before a sweep has spent its time."""
    kinds = report["figures"]
    if kinds is not None and not (
        isinstance(kinds, list) and all(kind in list(_KINDS) for kind in kinds)
    ):
        raise InputError(f"report.figures is {kinds}; give a list from {', '.join(_KINDS)}")
    for key in ("x", "panels"):
        if not isinstance(report[key], str | None):
            raise InputError(f"report.{key} is {report[key]}; give the name of a swept key")


def build_report(sweep: Sweep) -> list[str]:
    """Write the three, and return the names of the figures."""
    write_sheet(sweep.folder / RESULTS, [result_row(sweep, point) for point in sweep.points])
    names = write_page(sweep.folder, _page(sweep), sweep_charts(sweep))
    for stale in set(FIGURE_NAMES) - set(names):
        for ending in ("png", "pdf"):
            (sweep.folder / FIGURES / f"{stale}.{ending}").unlink(missing_ok=True)
    return names


def sweep_charts(sweep: Sweep) -> Iterator[Chart]:
    """The figures in `report.figures`, or else those that the swept keys call for."""
    kinds = sweep.report["figures"]
    if kinds is None:
        kinds = ["curves"]
        if any(key in sweep.swept for key in WEIGHT_KEYS):
            kinds.append("region")
        gaps = (percent_above_optimum(sweep, point) for point in sweep.points)
        if "solver" in sweep.swept and any(gap is not None for gap in gaps):
            kinds.append("convergence")
    for kind in dict.fromkeys(kinds):
        yield from _KINDS[kind](sweep)


def shared_settings(sweep: Sweep) -> dict[str, Any]:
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
        summary=f"{len(sweep.points)} points" + (f", {len(failures)} failed" if failures else ""),
        command=sweep.command,
        settings=shared_settings(sweep),
        rows=_rows(sweep),
        rows_note=_ROWS_NOTE,
        notes=sweep.notes,
        failures=failures,
        galleries=_galleries(sweep),
    )


def _rows(sweep: Sweep) -> list[dict[str, Any]]:
    rows = [_row(sweep, point) for point in sweep.points]
    filled = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    return [{name: row[name] for name in filled} for row in rows]


def _row(sweep: Sweep, point: GridPoint) -> dict[str, Any]:
    result = point.result or {}
    found = estimates(result) if result else {}
    row = {key: point.overrides.get(key) for key in sweep.swept}
    row["status"] = "ok" if result else "failed"
    row |= {name: _with_interval(found.get(name)) for name in _SHOWN_SCORES}
    row["percent_above_optimum"] = percent_above_optimum(sweep, point)
    row["source_bits"] = [round(bits) for bits in result.get("source_bits") or ()] or None
    return row | {"code_rates": result.get("code_rates"), "powers (W)": result.get("powers")}


def _with_interval(estimate: Mapping[str, float] | None) -> float | str | None:
    if estimate is None or "low" not in estimate:
        return None if estimate is None else estimate["mean"]
    return f"{estimate['mean']:.4g} [{estimate['low']:.4g}, {estimate['high']:.4g}]"


def _galleries(sweep: Sweep) -> dict[str, list[tuple[Path, str]]]:
    """Each point's pictures, or where that is too much, those of evenly spaced points."""
    galleries = [(sweep.name(p), p.pictures) for p in sweep.points if p.pictures]
    size = sum(path.stat().st_size for _, pictures in galleries for path, _ in pictures)
    return dict(galleries[:: int(size // _PICTURE_BYTES) + 1])
