"""The folders that the commands write to: as given, or named after the overrides."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from muascc.errors import InputError
from muascc.paths import user_path

_NAME_LENGTH = 60


def folder_of(setting: object) -> Path:
    """The folder that a training's `out_dir` or `stage_dir` names."""
    if setting in (None, ""):
        raise InputError("out_dir and stage_dir cannot be empty; give a folder")
    folder = user_path(setting)
    if file := next((path for path in (folder, *folder.parents) if path.is_file()), None):
        raise InputError(f"{file} is a file; give a folder for out_dir and stage_dir")
    return folder


def output_folder(given: object, overrides: Mapping[str, Any]) -> Path:
    """An evaluation's folder: the one given, or else one named after the overrides."""
    if given in (None, ""):
        return Path("runs", "evaluate", folder_name(overrides))
    return user_path(given)


def folder_name(overrides: Mapping[str, Any]) -> str:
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
