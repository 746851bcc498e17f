"""A user's own config file, however it was saved."""

import re
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, ListConfig, OmegaConf

from muascc.errors import InputError
from muascc.shipped_configs import groups
from muascc.storage.text import read_text

_PACKAGE = re.compile(r"^\s*#\s*@\s*package\s+(\S+)", re.MULTILINE)
# Their options set keys anywhere in the config.
_GLOBAL_GROUPS = ("experiment", "launcher", "search")


def read_config(path: Path, group: str) -> tuple[DictConfig | ListConfig, str | None]:
    """The config in one of a `group`'s files, and the package that it goes into."""
    text = re.sub(r"\r\n?", "\n", read_text(path)).replace("\xa0", " ")
    try:
        config = OmegaConf.create(text)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or "it is not YAML"
        raise InputError(
            f"{path}{where}: {cause}; write `key: value`, indented with spaces only under a group"
        ) from error
    except AssertionError as error:
        raise InputError(f"{path} holds no settings; write one `key: value` on a line") from error
    header = _PACKAGE.search(text)
    package = header[1] if header else "_global_" if group in _GLOBAL_GROUPS else None
    if package == "_global_" and isinstance(config, DictConfig):
        config = _as_on_a_command_line(path, config)
    return config, package


def _as_on_a_command_line(path: Path, config: DictConfig) -> DictConfig:
    """`solver: global` chooses an option, and `channel.draws: 10` sets a key under a group."""
    keys: Any = OmegaConf.to_container(config)
    tidy, choices = OmegaConf.create(), []
    for key, value in keys.items():
        if value is None and re.search("[= ]", str(key)):
            raise InputError(f"{path}: cannot read {key!r:.40}; write one `key: value` on a line")
        if key in groups() and isinstance(value, str) and not value.startswith("${"):
            choices.append({f"override /{key}": value})
        else:
            OmegaConf.update(tidy, str(key), value)
    if choices:
        tidy.defaults = [*keys.get("defaults", ()), *choices]
    return tidy
