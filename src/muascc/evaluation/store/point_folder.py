"""The folder of one grid point: its result, or why it has none."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from muascc.allocation.plan import FORMAT_VERSION
from muascc.errors import InputError, StorageError
from muascc.evaluation.results import Result
from muascc.storage import atomic
from muascc.storage.paths import user_path
from muascc.storage.sheets import write_sheet
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

RESULT, DRAWS, FAILURE = "result.json", "draws.csv", "failure.txt"
_NAME_LENGTH = 60


def write_result(folder: Path, result: Result, draws: Sequence[Mapping[str, object]]) -> None:
    """Write draws.csv if there are rows, and last result.json, which marks a finished point."""
    if draws:
        write_sheet(folder / DRAWS, draws)
    write_versioned_json(folder / RESULT, FORMAT_VERSION, result)
    (folder / FAILURE).unlink(missing_ok=True)


def write_failure(folder: Path, message: str) -> None:
    """Record why the point failed. The first line goes into the report."""
    atomic.write_text(folder / FAILURE, message + "\n")


def read_result(out_dir: str | os.PathLike[str]) -> Result:
    """The result in a point's folder. Where there is none, the InputError says why.

    >>> from muascc import Scenario, run_point
    >>> _ = run_point(Scenario(solver="global"), "runs/plan")
    >>> read_result("runs/plan").tasks
    ['data', 'semantic']
    """
    folder = user_path(out_dir)
    try:
        if (folder / FAILURE).is_file():
            raise InputError((folder / FAILURE).read_text("utf-8", "replace").partition("\n")[0])
        if not (folder / RESULT).is_file():
            raise InputError("did not finish; run the command again")
    except OSError as error:
        raise StorageError(f"cannot read {folder}: {error.strerror}; check out_dir") from error
    document = read_versioned_json(folder / RESULT, FORMAT_VERSION)
    try:
        result = Result.from_json(document)
    except InputError as error:
        raise StorageError(
            f"{folder / RESULT} is damaged ({error}); run the command again"
        ) from error
    if not result.fingerprint:
        raise StorageError(f"{folder / RESULT} is damaged; run the command again")
    return result


def keep_result(folder: Path) -> Result:
    """Let the folder's result stand, whatever has failed there since it was written."""
    (folder / FAILURE).unlink(missing_ok=True)
    return read_result(folder)


def result_stamp(folder: Path) -> tuple[int, int] | None:
    """What changes whenever the folder's result is written."""
    try:
        status = (folder / RESULT).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def folder_name(overrides: Mapping[str, object]) -> str:
    """A readable name, and a digest that tells any two settings apart."""
    if list(overrides) in ([], ["experiment"]):
        return re.sub(r"[^\w.-]+", "-", str(overrides.get("experiment", "default")))
    words = [
        str(overrides[key]) if key == "experiment" else f"{key}-{Path(str(overrides[key])).name}"
        for key in sorted(overrides, key=lambda k: (k != "experiment", k))
    ]
    readable = re.sub(r"[^A-Za-z0-9_.-]+", "-", "_".join(words))[:_NAME_LENGTH].strip("-_.")
    digest = hashlib.sha256(json.dumps(overrides, sort_keys=True).encode()).hexdigest()[:10]
    return f"{readable}_{digest}".lstrip("_")
