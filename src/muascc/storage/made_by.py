"""The version, the commit and the command that made a result."""

import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

from muascc.errors import InputError
from muascc.storage.commit import package_commit
from muascc.storage.digests import file_digest
from muascc.storage.records import Record
from muascc.storage.short_paths import command_with_short_paths
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1

_commands: list[str] = []
_commit = cache(package_commit)


@dataclass(frozen=True, eq=False)
class MadeBy(Record):
    """Where a result came from.

    Attributes:
        commit: of muascc, with "-changed" if its files differed. None if it was built without git.
        command: as it was typed; for a call from Python, that of the program.
    """

    version: str
    commit: str | None
    command: str

    @property
    def release(self) -> str:
        return f"muascc {self.version}, commit {self.commit or 'unknown'}"

    @property
    def line(self) -> str:
        """All of it, for publishing: with no line break, and no absolute path."""
        command = command_with_short_paths(self.command)
        return " ".join(f"{self.release}: {command}".splitlines())


def made_now() -> MadeBy:
    """Of what this process makes."""
    program = [Path(sys.executable).name, *sys.orig_argv[1:]]
    return MadeBy(version("muascc"), _commit(), _commands[-1] if _commands else shlex.join(program))


@contextmanager
def running(command: Sequence[str]) -> Iterator[None]:
    """Name `command` in what is made inside, in place of this process's own."""
    _commands.append(shlex.join(command))
    try:
        yield
    finally:
        _commands.pop()


def note_maker(table: Path) -> None:
    """Write <name>.made-by beside a table, unless it is as an earlier command left it.

    The note stays out of the table, whose bytes tell whether a plan is still good.
    """
    if maker_of(table) is None:
        note = {**made_now(), "sha256": file_digest(table)}
        write_versioned_json(table.with_suffix(".made-by"), FORMAT_VERSION, note)


def maker_of(table: Path) -> MadeBy | None:
    """What `note_maker` wrote, if the table has not changed since."""
    with suppress(InputError):
        note = read_versioned_json(table.with_suffix(".made-by"), FORMAT_VERSION)
        if note.get("sha256") == file_digest(table):
            return MadeBy.from_json(note)
    return None
