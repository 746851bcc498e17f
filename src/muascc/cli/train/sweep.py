"""A multirun of muascc-train: a folder for each run, and under a launcher a job for each rung."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import configure_log
from hydra.types import HydraContext
from omegaconf import DictConfig, read_write

from muascc.cli.arguments import check_keys, text_override
from muascc.cli.config import folder_of, parse_overrides
from muascc.cli.launching import launch_jobs, print_dry_run, runs_in_process
from muascc.cli.sweeper import (
    first_points,
    objective_return,
    run_sweeper,
    swept_keys,
    typed_overrides,
)
from muascc.cli.train.config import chosen_rungs, read_recipe
from muascc.cli.train.model_keys import as_typed, check_model_keys, trains_a_model
from muascc.errors import InputError
from muascc.evaluation.store.point_folder import folder_name
from muascc.storage.paths import user_path

# Jobs that differ in these alone work on one run.
_PARTS_OF_A_RUN = ("rung", "stage")

log = logging.getLogger(__name__)


@dataclass
class _Point:
    """One point of the sweep.

    Attributes:
        first: the job that must finish before `jobs` start, if there is one.
    """

    name: str
    first: tuple[str, ...] | None
    jobs: list[tuple[str, ...]]
    objectives: list[float] = field(default_factory=list)
    error: str | None = None
    objective_name: str = "distortion"


def run_sweep(
    config: DictConfig, context: HydraContext, is_dry: bool, task: Callable[[DictConfig], Any]
) -> None:
    """Run `task` for every point, and raise at the end if any has failed."""
    configure_log(config.hydra.job_logging, config.hydra.verbose)
    HydraConfig.instance().set_config(config)
    check_keys("train", config)
    check_model_keys(config, [*typed_overrides(config), *swept_keys(config)])
    with read_write(config.hydra):
        config.hydra.sweep.dir = str(user_path(config.hydra.sweep.dir).absolute())
    launcher = _RunLauncher(config, context, task)
    if is_dry:
        points = list(map(launcher.point, first_points(config, context)))
        rounds = {p.first for p in points if p.first}, {job for p in points for job in p.jobs}
        print_dry_run(config, f"{len(points)} run(s)", list(map(len, rounds)))
        return
    run_sweeper(config, context, launcher)
    if launcher.failures:
        raise InputError("\n".join(dict.fromkeys(launcher.failures)))


class _RunLauncher:
    """Stands in for the launcher: gives runs their folders, and splits them into jobs."""

    def __init__(
        self, config: DictConfig, context: HydraContext, task: Callable[[DictConfig], Any]
    ) -> None:
        self.config, self.context, self.task = config, context, task
        self.failures: list[str] = []
        self.swept = swept_keys(config)

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[Any]:
        points = [self.point(lines) for lines in job_overrides]
        self._run([(point, point.first) for point in points if point.first])
        self._run([(point, job) for point in points if not point.error for job in point.jobs])
        returns = []
        for point in points:
            objective = fmean(point.objectives) if point.objectives else None
            if point.error:
                # The worst there is, so that a search goes on.
                objective = math.inf
                self.failures.append(f"{point.name}: {point.error}")
            elif objective is not None:
                log.info("%s: validation %s %.5f", point.name, point.objective_name, objective)
            returns.append(objective_return(objective))
        return returns

    def point(self, lines: Sequence[str]) -> _Point:
        job = self.context.config_loader.load_sweep_config(self.config, list(lines))
        HydraConfig.instance().set_config(job)
        varied = {
            as_typed(key): value
            for key, value in parse_overrides(lines).items()
            if key in self.swept and key not in _PARTS_OF_A_RUN
        }
        out_dir = folder_of(job.out_dir) / (folder_name(varied) if varied else "")
        folders = {"out_dir": out_dir, "stage_dir": folder_of(job.stage_dir)}
        whole = (*lines, *(text_override(key, path) for key, path in folders.items()))
        if trains_a_model(job):
            return _Point(str(out_dir), None, [whole], objective_name="loss")
        has_rungs = job.stage == "all" and not (job.get("measure") or job.get("djscc"))
        if not has_rungs or runs_in_process(self.config):
            return _Point(str(out_dir), None, [whole])
        rungs = chosen_rungs(job, read_recipe(job))
        shared = (*(line for line in whole if not line.startswith("rung=")), "stage=shared")
        return _Point(str(out_dir), shared, [(*whole, f"rung={rung}") for rung in rungs])

    def _run(self, work: list[tuple[_Point, tuple[str, ...]]]) -> None:
        jobs = list(dict.fromkeys(job for _, job in work))
        if not jobs:
            return
        returns = dict(
            zip(jobs, launch_jobs(self.config, self.context, self.task, jobs), strict=True)
        )
        for point, job in work:
            try:
                if (objective := returns[job].return_value) is not None:
                    point.objectives.append(objective)
            except InputError as error:
                point.error = point.error or str(error)
            except Exception as error:
                # One point's bug must not end a search.
                log.exception("%s failed", point.name)
                point.error = point.error or repr(error)
