"""The config of muascc-evaluate as plain values."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf

from muascc.errors import InputError
from muascc.evaluation.scenario import count_users
from muascc.reporting.dotted import flatten
from muascc.reporting.sweep_folder import IN_PLACE_OF
from muascc.reporting.tracking import choose_mode

# These say where and how a point runs, and leave its result as it is.
_ARRANGEMENTS = ("hydra", "out_dir", "logger", "launcher", "sweep", "report")


def plain(config: DictConfig) -> Any:
    """`config` as dictionaries and lists, with its interpolations resolved."""
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)


def parse_overrides(lines: Iterable[str]) -> dict[str, Any]:
    """The overrides that bear on a result: numbers as numbers, all else as text."""
    overrides: dict[str, Any] = {}
    for line in lines:
        key, _, text = line.lstrip("+").partition("=")
        if re.split("[./]", key.lstrip("~"))[0] not in _ARRANGEMENTS:
            overrides[key] = _number_or_text(text)
    return overrides


def point_settings(config: DictConfig, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Everything that a point's result depends on, as plain JSON."""
    for key, usual in IN_PLACE_OF.items():
        if config[key] is not None and usual in overrides:
            raise InputError(f"both {key} and {usual} are set; give one, or add {key}=null")
    tasks = plain(config.tasks) if OmegaConf.is_config(config.tasks) else config.tasks
    # The channel's config reads `users`, so the count stands there while that is resolved.
    given, users = config.users, count_users(tasks, config.users)
    if given is None:
        config.users = users
    kept = [str(key) for key in config if key not in _ARRANGEMENTS]
    settings = {k: plain(config[k]) if OmegaConf.is_config(config[k]) else config[k] for k in kept}
    if given is None:
        config.users = None
    settings["users"] = users
    for key, value in flatten(settings).items():
        try:
            json.dumps(value, allow_nan=False)
        except ValueError:
            raise InputError(f"{key} is {value}; give a finite number") from None
    return settings


def logger_settings(config: DictConfig) -> dict[str, Any]:
    """The `logger` group, checked before any work is done. It is empty for logger=none."""
    logger = plain(config.logger)
    if logger:
        choose_mode(logger["mode"])
    return logger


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
