"""Scoring tasks, with the scores so far kept in a run's folder."""

import logging
from collections.abc import Sequence
from pathlib import Path

from torch import Tensor

from muascc.codecs.transceiver import Silence
from muascc.measuring.driver import Columns, Driver, Level
from muascc.storage.digests import run_key
from muascc.storage.run_folder import Resume, RunFolder
from muascc.tasks.task import BatchTask

FOLDER = "scores"
_RESUME_OPTION = "measure.resume=true (in Python, resume=True)"

log = logging.getLogger(__name__)


class Scorer:
    """Scores the driver's images, and goes on from the scores that `out_dir` holds for `key`.

    Args:
        user_code, resume: as for `RunFolder`.
        fallback: what is shown for a lost image. None is plain grey.
    """

    def __init__(
        self,
        driver: Driver,
        out_dir: Path | None,
        key: str,
        user_code: Sequence[str] = (),
        resume: Resume = "auto",
        fallback: Tensor | None = None,
    ) -> None:
        self.driver = driver
        self.key = key
        self.fallback = fallback
        self.out_dir = out_dir
        self._resume = resume
        if out_dir is not None:
            with RunFolder(out_dir, (), key, user_code, resume, _RESUME_OPTION) as folder:
                self.key = folder.key or key

    def lost(self, tasks: Sequence[BatchTask]) -> Columns:
        """Each task's scores when every image is lost."""
        (scores,) = self.score(tasks, "lost images", "lost", [Level(Silence(self.fallback))])
        return scores

    def score(
        self, tasks: Sequence[BatchTask], title: str, part: object, levels: Sequence[Level]
    ) -> list[Columns]:
        """Each task's scores at each level.

        Args:
            part: a plain value that tells these levels from the run's others.
        """
        if not tasks:
            return [{} for _ in levels]
        # Tasks that have one head get the same scores, which are found once.
        first_with_head: dict[str, BatchTask] = {}
        for task in tasks:
            first_with_head.setdefault(_head_of(task), task)

        file = None
        if self.out_dir is not None:
            name = run_key(self.key, part, [[task.name, _head_of(task)] for task in tasks])
            file = self.out_dir / FOLDER / f"{name[:16]}.json"
            if not self._resume:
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
