"""The folder that a run writes into: what it holds, and which of that the run may keep.

A run is identified by a key, which is a hash of its settings and inputs. The folder's record,
.muascc-written.json, has under "files" the key and the SHA-256 of each file that a run wrote.

No key can cover all that user-defined code depends on. Each attempt at such a run therefore gets
a key of its own, which the record has under "attempts". A run that resumes takes that key again.
"""

import logging
import os
import shutil
import threading
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Literal, TypeAlias

from muascc.errors import InputError
from muascc.storage import atomic
from muascc.storage.digests import file_digest, run_key
from muascc.storage.locks import folder_lock
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1
EARLIER = "earlier"
RECORD = ".muascc-written.json"
_MOST_NAMED = 4

# Whether stored scores are kept. "auto" keeps those that no user-defined code made.
Resume: TypeAlias = bool | Literal["auto"]

log = logging.getLogger(__name__)
# By folder and thread, since a command holds its folder around the calls that fill it.
_open_folders: dict[tuple[Path, int], "RunFolder"] = {}


class RunFolder:
    """A folder that one run at a time writes into, without losing what other runs left there.

    Making one writes nothing. Entering it makes the folder and waits for its lock. If the caller
    has already entered the folder for these outputs, that `RunFolder` is returned instead.

    Args:
        outputs: glob patterns for the files that the run may write.
        key: identifies the run. None never matches an earlier run.
        user_code: the names of the user-defined code that the run calls.
        resume: whether the last attempt of that code is continued. With "auto" it is continued
            only by the same SLURM job, after a requeue.
        resume_option: how the user asks to resume, for the line that says why scores are not kept.

    Attributes:
        key: the given one, or with user-defined code that of this attempt.
    """

    def __init__(
        self,
        path: Path,
        outputs: Sequence[str] = (),
        key: str | None = None,
        user_code: Sequence[str] = (),
        resume: Resume = "auto",
        resume_option: str = "resume=True",
    ) -> None:
        self.path = path
        self.key = key
        self._outputs = outputs
        self._has_room = False
        self._attempts: dict[str, dict[str, Any]] = {}
        self._exits = ExitStack()
        if key is None or not user_code:
            return
        last_attempt = _read_record(path)["attempts"].get(key)
        if resume is True:
            # Work from before attempts were recorded is stored under the given key.
            self.key = last_attempt["key"] if last_attempt else key
        elif resume and last_attempt and _is_requeue_of(last_attempt):
            self.key = last_attempt["key"]
        else:
            self.key = run_key(key, uuid.uuid4().hex)
            if last_attempt and resume:
                log.warning(
                    "the scores in %s are made again, since user-defined code (%s) may have "
                    "changed; %s keeps them",
                    path,
                    ", ".join(dict.fromkeys(user_code)),
                    resume_option,
                )
        self._attempts[key] = {"key": self.key, **_slurm_job()}

    def __enter__(self) -> "RunFolder":
        place = (self.path.resolve(), threading.get_ident())
        outer = _open_folders.get(place)
        if outer is not None and set(self._outputs) <= set(outer._outputs):
            return outer
        with ExitStack() as exits:
            if outer is None:
                atomic.check_writable(self.path)
                try:
                    exits.enter_context(folder_lock(self.path))
                except OSError as error:
                    raise atomic.write_failure(self.path, error) from error
                _open_folders[place] = self
                exits.callback(_open_folders.pop, place)
            if self._attempts:
                self._write_record()
            exits.callback(self._finish)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def holds(self, name: str) -> bool:
        """Whether a run with this key wrote the file `name`, and it is untouched since."""
        return name in self._untouched([name])

    def make_room(self) -> None:
        """Before the first write, move to earlier/ every output that this run did not write."""
        if self._has_room:
            return
        names = self._output_names()
        untouched = self._untouched(names)
        set_aside(self.path, [name for name in names if name not in untouched])
        self._has_room = True
        if not (self.path / RECORD).exists():
            # The record also marks the folder as ours, should this process be killed.
            self._write_record()

    def _untouched(self, names: Sequence[str]) -> set[str]:
        if self.key is None:
            return set()
        files = _read_record(self.path)["files"]
        recorded = [name for name in names if name in files and (self.path / name).is_file()]
        return {name for name in recorded if files[name] == self._entry(name)}

    def _entry(self, name: str) -> list[str | None]:
        return [self.key, file_digest(self.path / name)]

    def _output_names(self) -> list[str]:
        names = []
        for pattern in self._outputs:
            files = [file for file in sorted(self.path.glob(pattern)) if file.is_file()]
            names += [file.relative_to(self.path).as_posix() for file in files]
        return list(dict.fromkeys(names))

    def _finish(self) -> None:
        # Without a record, the files are only moved to earlier/ by the next run.
        with suppress(InputError):
            if self._has_room:
                self._write_record()

    def _write_record(self) -> None:
        record = _read_record(self.path)
        files = record["files"]
        record["files"] = {name: files[name] for name in files if (self.path / name).exists()}
        if self._has_room:
            record["files"] |= {name: self._entry(name) for name in self._output_names()}
        record["attempts"] |= self._attempts
        write_versioned_json(self.path / RECORD, FORMAT_VERSION, record)


def checked_resume(setting: str, resume: object) -> Resume:
    """The value of the option named `setting`, which says whether scores are kept."""
    if isinstance(resume, bool):
        return resume
    if resume == "auto":
        return "auto"
    raise InputError(f"{setting} is {resume!r}; give auto, true or false")


def key_of(path: Path) -> str | None:
    """The key of the run that wrote a file at the top of its folder, if that is on record."""
    return _read_record(path.parent)["files"].get(path.name, [None])[0]


def set_aside(folder: Path, names: Sequence[str]) -> None:
    """Move files into a folder under earlier/ that is named after their content, and say so."""
    if not names:
        return
    content = {name: file_digest(folder / name) for name in names}
    kept = folder / EARLIER / run_key(content)[:8]
    try:
        for name in names:
            (kept / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(folder / name, kept / name)
    except OSError as error:
        raise atomic.write_failure(kept, error) from error
    subfolders = {parent for name in names for parent in Path(name).parents[:-1]}
    for subfolder in sorted(subfolders, reverse=True):
        with suppress(OSError):
            (folder / subfolder).rmdir()
    top_names = list(dict.fromkeys("".join(name.partition("/")[:2]) for name in names))
    if len(top_names) > _MOST_NAMED:
        top_names = [*top_names[:_MOST_NAMED], "more"]
    listed = ", ".join(top_names)
    log.warning("what %s held from other work (%s) is kept in %s", folder, listed, kept)


def _read_record(folder: Path) -> dict[str, dict[str, Any]]:
    """A record that is missing or damaged vouches for no file."""
    try:
        record = read_versioned_json(folder / RECORD, FORMAT_VERSION)
        return {"files": dict(record["files"]), "attempts": dict(record.get("attempts", {}))}
    except (ValueError, KeyError, TypeError):
        return {"files": {}, "attempts": {}}


def _slurm_job() -> dict[str, Any]:
    restarts = int(os.environ.get("SLURM_RESTART_COUNT") or 0)
    return {"job": os.environ.get("SLURM_JOB_ID"), "restarts": restarts}


def _is_requeue_of(attempt: dict[str, Any]) -> bool:
    """Commands in one allocation share a job's number too, so its restarts must have risen."""
    now = _slurm_job()
    return now["job"] == attempt["job"] and now["restarts"] > attempt["restarts"]
