"""What tells one point from another: its settings as JSON, its key, and its user-defined code."""

import hashlib
import inspect
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from muascc.allocation.problem import Problem
from muascc.allocation.solvers import METHODS
from muascc.coding.curves import CurveLink
from muascc.coding.link import IdealLink
from muascc.coding.nr.link import McsLink, NrLink
from muascc.distortion.analog import AnalogTable
from muascc.distortion.loading import load_analog_table, table_files
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.evaluation.scenario import Scenario, as_list
from muascc.evaluation.schemes import Analog, Digital, Trained
from muascc.evaluation.stored_tables import read_once
from muascc.plugins import name_of, names_in
from muascc.radio.axes import AnyChannels, Channels
from muascc.storage.digests import file_digest, score_key
from muascc.storage.paths import user_path

_DEPTH = 6


def as_json(value: object, depth: int = _DEPTH) -> Any:
    """Plain JSON for a setting. Code stands under its name, and large things under a hash."""
    inner = partial(as_json, depth=depth - 1)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Channels):
        return f"{as_json(value.gains)} as {', '.join(value.axes)}"
    if isinstance(value, Table):
        return str(value.path or f"table {_hash(repr(value).encode())[:8]}")
    if isinstance(value, np.ndarray) and (value.ndim != 1 or value.dtype.kind not in "iuf"):
        return f"array {' × '.join(map(str, value.shape))} {_hash(value.tobytes())[:8]}"
    if depth <= 0 or inspect.isroutine(value) or inspect.isclass(value) or inspect.ismodule(value):
        return name_of(value)
    if isinstance(value, Mapping):
        return {str(key): inner(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [inner(entry) for entry in value]
    if isinstance(value, partial):
        state = dict(enumerate(value.args)) | value.keywords
    elif is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in fields(value)}
    else:
        state = getattr(value, "__dict__", {}) or {"value": value.__class__.__name__}
    return {"name": name_of(value)} | {
        str(key): as_json(part, depth - 2) for key, part in state.items()
    }


def without_zero_offset(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A point's settings, which name `snr_offset_db` only if there is an offset.

    Stored points are found by their settings, and those with no offset do not name it.
    """
    kept = dict(settings)
    offset = kept.get("snr_offset_db")
    if offset == 0 and not isinstance(offset, bool):
        del kept["snr_offset_db"]
    return kept


def fingerprint(settings: object, channels: AnyChannels, files: Iterable[Path | None]) -> str:
    """The key of scores that rest on `settings`, the channels and the contents of the files."""
    layout = None
    if isinstance(channels, Channels):
        layout = [channels.axes, channels.shape]
    gains = _hash(np.asarray(channels).tobytes())
    paths = filter(None, dict.fromkeys(files))
    digests = [file_digest(file) for path in paths for file in table_files(path)]
    return score_key(settings, gains, layout, digests)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def point_key(
    settings: Mapping[str, Any],
    scenario: Scenario,
    problem: Problem,
    scheme: Digital | Analog | Trained,
    channels: AnyChannels,
    out_dir: Path | None,
) -> str:
    """The key of one point. A table has the digests of its weights, so they are covered too."""
    files = [table.path for table in problem.tables] + posed_files(problem, scheme)
    # A table that was changed in Python still names the file that it was read from.
    loaded_tables = [repr(table) for table in as_list(scenario.table) if isinstance(table, Table)]
    simulation = scenario.simulation_keys
    pictures = None
    if simulation:
        pictures = pictures_digest(simulation, out_dir, problem.tables)
    if simulation.get("backbone"):
        backbone_files = sorted(user_path(simulation["backbone"]).glob("*"))
        files += [path for path in backbone_files if path.is_file()]
    return fingerprint([settings, loaded_tables, pictures], channels, files)


def posed_files(problem: Problem, scheme: Digital | Analog | Trained) -> list[Path | None]:
    """The tables that the scheme reads, and the file of the link's curves."""
    files = scheme.sources(problem.tables)
    if isinstance(problem.code, CurveLink):
        files.append(problem.code.path)
    return files


def user_code_of(
    scenario: Scenario, problem: Problem, scheme: Digital | Analog | Trained
) -> list[str]:
    """The names of the user-defined code that a point runs.

    A channel model is not among them, since the key covers the channels that it draws.
    """
    simulation = scenario.simulation_keys
    if isinstance(scheme, Trained):
        return names_in([problem.tables[0].label, simulation.get("tasks")])
    parts: list[object] = []
    if type(scheme) not in (Digital, Analog):
        parts.append(scheme)
    if scheme.options["method"] not in METHODS:
        parts.append(scheme.options["method"])
    link = problem.code
    is_from_file = type(link) is CurveLink and link.path is not None
    if type(link) not in (IdealLink, NrLink, McsLink) and not is_from_file:
        parts.append(link)
    parts += [simulation.get("codec"), simulation.get("tasks")]
    if not simulation.get("_target_", "muascc.").startswith("muascc."):
        parts.append(simulation["_target_"])
    if simulation:
        parts += _trained_classes(problem, scheme)
    return names_in(parts)


def _trained_classes(problem: Problem, scheme: Digital | Analog) -> list[str | None]:
    """Of the models that a simulation builds from the files that their tables name."""
    tables = list(problem.tables)
    if isinstance(scheme, Analog):
        baselines = set(scheme.sources(tables)) - {table.path for table in tables}
        tables += [read_once(load_analog_table, path) for path in baselines if path is not None]
    analog_tables = [table for table in tables if isinstance(table, AnalogTable)]
    return [model.trained_class for table in analog_tables for model in table.models]


def pictures_digest(
    keys: Mapping[str, Any], out_dir: Path | None, tables: Iterable[Table] = ()
) -> str:
    """A hash of the pictures on disk that a simulation with these settings may read."""
    # Loads Pillow, which planning does without.
    from muascc.data.listing import find_images, images_digest

    images, tables = keys.get("data"), list(tables)
    roots = [images.get("root") if isinstance(images, Mapping) else None]
    roots += [table.provenance.get("pictures", {}).get("root") for table in tables]
    roots += [table.provenance.get("data_root") for table in tables]
    found = []
    for setting in [keys.get("pictures_from"), *roots]:
        for place in setting if isinstance(setting, list | tuple) else [setting]:
            # What is wrong with a place is said by the simulation, if it reads there.
            with suppress(InputError):
                found += find_images("", place, out_dir) if place else []
    return images_digest(found)
