"""What the shipped configs offer: each command's keys, each group's options, and the presets."""

from functools import cache
from importlib.resources import files
from typing import Any

import yaml

from muascc.errors import InputError
from muascc.storage.dotted import flatten


@cache
def groups() -> dict[str, list[str]]:
    """Each config group with its options."""
    folders = (entry for entry in files("muascc.conf").iterdir() if entry.is_dir())
    found = {
        folder.name: sorted(f.name[:-5] for f in folder.iterdir() if f.name.endswith(".yaml"))
        for folder in folders
    }
    return {group: options for group, options in found.items() if options}


@cache
def shipped(name: str) -> dict[str, Any]:
    """A config such as "evaluate" or "solver/global", as it is written."""
    return yaml.safe_load(files("muascc.conf").joinpath(f"{name}.yaml").read_text("utf-8"))


def option_config(group: str, option: str) -> dict[str, Any]:
    """The keys and values of a group's option, with those that it inherits."""
    keys = dict(shipped(f"{group}/{option}"))
    parents = [parent for parent in keys.pop("defaults", ()) if parent in groups()[group]]
    inherited = {k: v for parent in parents for k, v in option_config(group, parent).items()}
    return inherited | keys


def option_keys(group: str, option: str) -> dict[str, Any]:
    """`option_config` under dotted keys."""
    return flatten(option_config(group, option))


def options_with(key: str, command: str = "evaluate") -> list[str]:
    """The choices, such as "solver=global", that bring a dotted key."""
    group, _, rest = key.partition(".")
    folder = group
    if command == "train" and group == "channel":
        folder = "model_channel"
    options = groups().get(folder, ()) if rest else ()
    return [f"{group}={option}" for option in options if rest in option_keys(folder, option)]


def command_keys(command: str) -> list[str]:
    """The dotted keys and the groups of "train" or "evaluate", but for Hydra's own."""
    keys = {k: v for k, v in shipped(command).items() if k not in ("defaults", "hydra")}
    chosen = [name for entry in shipped(command)["defaults"] if entry != "_self_" for name in entry]
    sections = [name.replace("model_channel", "channel") for name in chosen if name in groups()]
    return list(dict.fromkeys([*flatten(keys), *keys, *sections]))


def shipped_presets() -> dict[str, str]:
    """Each preset's command, "train" or "evaluate"."""
    return {name: shipped(f"experiment/{name}")["command"] for name in groups()["experiment"]}


def check_preset(command: str, name: str, owner: str) -> None:
    """Refuse a preset whose `owner` is the other command."""
    if owner != command:
        own = ", ".join(name for name, each in shipped_presets().items() if each == command)
        raise InputError(
            f"experiment={name} is a preset of muascc-{owner} ({owner}.py); "
            f"those of muascc-{command} are {own}"
        )
