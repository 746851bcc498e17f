"""Scoring tasks, with the scores so far kept in a run's folder."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from muascc.measuring.driver import Columns, Driver, Level
from muascc.storage.digests import run_key
from muascc.storage.run_folder import Resume
from muascc.tasks.task import BatchTask

FOLDER = "scores"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Scorer:
    """Scores the driver's pictures. Unless `resume` is false, it goes on from `out_dir`."""

    driver: Driver
    out_dir: Path | None
    resume: Resume

    def score(
        self, key: str, tasks: Sequence[BatchTask], title: str, part: str, levels: Sequence[Level]
    ) -> list[Columns]:
        """Each task's scores at each level.

        Args:
            key: identifies the run.
            part: identifies the levels within that run.
        """
        if not tasks:
            return [{} for _ in levels]
        # Tasks that have one head get the same scores, which are found once.
        first_with_head: dict[str, BatchTask] = {}
        for task in tasks:
            first_with_head.setdefault(_head_of(task), task)

        file = None
        if self.out_dir is not None:
            name = run_key(key, part, [[task.name, _head_of(task)] for task in tasks])
            file = self.out_dir / FOLDER / f"{name[:16]}.json"
            if not self.resume:
                file.unlink(missing_ok=True)
            if file.exists():
                log.info("%s: going on from %s", title, file)

        scores = self.driver.score(title, levels, list(first_with_head.values()), file)
        for columns in filter(None, scores):
            for task in tasks:
                columns[task.name] = columns[first_with_head[_head_of(task)].name]
        return scores


def _head_of(task: BatchTask) -> str:
    return task.weights["sha256"] if task.weights else task.name
