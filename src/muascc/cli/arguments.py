"""What users type: a command line in the form that Hydra takes, and keys that are slips."""

import difflib
import json
import logging
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from muascc.cli.hydra_internals import overrides_among
from muascc.cli.sweeper import text_override
from muascc.errors import InputError
from muascc.shipped_configs import (
    check_preset,
    command_keys,
    groups,
    option_keys,
    options_with,
    shipped,
    without_group,
)
from muascc.storage.paths import user_path

_PATH_KEY = re.compile(r"(.*[._])?(path|root|dir|from|table|baselines|link|start)")
_FRACTION = re.compile(r"(?<![\w.])(\d{1,9})/([1-9]\d{0,8})(?![\w.])")
_PLAIN_LIST = re.compile(r"""(?:^|(?<=\],))\[([^]['"]+)\](?=$|,\[)""")
# A list, a dictionary, quoted text or a sweep that is miswritten is reported, not taken as text.
_GRAMMAR = re.compile(r"""[\[{'"]|(range|choice|interval|glob|tag|sort|shuffle|int|float)\(""")
# The keys under these go to no function that would refuse a stranger.
_PLAIN_SECTIONS = ("report", "sweep", "logger")

log = logging.getLogger(__name__)


def tidy_arguments(command: str, arguments: Sequence[str]) -> list[str]:
    """The overrides, quoted where they need it, and then the flags."""
    typed, flags = overrides_among(arguments), list(arguments)
    for line in typed:
        flags.remove(line)
    given = dict(line.lstrip("+").partition("=")[::2] for line in typed)
    for name in given.get("experiment", "").split(","):
        if name in groups()["experiment"]:
            check_preset(command, name, shipped(f"experiment/{name}")["command"])
    return [*(_tidy(command, line, given) for line in typed), *flags]


def _tidy(command: str, line: str, given: dict[str, str]) -> str:
    key, equals, value = line.partition("=")
    if not equals or key.startswith("~"):
        return line
    if value.lower() == "null" and key in groups():
        return without_group(command, key)
    if key.endswith(("_ratio", "_ratios")):
        value = _FRACTION.sub(lambda found: repr(int(found[1]) / int(found[2])), value)
    if key == "solver" and re.search(r"\w[.:]\w", value) and "yaml" not in value:
        key = "solver.method"
    # Hydra checks a key against the default option, which a sweep over the group need not use.
    swept = given.get(group := key.partition(".")[0], "").split(",")
    if len(swept) > 1 and {f"{group}={option}" for option in swept} & set(options_with(key)):
        key = f"++{key}"
    if _PATH_KEY.fullmatch(key.lstrip("+")) and value != "null" and _exists(value):
        return text_override(key, value)
    if _PATH_KEY.fullmatch(key.lstrip("+")) and not _parses(f"{key}={value}"):
        value = _PLAIN_LIST.sub(lambda found: f"[{_quoted(found[1])}]", value)
    if _parses(f"{key}={value}") or (_GRAMMAR.match(value) and not _PATH_KEY.fullmatch(key)):
        return f"{key}={value}"
    if ", " in value or value[:1] in "'\"":
        return f"{key}={value}" if value[:1] in "'\"" else text_override(key, value)
    return f"{key}={_quoted(value)}"


def _quoted(parts: str) -> str:
    return ",".join(text_override("", part.strip())[1:] for part in parts.split(","))


def _exists(text: str) -> bool:
    return bool(text) and os.path.exists(user_path(text))  # noqa: PTH110 (never raises)


def _parses(line: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([line])
    except HydraException:
        return False
    return True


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
