"""The tables that schemes read: each is loaded once, for as long as its file stays the same."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from muascc.distortion.loading import find_table
from muascc.distortion.table import DistortionTable, Rung
from muascc.errors import InputError

Table = TypeVar("Table")


def read_once(reader: Callable[[Path], Table], path: Path) -> Table:
    """`reader(path)`, remembered."""
    status = path.stat()
    return _read_version(reader, path, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=16)
def _read_version(reader: Callable[[Path], Table], path: Path, _version: object) -> Table:
    return reader(path)


def find_baseline(table: DistortionTable, name: str, place: str | os.PathLike[str] | None) -> Path:
    """`name`.json in `place`; or else beside `table`, or beside the table that it names."""
    beside = None if table.path is None else table.path.with_name(f"{name}.json")
    if place is None and beside is not None and beside.is_file():
        return beside
    if (elsewhere := place or table.baselines) is not None:
        try:
            return find_table(f"{elsewhere}/{name}.json")
        except InputError:
            pass
    where = f"beside the table {table.path}" if place is None else f"in {place}"
    stage = name.split("-")[0]
    command = f"stage={stage}" if stage in ("hevc", "djscc") else f"measure={name}"
    raise InputError(
        f"this scheme needs {name}.json {where}; measure it with muascc-train {command} into "
        "that folder, name a folder that has it as baselines, or choose scheme=ascc"
    )


def with_ladder_of(table: DistortionTable, other: DistortionTable, task: str) -> DistortionTable:
    """`table` with the ladder that `other` has for `task`, whose weights are still found."""
    if task not in other.ladders:
        raise InputError(f"this scheme takes its {task} rungs from {other.path}, which has none")

    def moved(rung: Rung) -> Rung:
        if other.path is None or "weights" not in rung.details:
            return rung
        weights = {
            name: reference | {"file": str(other.path.parent / reference["file"])}
            for name, reference in rung.details["weights"].items()
        }
        return replace(rung, details={**rung.details, "weights": weights})

    return replace(table, ladders={**table.ladders, task: tuple(map(moved, other.ladders[task]))})
