"""Absolute paths cut down to their last names, for figures, tables and pages that get published.

An absolute path tells whose home folder a result lay in, which an anonymous submission must not.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

# A folder's name may hold spaces, but no sign that parts one value from the next.
_FOLDER = r"""(?!\s)(?:[^/\n=;:,\[\]]|, )*[^/\s=;:,\[\]('"]/"""
_LEADING_FOLDERS = re.compile(rf"""(?<![^\s=\[(,'"`])(?:~\w*)?/((?:{_FOLDER})+)(?=[^\s,\]'")])""")
_ARGUMENT = re.compile(r"""(?:'[^']*'|"[^"]*"|\S)+""")


def with_short_paths(value: Any, folders: int = 0) -> Any:
    """A text, or nested settings, with each absolute path cut down to its last name.

    >>> with_short_paths({"table": ["/home/alice/runs/mine", "runs/other"]})
    {'table': ['.../mine', 'runs/other']}

    Args:
        folders: how many of the folders before that name are kept as well.
    """

    def shortened(match: re.Match[str]) -> str:
        names = match[1].split("/")[:-1]
        kept = names[max(len(names) - folders, 0) :]
        return "/".join(["...", *kept, ""])

    if isinstance(value, str):
        return _LEADING_FOLDERS.sub(shortened, value)
    if isinstance(value, Mapping):
        return {
            with_short_paths(key, folders): with_short_paths(entry, folders)
            for key, entry in value.items()
        }
    if isinstance(value, tuple):
        return tuple(with_short_paths(entry, folders) for entry in value)
    if isinstance(value, list):
        return [with_short_paths(entry, folders) for entry in value]
    return value


def with_distinct_short_paths(values: Sequence[Any]) -> list[Any]:
    """The values that one setting takes, with as few folders as tell them apart.

    >>> with_distinct_short_paths(["/home/alice/a/table.json", "/home/alice/b/table.json"])
    ['.../a/table.json', '.../b/table.json']
    """
    texts = {value for value in values if isinstance(value, str)}
    deepest = max((text.count("/") for text in texts), default=0)
    for folders in range(deepest + 1):
        if len({with_short_paths(text, folders) for text in texts}) == len(texts):
            break
    return [with_short_paths(value, folders) for value in values]


def rows_with_short_paths(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Rows in which the values that differed in a column still do."""
    shortened = [dict(row) for row in rows]
    for column in {column for row in rows for column in row}:
        filled = [row for row in shortened if column in row]
        values = with_distinct_short_paths([row[column] for row in filled])
        for row, value in zip(filled, values, strict=True):
            row[column] = value
    return shortened


def command_with_short_paths(command: str) -> str:
    """A shell's command line, each of whose arguments is shortened by itself."""
    return _ARGUMENT.sub(lambda argument: with_short_paths(argument[0]), command)
