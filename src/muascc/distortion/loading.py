"""Tables on disk: finding one by its name or its path, and reading and writing its JSON."""

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.table import DistortionTable, Rung, RungCodec, Table
from muascc.distortion.table_csv import read_table_csv
from muascc.errors import InputError, StorageError
from muascc.storage.paths import user_path
from muascc.storage.spreadsheet import TEXT_ENDINGS
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json
from muascc.tasks.metrics import Metric

SHIPPED = Path(__file__).parent / "tables"
FORMAT_VERSION = 3


def shipped_tables() -> list[str]:
    """The names of the tables that come with the package."""
    return sorted(path.parent.name for path in SHIPPED.glob("*/table.json"))


def load_table(name_or_path: str | os.PathLike[str]) -> DistortionTable:
    """Read a distortion table.

    >>> len(load_table("cub50").ladders["data"])
    23

    Args:
        name_or_path: a shipped table ("cub50") or one of its baselines ("cub50/hevc"), a folder
            that holds table.json, a .json file, or a .csv file of fitted parameters or raw
            points. A shipped name wins over a folder of that name; write "./cub50" for the folder.
    """
    found = find_table(name_or_path)
    if found.suffix.lower() == ".json":
        return read_table_json(found)
    if found.suffix.lower() in TEXT_ENDINGS:
        return read_table_csv(found)
    raise InputError(f"table {name_or_path} is neither .json nor .csv; save it as CSV")


def find_table(name_or_path: str | os.PathLike[str]) -> Path:
    """The file that a table's name or path stands for."""
    if not isinstance(name_or_path, str | os.PathLike) or not name_or_path:
        raise InputError(f"table is {name_or_path!r}; {_choices()}")
    path = user_path(name_or_path)
    if isinstance(name_or_path, str) and name_or_path.split("/")[0] in shipped_tables():
        path = _existing(SHIPPED / name_or_path) or path
    found = _existing(path)
    if found is None:
        cause = "is a folder with no table.json" if os.path.isdir(path) else "was not found"  # noqa: PTH112
        held = [each.stem for each in path.glob("[!.]*.json")] if cause.startswith("is a") else []
        inside = f", with a name after it, as {path / min(held)}" if held else ""
        raise InputError(f"table {name_or_path} {cause}; {_choices()}{inside}")
    return found


def _existing(path: Path) -> Path | None:
    """The file that `path` stands for."""
    candidates = (path, path / "table.json", Path(f"{path}.json"))
    # Unlike Path.is_file, this never raises on a name too long or a folder closed to us.
    return next((found.absolute() for found in candidates if os.path.isfile(found)), None)  # noqa: PTH113


def _choices() -> str:
    shipped = f"a shipped name ({', '.join(shipped_tables())}), " if shipped_tables() else ""
    return f"give {shipped}a .json or .csv file, or the out_dir of muascc-train"


class NoLaddersError(StorageError):
    """A file is no table of rungs, though it may be one of DJSCC models."""


def save_table(table: Table, path: str | Path) -> None:
    """Write a table of either kind atomically. Reading it back gives an equal table."""
    write_versioned_json(Path(path), FORMAT_VERSION, table.to_json())


def read_metrics(document: Mapping[str, Any]) -> dict[str, Metric]:
    """The `metrics` of a table of either kind."""
    return {task: Metric.from_json(each) for task, each in document.get("metrics", {}).items()}


def read_table_json(path: Path) -> DistortionTable:
    """The table in a file that `save_table` wrote."""
    document = read_versioned_json(path, FORMAT_VERSION)
    if "ladders" not in document:
        raise NoLaddersError(
            f"{path} has no ladders, so it is not a distortion table; give table.json. "
            "DJSCC's models are planned with, or read by load_analog_table, but are not drawn"
        )
    where = "ladders"
    try:
        ladders: dict[str, tuple[Rung, ...]] = {}
        for task, rungs in document["ladders"].items():
            for index, rung in enumerate(rungs):
                where = f"ladders.{task}[{index}]"
                if document["format_version"] == 1:
                    rung = _rung_with_codec(rung, document.get("provenance") or {})
                ladders[task] = (*ladders.get(task, ()), _rung_from_json(rung))
        where = "the top level"
        names = {key: document.get(key) for key in ("metric", "label", "baselines")}
        for key, name in names.items():
            if not isinstance(name, str | None):
                raise InputError(f"{key} is {name!r}; give its name as text")
        return DistortionTable(
            ladders,
            document.get("image_size"),
            provenance=dict(document.get("provenance") or {}),
            path=path,
            is_ms_ssim=document.get("is_ms_ssim"),
            metrics=read_metrics(document),
            **names,
        )
    except InputError as error:
        raise StorageError(f"{path}, at {where}: {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else "its layout is wrong"
        raise StorageError(
            f"{path} is damaged at {where}: {cause}; restore it, or remove it and make it again"
        ) from error


def _rung_with_codec(rung: Mapping[str, Any], provenance: Mapping[str, Any]) -> Mapping[str, Any]:
    """Version 1 knew HEVC by a `form` in a rung's details, and the hyperprior by its weights."""
    details = rung.get("details") or {}
    weights = details.get("weights", {})
    if "form" in details and "mean_image" in provenance:
        budget = details["form"] == "budget"
        arguments = {} if budget else {"crf": details["crf"]}
        codec = {"kind": "hevc", "receiver": "lose", "budget": budget, "arguments": arguments}
        weights = {**weights, "mean_image": provenance["mean_image"]}
        return {**rung, "codec": codec, "details": {**details, "weights": weights}}
    if "codec" in weights:
        return {**rung, "codec": {"kind": "hyperprior", "receiver": "read_on"}}
    return rung


def _rung_from_json(document: dict[str, Any]) -> Rung:
    logistic = Logistic(*(document["logistic"][field.name] for field in fields(Logistic)))
    measured, raw = (
        None
        if own is None
        else MeasuredCurve(own["ber"], own["distortion"], own.get("standard_error"))
        for own in (document.get("measured"), document.get("raw"))
    )
    codec = None if document.get("codec") is None else RungCodec(**document["codec"])
    details = dict(document.get("details") or {})
    return Rung(document["source_bits"], logistic, measured, details, codec, raw)
