"""A command line as people type it, in the form that Hydra's grammar takes."""

import os
import re
from collections.abc import Sequence

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from muascc.cli.hydra_internals import overrides_among
from muascc.cli.sweeper import text_override
from muascc.shipped_configs import check_preset, groups, options_with, shipped, without_group
from muascc.storage.paths import user_path

_PATH_KEY = re.compile(r"(.*[._])?(path|root|dir|from|table|baselines|link|start)")
_FRACTION = re.compile(r"(?<![\w.])(\d{1,9})/([1-9]\d{0,8})(?![\w.])")
_PLAIN_LIST = re.compile(r"""(?:^|(?<=\],))\[([^]['"]+)\](?=$|,\[)""")
# A list, a dictionary, quoted text or a sweep that is miswritten is reported, not taken as text.
_GRAMMAR = re.compile(r"""[\[{'"]|(range|choice|interval|glob|tag|sort|shuffle|int|float)\(""")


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
