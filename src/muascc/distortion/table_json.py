"""A distortion table as JSON."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from muascc.compat.formats import rung_with_codec
from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.table import DistortionTable, Rung, RungCodec, Table
from muascc.errors import InputError, StorageError
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json
from muascc.tasks.metrics import Metric

FORMAT_VERSION = 3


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
            f"{path} has no ladders, so it is not a distortion table; give table.json"
        )
    where = "ladders"
    try:
        ladders: dict[str, tuple[Rung, ...]] = {}
        for task, rungs in document["ladders"].items():
            for index, rung in enumerate(rungs):
                where = f"ladders.{task}[{index}]"
                if document["format_version"] == 1:
                    rung = rung_with_codec(rung, document.get("provenance") or {})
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


def _rung_from_json(document: dict[str, Any]) -> Rung:
    logistic = Logistic(*(document["logistic"][field.name] for field in fields(Logistic)))
    measured = None
    if (points := document.get("measured")) is not None:
        measured = MeasuredCurve(points["ber"], points["distortion"], points.get("standard_error"))
    codec = None if document.get("codec") is None else RungCodec(**document["codec"])
    details = dict(document.get("details") or {})
    return Rung(document["source_bits"], logistic, measured, details, codec)
