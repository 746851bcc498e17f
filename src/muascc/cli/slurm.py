"""The SLURM client of every command: it submits job arrays and waits, or shows their script."""

import logging
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from submitit import Job, SlurmExecutor
from submitit.core.utils import FailedJobError, UncompletedJobError

from muascc.errors import InputError, LostJobError

_USUAL_ARRAY = 1000
_WATCH_S = 0.2
_QUEUE_S = 10
_MOST_MISSES = 2

log = logging.getLogger(__name__)


class _Executor(SlurmExecutor):
    """submitit has no public way to write a script on a machine without SLURM."""

    def __init__(self, folder: Path, keys: Mapping[str, Any]) -> None:
        given = {key: value for key, value in keys.items() if value is not None}
        super().__init__(folder, max_num_timeout=given.pop("max_num_timeout", 0))
        try:
            self.update_parameters(**self._convert_parameters(given))
        except (ValueError, TypeError, AssertionError) as error:
            cause = " ".join(str(error).partition("\nValid")[0].split())
            raise InputError(f"SLURM's settings cannot be used: {cause}") from error

    @classmethod
    def affinity(cls) -> int:
        return 1

    def script(self, jobs: int) -> str:
        if jobs > 1:
            self.parameters["map_count"] = jobs
        return self._make_submission_file_text(self._submitit_command_str, "")


def run_jobs(
    work: Callable[..., Any], jobs: Sequence[Sequence[Any]], folder: Path, keys: Mapping[str, Any]
) -> list[Any]:
    """What `work` returns for each job's arguments, or a `LostJobError` in its place.

    Args:
        work: if it has submitit's `checkpoint` method, a job is requeued at its time limit.
        folder: gets the scripts and the logs.
        keys: those of Hydra's submitit launcher.
    """
    if shutil.which("sbatch") is None:
        raise InputError("SLURM needs sbatch, which is not on this machine; run without SLURM")
    executor = _Executor(folder, keys)
    answers: list[Any] = []
    # One array follows another, which also keeps within a limit on queued jobs.
    size = _largest_array()
    for first in range(0, len(jobs), size):
        try:
            array = executor.map_array(work, *zip(*jobs[first : first + size], strict=True))
        except FailedJobError as error:
            raise InputError(f"SLURM refused the jobs: {' '.join(str(error).split())}") from error
        log.info("waiting for %d SLURM job(s), whose logs are in %s", len(array), folder)
        answers += [_answer(job) for job in array]
    return answers


def dry_run_text(work: str, rounds: Sequence[int], folder: Path, keys: Mapping[str, Any]) -> str:
    """The number of jobs that `run_jobs` would submit, and the script of the largest array.

    Args:
        work: what the jobs share among them, as in "12 points".
        rounds: the number of jobs in each call of `run_jobs`.
    """
    size = _largest_array()
    arrays = [min(size, jobs - first) for jobs in rounds for first in range(0, jobs, size)]
    if not arrays:
        return "dry run: all of the work is done, and no job would be submitted"
    script = _Executor(folder, keys).script(max(arrays))
    summary = f"dry run: {work} in {sum(arrays)} job(s); nothing was submitted or written"
    if len(arrays) > 1:
        summary += f"\nthey go in arrays of {', '.join(map(str, arrays))}, one after another"
    return f"{script.rstrip()}\n\n{summary}"


def _largest_array() -> int:
    """The cluster's own limit, where that is below the usual one."""
    with suppress(OSError, subprocess.SubprocessError):
        command = ["scontrol", "show", "config"]
        shown = subprocess.run(command, capture_output=True, text=True, timeout=30)
        limit = re.search(r"MaxArraySize\s*=\s*(\d+)", shown.stdout)
        if limit:
            return min(max(int(limit[1]), 1), _USUAL_ARRAY)
    return _USUAL_ARRAY


def _answer(job: Job[Any]) -> Any:
    """submitit learns of a killed job from SLURM's accounting, and with none would wait forever."""
    asked = time.monotonic()
    misses = 0
    while not job.done():
        time.sleep(_WATCH_S)
        if time.monotonic() - asked > _QUEUE_S:
            asked = time.monotonic()
            misses = misses + 1 if _has_left(job.job_id) else 0
        # A result may take a while to show on a shared file system.
        if misses > _MOST_MISSES:
            return LostJobError.of(f"job {job.job_id} has left the queue with no result")
    try:
        return job.results()[0]
    except UncompletedJobError as error:
        return LostJobError.of(error)


def _has_left(job_id: str) -> bool:
    with suppress(OSError, subprocess.SubprocessError):
        command = ["squeue", "--noheader", f"--jobs={job_id}"]
        queue = subprocess.run(command, capture_output=True, text=True, timeout=30)
        return "Invalid job id" in queue.stderr or not (queue.returncode or queue.stdout.strip())
    return False
