"""The folders that the commands write to: as given, or named after the overrides."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from muascc.errors import InputError
from muascc.evaluation.store.names import folder_name
from muascc.storage.paths import user_path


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
