"""A sweep's results.csv, figures and report.html, made from its folder alone."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from muascc.data import outputs
from muascc.errors import InputError
from muascc.evaluation.store.sweep_folder import (
    FIGURES,
    IN_PLACE_OF,
    MANIFEST,
    GridPoint,
    ReportSettings,
    Sweep,
)
from muascc.reporting.arrangement import WEIGHT_KEYS, metrics_of, simulated
from muascc.reporting.console import slot_lines
from muascc.reporting.figures.style import Chart
from muascc.reporting.figures.sweep import convergence_charts, curve_charts, has_gaps, region_charts
from muascc.reporting.finding import finding
from muascc.reporting.names import key_name
from muascc.reporting.page import Page, write_page
from muascc.simulation.statistics import Estimate
from muascc.storage.dotted import flatten
from muascc.storage.run_folder import RunFolder, key_of
from muascc.storage.sheets import column_names

_KINDS = {"curves": curve_charts, "region": region_charts, "convergence": convergence_charts}
_OTHER_SCORES = ("objective_value", "outage", "logistic_distortion", "lower_bound")
_ROWS_NOTE = (
    "Expected values are read from the measured curves wherever the table has them, whatever the "
    "solver planned on. Brackets hold 95% confidence intervals. Lists have one entry per user. "
    "A point that was simulated on other images than its table's shows no predictions. "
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
    with RunFolder(sweep.folder, outputs.REPORTED, key_of(sweep.folder / MANIFEST)) as run_folder:
        run_folder.make_room()
        sweep.write_results()
        shown = sweep.with_short_paths()
        names = write_page(sweep.folder, _page(shown), sweep_charts(shown))
        # All that `make_room` has left is an earlier report of this very sweep.
        for pattern in (each for each in outputs.REPORTED if each.startswith(FIGURES)):
            for path in sweep.folder.glob(pattern):
                if path.stem not in names:
                    path.unlink()
    return names


def sweep_charts(sweep: Sweep) -> Iterator[Chart]:
    """The figures in `report.figures`, or else those that the swept keys call for."""
    kinds = sweep.report.figures
    if kinds is None:
        kinds = ["curves"]
        if any(key in sweep.swept for key in WEIGHT_KEYS):
            kinds.append("region")
        if ("solver" in sweep.swept or "solver.method" in sweep.swept) and has_gaps(sweep):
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
    swept = {}
    for key, values in sweep.swept.items():
        swept[f"{key} (swept)"] = [value for value in values if value is not None]
    return swept | shared


def _page(sweep: Sweep) -> Page:
    failures = [(sweep.name(point), point.error) for point in sweep.points if point.error]
    return Page(
        title=sweep.title,
        finding=finding(sweep),
        summary=f"{len(sweep.points)} points" + (f", {len(failures)} failed" if failures else ""),
        command=sweep.command,
        releases=sweep.releases,
        settings=shared_settings(sweep),
        rows=_rows(sweep),
        rows_note=_ROWS_NOTE,
        notes=[*_proof_notes(sweep), *sweep.notes],
        failures=failures,
        galleries=_galleries(sweep),
    )


def _proof_notes(sweep: Sweep) -> list[str]:
    proven = (r for r in sweep.results if r.lower_bound is not None or r.optimum is not None)
    return list(dict.fromkeys(f"a bound or an optimum holds among {r.proof_scope}" for r in proven))


def _rows(sweep: Sweep) -> list[dict[str, object]]:
    scores = {name: key_name(name) for name in ("expected_distortion", "simulated_distortion")}
    for column, metric in metrics_of(sweep).items():
        scores |= {column: metric.name, simulated(column): f"Simulated {metric.name}"}
    for result in sweep.results:
        for name in (name for name in result.estimates if name.startswith("simulated_")):
            beside = result.label_of(name.removeprefix("simulated_"))
            scores.setdefault(name, f"Simulated {beside.name}")
    scores |= {name: key_name(name) for name in _OTHER_SCORES}
    rows = [_row(sweep, point, scores) for point in sweep.points]
    filled = [n for n in column_names(rows) if any(row.get(n) is not None for row in rows)]
    titles = {name: key_name(name) for name in filled} | {"status": "status"} | scores
    return [{titles[name]: row.get(name) for name in filled} for row in rows]


def _row(sweep: Sweep, point: GridPoint, scores: Iterable[str]) -> dict[str, object]:
    result = point.result
    found = result.estimates if result else {}
    if result and result.simulates_other_pictures and "simulated_distortion" in found:
        found = _without_predictions(found)
    row = {key: point.overrides.get(key) for key in sweep.swept}
    if result and "scheme" in row:
        row["scheme"] = result.label
    row["status"] = "ok" if result else "failed"
    row |= {name: _with_interval(found.get(name)) for name in scores}
    row["percent_above_optimum"] = sweep.percent_above_optimum(point)
    if result and result.is_predicted and any(each.slots is not None for each in sweep.results):
        row["slots"] = " | ".join(slot_lines(result)) if result.slots is not None else "all at once"
        row |= {"shares": result.shares, "unserved": result.unserved}
    if result is None:
        return row
    bits, rates = (
        [value if result.is_served(user) else None for user, value in enumerate(values or ())]
        for values in (result.source_bits, result.code_rates)
    )
    row["source_bits"] = [each and round(each) for each in bits] or None
    return row | {"code_rates": rates or None, "powers": result.powers or None}


def _without_predictions(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """The simulated scores, and those of the plan that hold for any pictures."""
    return {
        name: estimate
        for name, estimate in estimates.items()
        if name.startswith("simulated_") or name in ("objective_value", "outage")
    }


def _with_interval(estimate: Estimate | None) -> float | str | None:
    if estimate is None or estimate.interval is None:
        return None if estimate is None else estimate.mean
    return f"{estimate.mean:.4g} [{estimate.low:.4g}, {estimate.high:.4g}]"


def _galleries(sweep: Sweep) -> dict[str, list[tuple[Path, str]]]:
    """Each point's pictures, or where that is too much, those of evenly spaced points."""
    galleries = [(sweep.name(p), p.pictures) for p in sweep.points if p.pictures]
    size = sum(path.stat().st_size for _, pictures in galleries for path, _ in pictures)
    return dict(galleries[:: int(size // _PICTURE_BYTES) + 1])
