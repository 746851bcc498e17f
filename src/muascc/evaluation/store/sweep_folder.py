"""A sweep as its folder holds it: sweep.json lists the points, and each has its own folder."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from muascc.errors import InputError, StorageError
from muascc.evaluation.results import Cell, Result, effective_setting, metrics
from muascc.evaluation.store.point_folder import read_result, result_stamp
from muascc.storage.made_by import MadeBy
from muascc.storage.paths import user_path
from muascc.storage.records import Record
from muascc.storage.sheets import write_sheet
from muascc.storage.short_paths import (
    command_with_short_paths,
    rows_with_short_paths,
    with_short_paths,
)
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1
MANIFEST, RESULTS, REPORT, FIGURES = "sweep.json", "results.csv", "report.html", "figures"
# Where the first of each pair is set, the second is not used.
IN_PLACE_OF = {"power_dbw": "power_w", "data_weight": "weights", "channel_uses": "bandwidth_ratio"}


@dataclass(frozen=True, eq=False)
class ReportSettings(Record):
    """How a sweep is drawn: the keys under `report`.

    Attributes:
        x: the swept key along the x axis; None takes the number with most values.
        panels: a swept key that gets a panel for each of its values.
        figures: of "curves", "region" and "convergence"; None draws those that the sweep can fill.
    """

    title: str | None = None
    x: str | None = None
    panels: str | None = None
    figures: list[str] | None = None


@dataclass(frozen=True, eq=False)
class LoggerSettings(Record):
    """Where runs go in W&B: the keys under `logger`.

    Attributes:
        pictures: whether runs also get the images that were sent and received.
    """

    project: str = "muascc"
    entity: str | None = None
    group: str | None = None
    mode: str = "auto"
    tags: list[str] = field(default_factory=list)
    pictures: bool = False

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> "LoggerSettings | None":
        """From a config, where a name may look like a number and one tag needs no list."""
        if not keys:
            return None
        tags = keys.get("tags") or []
        names = {
            key: str(keys[key]) for key in ("project", "entity", "group", "mode") if keys.get(key)
        }
        if not isinstance(tags, list):
            tags = [tags]
        pictures = keys.get("pictures", False)
        if not isinstance(pictures, bool):
            raise InputError(f"logger.pictures is {pictures!r}; give true or false")
        return cls(**names, tags=list(map(str, tags)), pictures=pictures)


@dataclass(frozen=True, eq=False)
class GridPoint:
    """One point of a sweep, with either its result or its error.

    Attributes:
        overrides: the keys set for it, with numbers as numbers and all else as it was typed.
        settings: its whole config.
    """

    folder: Path
    overrides: Mapping[str, Any]
    settings: Mapping[str, Any]
    result: Result | None = None
    error: str | None = None

    @property
    def pictures(self) -> list[tuple[Path, str]]:
        """The files and captions of the pictures that a simulation has left."""
        listed = self.result.simulation.pictures if self.result and self.result.simulation else []
        found = [(self.folder / picture.file, picture.caption) for picture in listed]
        # A result.json from elsewhere must not draw other files into a report.
        inside = self.folder.resolve()
        return [
            (p, text) for p, text in found if p.is_file() and p.resolve().is_relative_to(inside)
        ]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The command, its `report` and `logger` settings, and its points in order."""

    folder: Path
    command: str
    report: ReportSettings
    logger: LoggerSettings | None
    points: Sequence[GridPoint]
    made_by: MadeBy | None = None

    @property
    def title(self) -> str:
        return str(self.report.title or self.folder.resolve().name)

    @cached_property
    def swept(self) -> dict[str, list[Any]]:
        """The keys that differ between points, each with its values in order."""
        return swept_values([point.overrides for point in self.points])

    @property
    def notes(self) -> list[str]:
        """What the solvers and simulations had to say, each note once."""
        own = (note for result in self.results for note in result.all_notes)
        return list(dict.fromkeys(filter(None, [self.unserved_note, *own])))

    @property
    def unserved_note(self) -> str | None:
        """A line for the reader of its curves, if any plan leaves a user out."""
        count = sum(any(result.unserved or ()) for result in self.results)
        where = "see the unserved columns of results.csv"
        return f"{count} point(s) leave a user unserved; {where}" if count else None

    @property
    def releases(self) -> list[str]:
        """The versions and commits behind it. A point that was kept may be from an earlier one."""
        makers = [self.made_by, *(result.made_by for result in self.results)]
        return list(dict.fromkeys(each.release for each in makers if each))

    @property
    def results(self) -> list[Result]:
        """Those of the points that have one."""
        return [point.result for point in self.points if point.result]

    def rows(self) -> list[dict[str, Cell]]:
        """A row for each point, as in results.csv. `pandas.DataFrame` takes them."""
        return [self._row(point) for point in self.points]

    def with_short_paths(self) -> "Sweep":
        """A copy to publish, whose command, settings and errors name no absolute path."""
        overrides = rows_with_short_paths([point.overrides for point in self.points])
        points = []
        for point, short_overrides in zip(self.points, overrides, strict=True):
            settings = with_short_paths(point.settings)
            error = with_short_paths(point.error)
            points.append(replace(point, overrides=short_overrides, settings=settings, error=error))
        return replace(self, command=command_with_short_paths(self.command), points=points)

    def write_results(self) -> None:
        """Write results.csv."""
        write_sheet(self.folder / RESULTS, self.rows())

    def optimum_for(self, point: GridPoint) -> float | None:
        """The global solver's objective on the same problem as `point`, if that is known."""
        result = point.result
        if result is None or math.isinf(result.minimised):
            return None
        proven = self._proven.get(result.problem_fingerprint)
        if proven is None:
            return result.optimum
        # A least power is a mean over the served draws, so both must serve the same ones.
        if result.objective == "power" and proven.outage != result.outage:
            return result.optimum
        return proven.minimised

    def percent_above_optimum(self, point: GridPoint) -> float | None:
        """How far a plan that has no proof of its own lies above the global solver's."""
        best = self.optimum_for(point)
        if point.result is None or point.result.lower_bound is not None or not best:
            return None
        return 100 * (point.result.minimised / best - 1)

    @cached_property
    def _proven(self) -> dict[str, Result]:
        proven = (result for result in self.results if result.lower_bound is not None)
        return {result.problem_fingerprint: result for result in proven}

    def _row(self, point: GridPoint) -> dict[str, Cell]:
        row = {key: point.overrides.get(key) for key in self.swept}
        row |= {"status": "failed" if point.result is None else "ok", "error": point.error}
        for key in ("table", "bandwidth_ratio", "blocklength"):
            value = point.settings[key]
            row.setdefault(key, str(value) if isinstance(value, list) else value)
        if point.settings["channel_uses"] is not None and "bandwidth_ratio" not in self.swept:
            row["bandwidth_ratio"] = None
        if point.result is not None and not point.result.is_predicted:
            row |= {key: None for key in ("table", "blocklength") if key not in self.swept}
        if point.result is not None:
            found = effective_setting(point.result) | metrics(point.result)
            row |= {name: value for name, value in found.items() if name not in row}
        if (gap := self.percent_above_optimum(point)) is not None:
            row["percent_above_optimum"] = gap
        return row | {"folder": point.folder.name}

    def name(self, point: GridPoint) -> str:
        """The overrides that tell `point` from the others."""
        keys = [key for key in self.swept if key in point.overrides]
        return " ".join(f"{key}={point.overrides[key]}" for key in keys) or point.folder.name


