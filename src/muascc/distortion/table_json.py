"""A distortion table as JSON."""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.table import DistortionTable, Rung, RungCodec
from muascc.errors import InputError, StorageError
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 2


def save_table(table: DistortionTable, path: str | Path) -> None:
    """Write `table` atomically. Reading it back gives an equal table."""
    document = {
        "label": table.label,
        "metric": table.metric,
        "is_ms_ssim": table.is_ms_ssim,
        "baselines": table.baselines,
        "image_size": table.image_size,
        "provenance": dict(table.provenance),
        "ladders": {
            task: [_rung_to_json(rung) for rung in rungs] for task, rungs in table.ladders.items()
        },
    }
    write_versioned_json(Path(path), FORMAT_VERSION, document)


def read_table_json(path: Path) -> DistortionTable:
    """The table in a file that `save_table` wrote."""
    document = read_versioned_json(path, FORMAT_VERSION)
    if "ladders" not in document:
        raise StorageError(
            f"{path} has no ladders, so it is not a distortion table; give table.json"
        )
    where = "ladders"
    try:
        ladders: dict[str, tuple[Rung, ...]] = {}
        for task, rungs in document["ladders"].items():
            for index, rung in enumerate(rungs):
                where = f"ladders.{task}[{index}]"
                ladders[task] = (*ladders.get(task, ()), _rung_from_json(rung))
        where = "the top level"
        provenance = dict(document.get("provenance") or {})
        if document["format_version"] == 1:
            ladders = {
                task: tuple(_with_codec(rung, provenance) for rung in rungs)
                for task, rungs in ladders.items()
            }
        names = {key: document.get(key) for key in ("metric", "label", "baselines")}
        for key, name in names.items():
            if not isinstance(name, str | None):
                raise InputError(f"{key} is {name!r}; give its name as text")
        return DistortionTable(
            ladders,
            document.get("image_size"),
            provenance=provenance,
            path=path,
            is_ms_ssim=document.get("is_ms_ssim"),
            **names,
        )
    except InputError as error:
        raise StorageError(f"{path}, at {where}: {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else "its layout is wrong"
        raise StorageError(
            f"{path} is damaged at {where}: {cause}; restore it, or remove it and make it again"
        ) from error


def _rung_to_json(rung: Rung) -> dict[str, Any]:
    """A rung as plain JSON. fit_error is there for the reader, and is recomputed on loading."""
    return {
        "source_bits": rung.source_bits,
        "logistic": asdict(rung.logistic),
        "fit_error": rung.fit_error,
        "measured": None if rung.measured is None else asdict(rung.measured),
        "details": dict(rung.details),
        "codec": None if rung.codec is None else asdict(rung.codec),
    }


def _rung_from_json(document: dict[str, Any]) -> Rung:
    """The inverse of `_rung_to_json`."""
    logistic = Logistic(*(document["logistic"][field.name] for field in fields(Logistic)))
    measured = None
    if (points := document.get("measured")) is not None:
        measured = MeasuredCurve(points["ber"], points["distortion"], points.get("standard_error"))
    codec = None if document.get("codec") is None else RungCodec(**document["codec"])
    details = dict(document.get("details") or {})
    return Rung(document["source_bits"], logistic, measured, details, codec)


def _with_codec(rung: Rung, provenance: Mapping[str, Any]) -> Rung:
    """Version 1 knew HEVC by a `form` in the details, and the hyperprior by its weights."""
    details, weights = rung.details, rung.details.get("weights", {})
    if "form" in details and "mean_image" in provenance:
        budget = details["form"] == "budget"
        codec = RungCodec("hevc", "lose", budget, {} if budget else {"crf": details["crf"]})
        weights = {**weights, "mean_image": provenance["mean_image"]}
        return replace(rung, codec=codec, details={**details, "weights": weights})
    return replace(rung, codec=RungCodec("hyperprior", "read_on")) if "codec" in weights else rung
