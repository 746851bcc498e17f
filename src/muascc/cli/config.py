"""A command's config, overrides and folders as plain values."""

import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from muascc.errors import InputError
from muascc.evaluation.store.point_folder import folder_name
from muascc.evaluation.store.sweep_folder import LoggerSettings
from muascc.reporting.tracker.connection import with_own_settings
from muascc.storage.paths import user_path

# These say where and how a point runs, and leave its result as it is.
ARRANGEMENTS = ("hydra", "command", "out_dir", "logger", "launcher", "sweep", "report")


def plain(config: DictConfig) -> Any:
    """`config` as dictionaries and lists, with its interpolations resolved."""
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)


def parse_overrides(lines: Iterable[str]) -> dict[str, Any]:
    """The overrides that bear on a result: numbers as numbers, all else as text."""
    overrides: dict[str, Any] = {}
    for line in lines:
        key, _, text = line.lstrip("+").partition("=")
        if key == "bandwidth_ratio" and re.fullmatch(r"\d{1,9}/[1-9]\d{0,8}", text):
            text = str(float(Fraction(text)))
        if re.split("[./]", key.lstrip("~"))[0] not in ARRANGEMENTS:
            overrides[key] = _number_or_text(text)
    return overrides


def logger_settings(config: DictConfig, typed: Iterable[str]) -> LoggerSettings | None:
    """The `logger` group, checked before any work is done. None for logger=none.

    Args:
        typed: the command line's overrides. A project that it names wins over W&B's settings.
    """
    if (logger := LoggerSettings.of(plain(config.logger))) is None:
        return None
    return with_own_settings(logger, any(line.startswith("logger.project=") for line in typed))


def _number_or_text(text: str) -> int | float | str:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    try:
        number = float(text)
    except ValueError:
        return text
    if not math.isfinite(number):
        return text
    # A swept range(0,1,0.1) holds values such as 0.30000000000000004.
    return int(number) if number.is_integer() else float(f"{number:.15g}")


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
