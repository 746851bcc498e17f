"""Scores that are kept in a folder, under a hash of the codec, the pictures and the tasks."""

import hashlib
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from muascc.codecs.transceiver import lost_picture
from muascc.data.samples import Images
from muascc.measuring.driver import Columns, Driver, Level
from muascc.models.metrics import displayable
from muascc.pictures import size_of
from muascc.plugins import source_digest
from muascc.storage.versioned_json import read_record, write_record
from muascc.tasks.task import Batch, BatchTask, OwnTask, Received

log = logging.getLogger(__name__)


class Scorer:
    """Scores some tasks, and goes on from what `folder` holds of the same work.

    Args:
        measured, parts: what identifies the pictures, and the codec.
        tried: whether the tasks take pictures, by whose scores they are then told from others.

    Attributes:
        own_tasks: the settings of the user's own, as hashes.
    """

    def __init__(
        self,
        driver: Driver,
        folder: Path | None,
        measured: object,
        parts: Sequence[str],
        tasks: Sequence[BatchTask],
        tried: bool = True,
    ) -> None:
        self._driver, self._folder = driver, folder
        # Tasks that have one head get the same scores, which are found once.
        firsts: dict[object, BatchTask] = {}
        self._same = {
            task.name: firsts.setdefault(
                task.weights["sha256"] if task.weights else task.name, task
            ).name
            for task in tasks
        }
        self._tasks, before = list(firsts.values()), [task.state() for task in tasks]
        self._measured = measured, _behaviour(tasks, driver.images) if tried else None
        # What changes as a task scores, such as a count, is none of its settings.
        states = {
            task.name: dict(sorted(task.state().items() & old.items()))
            for task, old in zip(tasks, before, strict=True)
        }
        strangers = [task for task in tasks if isinstance(task, OwnTask)]
        self.own_tasks = {task.name: states[task.name] for task in strangers}
        sources = [source_digest(task.task) for task in strangers]
        self.work = short_digest(parts, self._measured, states, sources)

    def score(self, title: str, part: str, levels: Sequence[Level]) -> list[Columns]:
        """At each level, which `part` identifies."""
        driver, tasks, kept = self._driver, self._tasks, None
        if not tasks:
            return [{} for _ in levels]
        if self._folder is not None:
            kept = (
                self._folder / "scores" / f"{short_digest(part, self._measured)}-{self.work}.json"
            )
            if not kept.exists():
                first = partial(replace(driver, subset=1).score, title, levels, tasks)
                _take_over(kept, first, len(driver.images))
            if kept.exists():
                log.info("%s: going on from %s", title, kept)
        found = driver.score(title, levels, tasks, kept)
        return [
            own | {name: own[same] for name, same in self._same.items() if own} for own in found
        ]


def _behaviour(tasks: Sequence[BatchTask], images: Images) -> list[object]:
    """Each task's name, metric and scores of two spoilt pictures, which tell it from others."""
    found: list[object] = [(task.name, task.metric) for task in tasks]
    for number, share in ((0, 0.1), (len(images) - 1, 0.5)):
        image = images[number][0][None]
        mixed = displayable(image.roll(1, 3).lerp(lost_picture(None, size_of(image)), share))
        batch = Batch([images.samples[number]], image.clone)
        for task in tasks:
            found += [f"{value:.5g}" for value in task.distortions(Received(mixed), batch)]
    return found


def _take_over(kept: Path, score_first: Callable[[], list[Columns]], pictures: int) -> None:
    """Go on from unfinished work of a task that has since changed, if it still scores alike."""
    for other in sorted(kept.parent.glob(f"{kept.stem.partition('-')[0]}-*.json")):
        if (saved := read_record(other))["done"] < pictures and all(
            math.isclose(now[key][0], then[key][0], rel_tol=1e-4, abs_tol=1e-9)
            for now, then in zip(score_first(), saved["scores"], strict=True)
            for key in now
        ):
            write_record(kept, saved)
            return


def short_digest(*parts: object) -> str:
    """A hash that can stand in a file's name."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
