"""Units of work that are done once, by whichever process reaches them first.

A stage's folder is named by a hash of its settings and of those of the stages it builds on.
Jobs that need the same stage therefore share it, and jobs that differ cannot collide.

The folder, stages/<name>-<hash>/, holds:

- done.json, written last: the settings, each file's SHA-256, validation figures, and a checksum.
- weights.safetensors, whose metadata key `muascc` has the network's version, class and arguments.
- rung.json: a probe's result, as a table of one rung.
- curves.csv: a training's curves. Nothing reads them, so done.json does not list them.
- last.ckpt: a Lightning checkpoint of tensors and plain values, kept until the stage finishes.
"""

import hashlib
import logging
import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import Timeout

from muascc.errors import StorageError
from muascc.models.weights import Network, load_network
from muascc.storage import atomic
from muascc.storage.digests import file_digest, run_key
from muascc.storage.locks import file_lock
from muascc.storage.run_folder import set_aside
from muascc.storage.versioned_json import read_record, write_record
from muascc.training.engine import curves

WEIGHTS = "weights.safetensors"
CHECKPOINT = "last.ckpt"
_DONE = "done.json"
_UNLISTED = (CHECKPOINT, curves.FILE)

# A finished stage's figures.
Summary = dict[str, float]

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Stage:
    """One unit of work.

    Attributes:
        name: such as "codec-03".
        settings: plain JSON; with the parents, all that decides the result.
        run: given the stage's folder and seed, writes its files and returns a plain summary.
        parents: the stages that must finish first.
    """

    name: str
    settings: Mapping[str, Any]
    run: Callable[[Path, int], Summary]
    parents: tuple["Stage", ...] = ()

    @cached_property
    def key(self) -> str:
        return run_key(self.name, self.settings, [parent.key for parent in self.parents])[:12]


class StageStore:
    """The folder that holds stages, finished or not, and the `seed` of their random numbers."""

    def __init__(self, root: Path, seed: int) -> None:
        self.root = root
        self.seed = seed

    def folder(self, stage: Stage) -> Path:
        return self.root / f"{stage.name}-{stage.key}"

    def is_done(self, stage: Stage) -> bool:
        return (self.folder(stage) / _DONE).exists()

    def summary(self, stage: Stage) -> Summary:
        """What a finished stage returned."""
        return self._done(stage)["summary"]

    def reference(self, stage: Stage, base: Path, name: str = WEIGHTS) -> dict[str, str]:
        """A finished stage's file as a table in the folder `base` names it."""
        file = Path(os.path.relpath(self.folder(stage) / name, base)).as_posix()
        return {"file": file, "sha256": self._done(stage)["files"][name]}

    def export(self, stage: Stage, path: Path) -> None:
        """Copy a finished stage's weights to `path`, unless they are there already.

        A file there of which no stage has a copy goes to earlier/.
        """
        if not path.is_file() or file_digest(path) != self._done(stage)["files"][WEIGHTS]:
            self.verify(stage)
            if path.is_file() and file_digest(path) not in map(
                file_digest, self.root.glob(f"*/{WEIGHTS}")
            ):
                set_aside(path.parent, [path.name])
            atomic.write_bytes(path, (self.folder(stage) / WEIGHTS).read_bytes())
            log.info("Wrote %s", path)

    def network(self, kind: type[Network], stage: Stage) -> Network:
        """The network that a finished stage trained."""
        return load_network(kind, self.folder(stage) / WEIGHTS, self._done(stage)["files"][WEIGHTS])

    def ensure(self, goals: Iterable[Stage]) -> None:
        """Run whichever of `goals` and their ancestors are missing.

        A stage that another process is running is left to it, and waited for only when
        nothing else can be done.
        """
        stages = _with_ancestors(goals)
        finished = [stage for stage in stages if self.is_done(stage)]
        for stage in finished:
            self.verify(stage)
        if finished:
            log.info("%d of %d stages are finished already", len(finished), len(stages))
        waiting = False
        while pending := [stage for stage in stages if not self.is_done(stage)]:
            ready = [stage for stage in pending if all(map(self.is_done, stage.parents))]
            if any(self._attempt(stage) for stage in ready):
                waiting = False
                continue
            if not waiting:
                log.info("Waiting for another job to finish %s", ready[0].name)
            waiting = True
            time.sleep(0.5)

    def verify(self, stage: Stage) -> None:
        """Refuse a finished stage whose files are no longer the ones it wrote."""
        folder = self.folder(stage)
        for name, sha256 in self._done(stage)["files"].items():
            if not (folder / name).is_file() or file_digest(folder / name) != sha256:
                raise StorageError(
                    f"{folder / name} is missing or damaged; restore it, or delete {folder} "
                    "and the stages built on it to make them again"
                )

    def _done(self, stage: Stage) -> dict[str, Any]:
        return read_record(self.folder(stage) / _DONE)

    def _attempt(self, stage: Stage) -> bool:
        """Run `stage`, unless another process holds it."""
        folder = self.folder(stage)
        try:
            lock = file_lock(folder / ".lock")
            lock.acquire(blocking=False)
        except Timeout:
            return False
        except OSError as error:
            raise atomic.write_failure(folder, error) from error
        try:
            if not self.is_done(stage):
                self._run(stage, folder)
        finally:
            lock.release()
        return True

    def _run(self, stage: Stage, folder: Path) -> None:
        atomic.remove_drafts(folder)
        log.info("%s %s", "Resuming" if (folder / CHECKPOINT).exists() else "Starting", stage.name)
        started = time.monotonic()
        # From the name, not the key: jobs of a sweep then differ by their settings alone.
        seed = int(hashlib.sha256(f"{self.seed} {stage.name}".encode()).hexdigest()[:8], 16)
        summary = stage.run(folder, seed)
        files = {
            path.name: file_digest(path)
            for path in sorted(folder.iterdir())
            if path.is_file() and path.name not in _UNLISTED and not path.name.startswith(".")
        }
        parents = [self.folder(parent).name for parent in stage.parents]
        write_record(
            folder / _DONE,
            {"settings": stage.settings, "parents": parents, "files": files, "summary": summary},
        )
        (folder / CHECKPOINT).unlink(missing_ok=True)
        figures = [f"{key} {value:.5g}" for key, value in summary.items() if type(value) is float]
        seconds = time.monotonic() - started
        log.info(
            "Finished %s in %.0f s%s",
            stage.name,
            seconds,
            f": {', '.join(figures)}" * bool(figures),
        )


def _with_ancestors(goals: Iterable[Stage]) -> list[Stage]:
    """Each stage once, after its parents, and otherwise in the order given."""
    ordered: dict[str, Stage] = {}

    def visit(stage: Stage) -> None:
        if stage.key not in ordered:
            for parent in stage.parents:
                visit(parent)
            ordered[stage.key] = stage

    for goal in goals:
        visit(goal)
    return list(ordered.values())
