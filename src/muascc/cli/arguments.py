"""What users type: quoting values for Hydra, and refusing wrong presets and unknown keys."""

import difflib
import json
import logging
import re
from collections.abc import Iterable, Sequence
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import DictConfig, OmegaConf

from muascc.errors import InputError
from muascc.evaluation.shipped_configs import (
    check_preset,
    command_keys,
    groups,
    option_keys,
    shipped,
)

_HOME_PATH = re.compile(r"(?<=[=,\[])~[^,\]]*")
# The keys under these go to no function that would refuse a stranger.
_PLAIN_SECTIONS = ("report", "sweep", "logger")

log = logging.getLogger(__name__)


def quoted(value: object) -> str:
    """`value` as text in Hydra's grammar, whatever characters it holds."""
    return QuotedString(str(value), Quote.single).with_quotes()


def text_override(key: str, value: object) -> str:
    """An override that sets `key` to `value` as text."""
    return f"{key}={quoted(value)}"


def quote_home_paths(overrides: Sequence[str]) -> list[str]:
    """A shell leaves the tilde in `data.root=~/images`, and Hydra takes one only in quotes."""
    lines = []
    for line in overrides:
        if "'" not in line and '"' not in line:
            line = _HOME_PATH.sub(lambda path: quoted(path[0]), line)
        lines.append(line)
    return lines


def check_presets(command: str, arguments: Sequence[str]) -> None:
    """Refuse a shipped preset of the other command, which Hydra could not compose."""
    for argument in arguments:
        key, _, value = argument.partition("=")
        for name in value.split(","):
            if key == "experiment" and name in groups()["experiment"]:
                check_preset(command, name, shipped(f"experiment/{name}")["command"])


def check_keys(command: str, config: DictConfig) -> None:
    """Look over a composed config of "train" or "evaluate"."""
    check_preset(command, "…", config.get("command", command))
    written: Any = OmegaConf.to_container(config)
    known = [*command_keys(command), *(f"logger.{key}" for key in option_keys("logger", "wandb"))]
    sections = {key.partition(".")[0] for key in known} | {"hydra"}
    unread = [str(key) for key in written if key not in sections]
    for section in (name for name in _PLAIN_SECTIONS if isinstance(written.get(name), dict)):
        unread += [key for own in written[section] if (key := f"{section}.{own}") not in known]
    # A key of the user's own may be there to fill in others.
    text = json.dumps(written, default=str)
    unread = [key for key in unread if f"${{{key}}}" not in text and f"${{{key}." not in text]
    if slips := {key: meant for key in unread if (meant := nearest_key(key, known))}:
        mends = ", and ".join(f"{meant} for {key}" for key, meant in slips.items())
        raise InputError(f"nothing reads {' or '.join(slips)}; write {mends}")
    for key in unread:
        log.warning("nothing reads the key %s, so it is ignored", key)


def nearest_key(key: str, known: Iterable[str]) -> str | None:
    """The known key that `key` is a near miss of."""
    plain = {_letters(each): each for each in known}
    found = difflib.get_close_matches(_letters(key), plain, 1, 0.8)
    return plain[found[0]] if found else None


def _letters(key: str) -> str:
    return "".join(filter(str.isalnum, key.lower()))
