"""The folder of one grid point: its result, or why it has none, and what it held before."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from muascc import atomic
from muascc.errors import InputError, StorageError
from muascc.reporting.sheets import write_sheet
from muascc.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1
RESULT, DRAWS, FAILURE = "result.json", "draws.csv", "failure.txt"
_OUTPUTS = (RESULT, DRAWS, "simulation.json", "pictures")


def write_result(
    folder: Path, result: Mapping[str, Any], draws: Sequence[Mapping[str, Any]]
) -> None:
    """Write draws.csv if there are rows, and last result.json, which marks a finished point."""
    if draws:
        write_sheet(folder / DRAWS, draws)
    write_versioned_json(folder / RESULT, FORMAT_VERSION, result)
    if not draws:
        (folder / DRAWS).unlink(missing_ok=True)
    (folder / FAILURE).unlink(missing_ok=True)


def write_failure(folder: Path, message: str) -> None:
    """Record why the point failed. The first line goes into the report."""
    atomic.write_text(folder / FAILURE, message + "\n")


def read_result(folder: Path) -> dict[str, Any]:
    """The point's result. Where there is none, the InputError says why."""
    try:
        if (folder / FAILURE).is_file():
            raise InputError((folder / FAILURE).read_text("utf-8", "replace").partition("\n")[0])
        if not (folder / RESULT).is_file():
            raise InputError("did not finish; run the command again")
    except OSError as error:
        raise StorageError(f"cannot read {folder}: {error.strerror}; check out_dir") from error
    result = read_versioned_json(folder / RESULT, FORMAT_VERSION)
    if not {"scores", "settings", "fingerprint"} <= result.keys():
        raise StorageError(f"{folder / RESULT} is damaged; run the command again")
    return result


def result_notes(result: Mapping[str, Any]) -> list[str]:
    """What the solver and the simulation had to say."""
    return [*result["notes"], *(result.get("simulation") or {}).get("notes", ())]


def keep_earlier(folder: Path, names: Sequence[str] = _OUTPUTS) -> Path | None:
    """Copy what is about to be replaced into earlier/<digest of the first name>/, if it exists."""
    try:
        if not (folder / names[0]).is_file():
            return None
        kept = folder / "earlier" / hashlib.sha256((folder / names[0]).read_bytes()).hexdigest()[:8]
        for name in names:
            for path in (folder / name, *(folder / name).rglob("*")):
                if path.is_file():
                    atomic.write_bytes(kept / path.relative_to(folder), path.read_bytes())
    except OSError as error:
        raise StorageError(f"cannot read {folder}: {error.strerror}; check out_dir") from error
    return kept
