"""Writes api.md from the docstrings, and config.md from the comments in conf/.

make reference
"""

import ast
import inspect
import re
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent
CONF = HERE.parents[1] / "conf"
PACKAGES = ("evaluation", "allocation", "coding", "radio", "distortion", "tasks", "models", "data")
PACKAGES += ("evaluation.simulation", "training", "reporting")
GROUPS = {
    "evaluate": ("scheme", "solver", "channel", "simulation"),
    "train": ("data", "variable_rate", "features", "measure", "baseline", "search"),
    None: ("experiment", "launcher", "logger"),
}
# These groups hold values for the keys of others.
PRESETS = ("experiment", "launcher", "search")
KEY = re.compile(r"( *)(\w+):(?: +([^#]*?))? *(?:# (.*))?")
NOT_FOR_USERS = re.compile(r"(.*\.)?_\w+_|(hydra|defaults|command)(\..*)?")


def prose(thing):
    """A docstring as Markdown, with its "Args:" and the like as lists."""
    text = inspect.cleandoc(thing.__doc__ or "")
    text = re.sub(r"\n {8}", " ", text)
    text = re.sub(r"^ {4}([\w, ]+): ", r"- `\1`: ", text, flags=re.M)
    return re.sub(r"^(Args|Attributes|Raises|Returns):$", r"*\1*\n", text, flags=re.M)


def signature(name, thing):
    """As the source has it, so that it is the same on every version of Python and NumPy."""
    (node,) = ast.parse(inspect.cleandoc("\n" + inspect.getsource(inspect.unwrap(thing)))).body
    if isinstance(node, ast.FunctionDef):
        node.args.posonlyargs = [a for a in node.args.posonlyargs if a.arg not in ("self", "cls")]
        node.args.args = [a for a in node.args.args if a.arg not in ("self", "cls")]
        return f"{name}({ast.unparse(node.args)})" + (
            f" -> {ast.unparse(node.returns)}" if node.returns and node.name != "__init__" else ""
        )
    if any(getattr(part, "name", None) == "__init__" for part in node.body):
        return signature(name, thing.__init__)
    fields = [ast.unparse(part) for part in node.body if isinstance(part, ast.AnnAssign)]
    bases = ", ".join(map(ast.unparse, node.bases))
    return "\n    ".join([f"class {name}" + f"({bases})" * bool(bases), *fields])


def entry(name, thing):
    yield f"### {name}\n\n```text\n{signature(name, thing)}\n```\n\n{prose(thing)}"
    for key, member in vars(thing).items() if inspect.isclass(thing) else ():
        function = getattr(member, "__func__", member)
        public = not key.startswith("_") or key == "__call__"
        if public and inspect.isfunction(function) and function.__doc__:
            yield f"`{signature(f'{name}.{key}', function)}`\n\n{prose(function)}"


def api():
    yield "# Python API\n\nMade from the docstrings by `make reference`. Each name stands once."
    seen = set()
    for name in ("muascc", *(f"muascc.{package}" for package in PACKAGES)):
        package = import_module(name)
        yield f"## {name}\n\n{prose(package)}"
        for key in sorted(package.__all__):
            thing = getattr(package, key)
            if callable(thing) and thing not in seen:
                seen.add(thing)
                yield from entry(key, thing)


def keys_in(path):
    """Each key of a config that holds a value, with that value and its comment."""
    parents = []
    for line in path.read_text().partition("\nhydra:")[0].splitlines():
        if found := KEY.fullmatch(line):
            indent, key, value, comment = found.groups()
            parents[len(indent) // 2 :] = [key]
            name = ".".join(parents)
            plain = not (value or "").startswith("{")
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
            yield f"### {group}"
            yield table([f"`{group}=`", "gives"], ([f"`{p.stem}`", summary(p)] for p in paths))
            if group not in PRESETS:
                yield key_table(paths, f"{group}.")


def pages():
    return {f"{page.__name__}.md": "\n\n".join(page()) + "\n" for page in (api, config)}


if __name__ == "__main__":
    for file, text in pages().items():
        (HERE / file).write_text(text)
