"""The presets of both commands share conf/experiment/; a header line says whose each one is."""

from collections.abc import Sequence
from importlib.resources import files

from muascc.errors import InputError


def shipped_presets() -> dict[str, str]:
    """Each preset's command: "evaluate" if it has the line `# @command evaluate`, else "train"."""
    return {
        path.name.removesuffix(".yaml"): (
            "evaluate" if "# @command evaluate" in path.read_text("utf-8") else "train"
        )
        for path in files("muascc.conf").joinpath("experiment").iterdir()
        if path.name.endswith(".yaml")
    }


def check_presets(command: str, arguments: Sequence[str]) -> None:
    """Refuse `experiment=` naming a preset of the other command. `command` is train or evaluate."""
    for argument in arguments:
        key, _, names = argument.lstrip("+").partition("=")
        if key != "experiment":
            continue
        presets = shipped_presets()
        for name in names.split(","):
            if presets.get(name, command) != command:
                own = ", ".join(sorted(n for n, owner in presets.items() if owner == command))
                raise InputError(
                    f"experiment={name} is a preset of muascc-{presets[name]} "
                    f"({presets[name]}.py); those of muascc-{command} are {own}"
                )
