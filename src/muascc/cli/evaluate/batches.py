"""Running a sweep's points in this process, or in batches through one of Hydra's launchers."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from hydra.types import HydraContext
from omegaconf import DictConfig
from tqdm import tqdm

from muascc.cli.launching import launch_jobs, runs_in_process
from muascc.errors import LostJobError
from muascc.evaluation.running import run_grid_point
from muascc.evaluation.scenario import Scenario, is_trained
from muascc.evaluation.store.point_folder import result_stamp, write_failure
from muascc.evaluation.store.sweep_folder import GridPoint
from muascc.plugins import search_current_folder
from muascc.storage.run_folder import Resume
from muascc.validation import Whole

log = logging.getLogger(__name__)

# A quick point takes about a second at most, and a job on a cluster far longer to start.
_QUICK_POINTS_PER_JOB = 200


def run_points(
    points: Sequence[GridPoint], config: DictConfig, context: HydraContext, overrides: Sequence[str]
) -> None:
    """Leave a result or a failure in each point's folder.

    Args:
        overrides: those of any one point; a launcher composes each batch's job from them.
    """
    launcher = config.hydra.launcher
    if runs_in_process(config):
        _run_all(tqdm(points, "points", leave=False, disable=None), config.sweep.resume)
        return
    workers = 1
    if "n_jobs" in launcher:
        from joblib import effective_n_jobs

        workers = effective_n_jobs(launcher.n_jobs)
    batches = make_batches(points, config.sweep.points_per_job, workers)
    log.info("%d points in %d jobs", len(points), len(batches))
    task = partial(_run_batch, batches, config.sweep.resume)
    jobs = [[*overrides, f"+batch={number}"] for number in range(len(batches))]
    stamps = {point: result_stamp(point.folder) for point in points}
    for batch, job in zip(batches, launch_jobs(config, context, task, jobs), strict=True):
        try:
            _ = job.return_value  # Raises what a job could not record, such as a full disk.
        except LostJobError as error:
            # A result from before was never checked against what the point now reads.
            for point in batch:
                if result_stamp(point.folder) == stamps[point]:
                    write_failure(point.folder, str(error))


def make_batches(
    points: Sequence[GridPoint], points_per_job: int | None, workers: int
) -> list[Sequence[GridPoint]]:
    """Deal the points out in turn, so that the costly end of a grid is shared among the jobs."""
    if points_per_job is None:
        load = sum(_share_of_a_job(point.settings) for point in points)
    else:
        load = len(points) / Whole(1, 1e9).check("sweep.points_per_job", points_per_job)
    jobs = math.ceil(round(load, 6))
    jobs = min(len(points), max(jobs, workers) if points_per_job is None else jobs)
    return [points[first::jobs] for first in range(jobs)]


def _share_of_a_job(settings: Mapping[str, Any]) -> float:
    if settings["simulation"] or is_trained(settings["scheme"]):
        return 1
    draws = settings["channel"].get("draws")
    if not isinstance(draws, int) or draws < 1:
        draws = 1
    # Per draw, the solvers that take a whole stack are about a hundred times quicker than JRPB.
    is_jrpb = (settings["scheme"].get("solver") or {}).get("method") == "jrpb"
    is_slow = is_jrpb or settings["access"] != "sdma"
    return min(1, max(1, draws if is_slow else draws / 100) / _QUICK_POINTS_PER_JOB)


def _run_batch(batches: Sequence[Sequence[GridPoint]], resume: Resume, job: DictConfig) -> None:
    search_current_folder()
    _run_all(batches[job.batch], resume)


def _run_all(points: Iterable[GridPoint], resume: Resume) -> None:
    for point in points:
        run_grid_point(point, Scenario.from_settings(point.settings), resume)