def swept_values(points: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """The keys that differ between the overrides of some points, each with its values in order."""
    swept = {}
    for key in dict.fromkeys(key for overrides in points for key in overrides):
        values = list(dict.fromkeys(overrides.get(key) for overrides in points))
        if len(values) > 1:
            swept[key] = values
    return swept


def count_kept(sweep: Sweep, stamps: Sequence[object], redo: str) -> str:
    """How many points were not run again, in a sentence.

    Args:
        stamps: each point's `result_stamp` before it was due.
        redo: the setting that runs them all.
    """
    kept = 0
    for point, stamp in zip(sweep.points, stamps, strict=False):
        if point.result and result_stamp(point.folder) == stamp:
            kept += 1
    return f"kept {kept} of {len(sweep.points)} points from before; {redo} runs every point anew"


def write_manifest(sweep: Sweep) -> None:
    """List the points before they run, so that one that never ends is still reported."""
    points = [
        {
            "folder": _relative(point.folder, sweep.folder),
            "overrides": dict(point.overrides),
            "settings": dict(point.settings),
        }
        for point in sweep.points
    ]
    document = {
        "command": sweep.command,
        "made_by": sweep.made_by,
        "report": vars(sweep.report),
        "logger": vars(sweep.logger) if sweep.logger else {},
        "points": points,
    }
    write_versioned_json(sweep.folder / MANIFEST, FORMAT_VERSION, document)


def read_sweep(out_dir: str | os.PathLike[str]) -> Sweep:
    """The sweep in a folder, with whatever its points have left so far.

    >>> from muascc import Scenario, run_sweep
    >>> _ = run_sweep(Scenario(solver="global"), {"link": ["ideal", "nr"]}, "runs/links")
    >>> read_sweep("runs/links").swept
    {'link': ['ideal', 'nr']}
    """
    folder = user_path(out_dir)
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} has no {MANIFEST}; give the folder of a muascc-evaluate -m")
    document = read_versioned_json(folder / MANIFEST, FORMAT_VERSION)
    try:
        points = [
            read_point(folder / entry["folder"], entry["overrides"], entry["settings"])
            for entry in document["points"]
        ]
        report, logger = ReportSettings(**document["report"]), LoggerSettings.of(document["logger"])
        made_by = document.get("made_by") and MadeBy.from_json(document["made_by"])
        return Sweep(folder, document["command"], report, logger, points, made_by)
    except (InputError, KeyError, TypeError, AttributeError) as error:
        raise StorageError(f"{folder / MANIFEST} is damaged; run the sweep again") from error


def read_point(
    folder: Path, overrides: Mapping[str, Any], settings: Mapping[str, Any]
) -> GridPoint:
    """The point with its result, if the folder holds one for these settings, or else its error."""
    try:
        result = read_result(folder)
        if result.settings != settings:
            raise InputError("its folder holds a result for other settings; run the command again")
    except InputError as error:
        return GridPoint(folder, overrides, settings, error=str(error))
    return GridPoint(folder, overrides, settings, result)


def _relative(path: Path, folder: Path) -> str:
    return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else str(path)
