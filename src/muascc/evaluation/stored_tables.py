"""The tables that schemes read: each is loaded once, for as long as its file stays the same."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from muascc.distortion.digital import DistortionTable
from muascc.distortion.loading import find_table, table_files
from muascc.distortion.rung import Rung
from muascc.distortion.table import Table
from muascc.errors import InputError

Kind = TypeVar("Kind", bound=Table)
Found = TypeVar("Found")


def read_once(reader: Callable[[Path], Kind], path: Path) -> Kind:
    """`reader(path)`, remembered."""
    statuses = [file.stat() for file in table_files(path)]
    version = tuple((status.st_ino, status.st_mtime_ns, status.st_size) for status in statuses)
    return _read_version(reader, path, version)


@lru_cache(maxsize=32)
def _read_version(reader: Callable[[Path], Kind], path: Path, _version: object) -> Kind:
    return reader(path)


def for_each(function: Callable[..., Found], *arguments: Sequence[object]) -> list[Found]:
    """`map` over users, in which those who share their arguments share one result."""
    found: dict[tuple[object, ...], Found] = {}
    results = []
    for own in zip(*arguments, strict=True):
        key = tuple(each if isinstance(each, str) else id(each) for each in own)
        if key not in found:
            found[key] = function(*own)
        results.append(found[key])
    return results


def per_user(key: str, given: object, users: int) -> list[Any]:
    """A setting that is one for all users, or a list that repeats as `tasks` does."""
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if not 1 <= len(listed) <= users:
        raise InputError(f"{key} has {len(listed)} entries but there are {users} users")
    return [listed[user % len(listed)] for user in range(users)]


def find_baseline(table: Table, name: str, place: str | os.PathLike[str] | None) -> Path:
    """`name`.json in `place`; or else beside `table`, or beside the table that it names."""
    beside = None if table.folder is None else table.folder / f"{name}.json"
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


def with_ladder_of(table: DistortionTable, other: Table, task: str) -> DistortionTable:
    """`table` with the ladder that `other` has for `task`, whose weights are still found."""
    if task not in other.tasks:
        raise InputError(f"this scheme takes its {task} rungs from {other.path}, which has none")

    def moved(rung: Rung) -> Rung:
        if other.path is None or "weights" not in rung.details:
            return rung
        weights = {
            name: reference
            if reference.get("shipped")
            else reference | {"file": str(other.path.parent / reference["file"])}
            for name, reference in rung.details["weights"].items()
        }
        return replace(rung, details={**rung.details, "weights": weights})

    ladders = {**table.ladders, task: tuple(map(moved, other.ladder(task)))}
    metrics = {task: other.metrics[task]} if task in other.metrics else {}
    return replace(table, ladders=ladders, metrics={**table.metrics, **metrics})
