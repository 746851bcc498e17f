"""An output folder has one owner at a time, who replaces only what the same work wrote."""

import hashlib
import logging
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from muascc.errors import InputError
from muascc.storage import atomic
from muascc.storage.digests import file_digest
from muascc.storage.locks import folder_lock
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1
EARLIER, RECORD = "earlier", ".muascc-written.json"
_MOST_NAMED = 4

log = logging.getLogger(__name__)
# By folder and thread, since a command holds its folder around the calls that fill it.
_owners: dict[tuple[Path, int], "Owner"] = {}


@dataclass
class Owner:
    """The holder of a folder.

    Attributes:
        outputs: glob patterns for the files that it may write.
        work: what they are the results of. None is unlike any other work.
        is_own: tells the untouched files of this work, where they show that with no record.
    """

    folder: Path
    outputs: Sequence[str]
    work: str | None
    is_own: Callable[[Path], bool] | None = None
    has_room: bool = False

    def make_room(self) -> None:
        """Before the first write, move to earlier/ all but the untouched files of this work."""
        if self.has_room:
            return
        written = _written(self.folder)
        is_own = self.is_own or (
            lambda path: (
                self.work is not None
                and written.get(self._name(path)) == [self.work, file_digest(path)]
            )
        )
        set_aside(self.folder, [self._name(path) for path in self._files() if not is_own(path)])
        self.has_room = True
        if not (self.folder / RECORD).exists():
            self.record()  # It also marks the folder as ours, should this process be killed.

    def record(self) -> None:
        """Note what was written, so that the same work may replace it."""
        if self.is_own is not None:
            return
        ours = {self._name(path): [self.work, file_digest(path)] for path in self._files()}
        known = {k: v for k, v in _written(self.folder).items() if (self.folder / k).exists()}
        write_versioned_json(self.folder / RECORD, FORMAT_VERSION, {"files": known | ours})

    def _files(self) -> list[Path]:
        paths = (path for each in self.outputs for path in sorted(self.folder.glob(each)))
        return [path for path in dict.fromkeys(paths) if path.is_file()]

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()


@contextmanager
def owning(
    folder: Path,
    outputs: Sequence[str],
    work: str | None = None,
    is_own: Callable[[Path], bool] | None = None,
) -> Iterator[Owner]:
    """Make `folder`, refuse it if it cannot be written, and wait until no one else holds it."""
    key = folder.resolve(), threading.get_ident()
    outer = _owners.get(key)
    if outer is not None and set(outputs) <= set(outer.outputs):
        yield outer
        return
    owner = Owner(folder, outputs, work, is_own)
    with ExitStack() as stack:
        if outer is None:
            atomic.check_writable(folder)
            stack.enter_context(folder_lock(folder))
            _owners[key] = owner
            stack.callback(_owners.pop, key)
        try:
            yield owner
        finally:
            # Without a record, the files are only kept once more.
            with suppress(InputError):
                if owner.has_room:
                    owner.record()


def work_behind(path: Path) -> str | None:
    """The work that wrote a file at the top of its folder, if that is on record."""
    return _written(path.parent).get(path.name, [None])[0]


def set_aside(folder: Path, names: Sequence[str]) -> None:
    """Move files into a folder under earlier/ that is named after their content, and say so."""
    if not names:
        return
    content = " ".join(f"{name} {file_digest(folder / name)}" for name in sorted(names))
    kept = folder / EARLIER / hashlib.sha256(content.encode(errors="replace")).hexdigest()[:8]
    try:
        for name in names:
            (kept / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(folder / name, kept / name)
    except OSError as error:
        raise atomic.write_failure(kept, error) from error
    for inner in sorted({p for name in names for p in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / inner).rmdir()
    tops = list(dict.fromkeys(name.partition("/")[0] + "/" * ("/" in name) for name in names))
    named = ", ".join(tops[:_MOST_NAMED] + ["more"] * (len(tops) > _MOST_NAMED))
    log.warning("what %s held from other work (%s) is kept in %s", folder, named, kept)


def _written(folder: Path) -> dict[str, list[str | None]]:
    try:
        return dict(read_versioned_json(folder / RECORD, FORMAT_VERSION)["files"])
    except (ValueError, KeyError, TypeError):
        return {}
