"""A sweep as its folder holds it: sweep.json lists the points, and each has its own folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from muascc.errors import InputError, StorageError
from muascc.reporting.point_folder import keep_earlier, read_result, result_notes
from muascc.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1
MANIFEST, RESULTS, REPORT, FIGURES = "sweep.json", "results.csv", "report.html", "figures"
# Where the first of each pair is set, the second is not used.
IN_PLACE_OF = {"power_dbw": "power_w", "data_weight": "weights", "channel_uses": "bandwidth_ratio"}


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
    result: Mapping[str, Any] | None = None
    error: str | None = None

    @property
    def pictures(self) -> list[tuple[Path, str]]:
        """The files and captions of the pictures that a simulation has left."""
        listed = ((self.result or {}).get("simulation") or {}).get("pictures", ())
        found = [(self.folder / picture["file"], picture["caption"]) for picture in listed]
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
    report: Mapping[str, Any]
    logger: Mapping[str, Any]
    points: Sequence[GridPoint]

    @property
    def title(self) -> str:
        return str(self.report["title"] or self.folder.resolve().name)

    @cached_property
    def swept(self) -> dict[str, list[Any]]:
        """The keys that differ between points, each with its values in order."""
        keys = dict.fromkeys(key for point in self.points for key in point.overrides)
        values = {
            key: list(dict.fromkeys(point.overrides.get(key) for point in self.points))
            for key in keys
        }
        return {key: found for key, found in values.items() if len(found) > 1}

    @property
    def notes(self) -> list[str]:
        """What the solvers and simulations had to say, each note once."""
        results = [point.result for point in self.points if point.result]
        return list(dict.fromkeys(note for result in results for note in result_notes(result)))

    def optimum_for(self, point: GridPoint) -> Mapping[str, Any] | None:
        """The global solver's result on the same problem as `point`, if the sweep has one."""
        return (
            None if point.result is None else self._optima.get(point.result["problem_fingerprint"])
        )

    @cached_property
    def _optima(self) -> dict[str, Mapping[str, Any]]:
        results = [point.result for point in self.points if point.result]
        return {r["problem_fingerprint"]: r for r in results if r["lower_bound"] is not None}

    def name(self, point: GridPoint) -> str:
        """The overrides that tell `point` from the others."""
        swept = " ".join(f"{key}={point.overrides.get(key)}" for key in self.swept)
        return swept or point.folder.name


def keep_earlier_sweep(folder: Path, command: str) -> Path | None:
    """If the folder holds another command's report, copy it into earlier/."""
    try:
        if read_versioned_json(folder / MANIFEST, FORMAT_VERSION).get("command") == command:
            return None
    except InputError:
        pass  # Absent or damaged: keep whatever is there.
    return keep_earlier(folder, (MANIFEST, RESULTS, REPORT, FIGURES))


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
        "report": dict(sweep.report),
        "logger": dict(sweep.logger),
        "points": points,
    }
    write_versioned_json(sweep.folder / MANIFEST, FORMAT_VERSION, document)


def read_sweep(folder: Path) -> Sweep:
    """The sweep in `folder`, with whatever its points have left so far."""
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} has no {MANIFEST}; give the folder of a muascc-evaluate -m")
    document = read_versioned_json(folder / MANIFEST, FORMAT_VERSION)
    try:
        points = [
            read_point(folder / entry["folder"], entry["overrides"], entry["settings"])
            for entry in document["points"]
        ]
        return Sweep(folder, document["command"], document["report"], document["logger"], points)
    except (KeyError, TypeError) as error:
        raise StorageError(f"{folder / MANIFEST} is damaged; run the sweep again") from error


def read_point(
    folder: Path, overrides: Mapping[str, Any], settings: Mapping[str, Any]
) -> GridPoint:
    """The point with its result, if the folder holds one for these settings, or else its error."""
    try:
        result = read_result(folder)
        if result["settings"] != settings:
            raise InputError("its folder holds a result for other settings; run the command again")
    except InputError as error:
        return GridPoint(folder, overrides, settings, error=str(error))
    return GridPoint(folder, overrides, settings, result)


def _relative(path: Path, folder: Path) -> str:
    return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else str(path)
