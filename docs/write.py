"""Writes the docs' tables from results/, and reference/config.md from the comments in conf/.

make reference
"""

import csv
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
CONF, RESULTS = ROOT / "conf", ROOT / "results"
# As in <!-- results: link; power (dBW); ours -->, where the columns are optional.
TABLE = re.compile(r"(<!-- results: (.*?) -->\n).*?(<!-- end -->)", re.S)
GROUPS = {
    "evaluate": ("scheme", "solver", "channel", "simulation"),
    "train": (
        "model_channel",
        "constraint",
        "data",
        "variable_rate",
        "features",
        "djscc",
        "measure",
        "baseline",
        "search",
    ),
    None: ("experiment", "launcher", "logger"),
}
# These groups hold values for the keys of others.
PRESETS = ("experiment", "launcher", "search")
KEY = re.compile(r"( *)(\w+):(?: +([^#]*?))? *(?:# (.*))?")
NOT_FOR_USERS = re.compile(r"(.*\.)?_\w+_|(hydra|defaults|command)(\..*)?")


def keys_in(path):
    """Each key of a config that holds a value, with that value and its comment."""
    parents = []
    for line in path.read_text().partition("\nhydra:")[0].splitlines():
        if found := KEY.fullmatch(line):
            indent, key, value, comment = found.groups()
            parents[len(indent) // 2 :] = [key]
            name = ".".join(parents)
            plain = value == "{}" or not (value or "").startswith("{")
            if plain and (value or comment) and not NOT_FOR_USERS.fullmatch(name):
                yield name, value, comment


def table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def key_table(paths, prefix=""):
    """A key that several choices have is shown as the first that explains it."""
    found = {}
    for path in paths:
        for name, value, comment in keys_in(path):
            if not found.get(name, (None, None))[1]:
                found[name] = value, comment, path.stem
    if bare := [name for name, (_, comment, _) in found.items() if not comment]:
        raise SystemExit(f"{paths[0].parent}: no comment explains {', '.join(bare)}")
    return table(
        ["key", "default", "meaning"] + ["first in"] * bool(prefix),
        (
            [f"`{prefix}{name}`", f"`{value}`" if value else "", comment]
            + [f"`{choice}`"] * bool(prefix)
            for name, (value, comment, choice) in found.items()
        ),
    )


def summary(path):
    """The comment at the top of a config."""
    top = re.match(r"(# @package.*\n)?((?:#.*\n)*)", path.read_text())[2]
    return " ".join(line.removeprefix("#").strip() for line in top.splitlines())


def config():
    yield (
        "# Config keys\n\nMade from `conf/` by `make reference`. Set a key as `key=value`, and "
        "choose from a group as `solver=global`.\nQuote a list for the shell: "
        "`'weights=[0.5,0.5]'`. `???` must be given, and `${key}` follows that key."
    )
    for command, groups in GROUPS.items():
        yield f"## muascc-{command}" if command else "## Both commands"
        if command:
            yield key_table([CONF / f"{command}.yaml"])
        for group in groups:
            paths = sorted((CONF / group).glob("*.yaml"))
            key = group.replace("model_channel", "channel")
            yield f"### {group.replace('model_channel', 'channel, with model=')}"
            yield table([f"`{key}=`", "gives"], ([f"`{p.stem}`", summary(p)] for p in paths))
            if group not in PRESETS:
                yield key_table(paths, f"{key}.")


def read_results(name):
    """A file's notes, such as its commands, by their kind; and its rows."""
    lines, notes = (RESULTS / f"{name}.csv").read_text().splitlines(), {}
    for kind, _, text in (line[2:].partition(": ") for line in lines if line.startswith("# ")):
        notes.setdefault(kind, []).append(text)
    return notes, list(csv.DictReader(line for line in lines if not line.startswith("# ")))


def shown(cell):
    if re.fullmatch(r"\d{4,}", cell):
        return f"{int(cell):,}"
    return re.sub(r"^-(?=\d)", "−", cell)


def measured_table(found):
    name, *columns = found[2].split("; ")
    rows = read_results(name)[1]
    columns = columns or list(rows[0])
    text = table(columns, ([shown(row[column]) for column in columns] for row in rows))
    return f"{found[1]}{text}\n\n[Command and hardware](../results/{name}.csv)\n{found[3]}"


def listed_results():
    yield (
        "# Measured figures\n\nMade from `results/` by `make reference`. Each file has its "
        "numbers, below the commands that measured them."
    )
    for name in sorted(path.stem for path in RESULTS.glob("*.csv")):
        notes, commands = read_results(name)[0], "\n".join(read_results(name)[0]["command"])
        (about,), (hardware,) = notes["about"], notes["hardware"]
        yield f"## {name}\n\n{about} [`{name}.csv`]({name}.csv) is from {hardware}."
        yield from notes.get("release", [])
        yield f"```sh\n{commands}\n```"


def pages():
    """What each page must hold, by its path."""
    found = {path: TABLE.sub(measured_table, path.read_text()) for path in ROOT.glob("docs/*.md")}
    found[ROOT / "docs/reference/config.md"] = "\n\n".join(config()) + "\n"
    return found | {RESULTS / "README.md": "\n\n".join(listed_results()) + "\n"}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
