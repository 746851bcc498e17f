"""Running jobs through Hydra's launchers, so that one that is lost costs no other."""

import os
import re
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from typing import Any

from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig

from muascc.cli.sweeper import text_override
from muascc.errors import InputError

_USUAL_ARRAY = 1000
_WATCH_S = 0.2
_QUEUE_S, _MOST_MISSES = 10, 2


class LostJobError(InputError):
    """A job was cancelled or killed, and left no answer."""


def runs_in_process(config: DictConfig) -> bool:
    """Whether no launcher was chosen."""
    return config.hydra.launcher._target_.endswith(".BasicLauncher")


def launch_jobs(
    config: DictConfig,
    context: HydraContext,
    task: Callable[[DictConfig], Any],
    jobs: Sequence[Sequence[str]],
) -> list[JobReturn]:
    """Run `task` on each list of overrides through the configured launcher, and wait for all.

    The `return_value` of a job that was lost raises `LostJobError`.
    """
    folder = [text_override("hydra.sweep.dir", config.hydra.sweep.dir), "hydra.sweep.subdir=."]
    launcher = Plugins.instance().instantiate_launcher(context, task, config)
    lines, kind = [[*job, *folder] for job in jobs], config.hydra.launcher._target_
    if "joblib" in kind:
        _tie_workers_to_this_process()
        try:
            return list(launcher.launch(lines, 0))
        except BrokenExecutor as error:
            return [_lost(error)] * len(jobs)
    if "submitit" not in kind:
        return list(launcher.launch(lines, 0))
    # One array follows another, which also keeps within a limit on queued jobs.
    size, returns = _largest_array(), list[JobReturn]()
    with _surviving_lost_jobs():
        for first in range(0, len(lines), size):
            try:
                returns += launcher.launch(lines[first : first + size], first)
            except RuntimeError as error:
                raise InputError(
                    f"the launcher failed: {_cause(error)}\ncheck hydra.launcher's settings and "
                    "run the command again, which keeps the finished work"
                ) from error
    return returns


def _cause(error: BaseException) -> str:
    return " ".join(str(error).strip().splitlines()[:2])


def _lost(error: BaseException) -> JobReturn:
    job = JobReturn(status=JobStatus.FAILED)
    job.return_value = LostJobError(
        f"the launcher failed, as a job was killed or cancelled ({_cause(error)}); "
        "run the command again, which keeps the finished work"
    )
    return job


def _largest_array() -> int:
    """The cluster's own limit, where that is below the usual one."""
    with suppress(OSError, subprocess.SubprocessError):
        shown = subprocess.run(
            ["scontrol", "show", "config"], capture_output=True, text=True, timeout=30
        )
        if found := re.search(r"MaxArraySize\s*=\s*(\d+)", shown.stdout):
            return min(max(int(found[1]), 1), _USUAL_ARRAY)
    return _USUAL_ARRAY


@contextmanager
def _surviving_lost_jobs() -> Iterator[None]:
    """Hydra's launcher keeps its jobs to itself, and would stop waiting at the first that fails."""
    from submitit import Job, SlurmJob
    from submitit.core.utils import UncompletedJobError

    own = Job.results

    def results(job: Any) -> list[Any]:
        if isinstance(job, SlurmJob) and not _ends_with_an_answer(job):
            return [_lost(RuntimeError(f"job {job.job_id} has left the queue with no result"))]
        try:
            return own(job)
        except UncompletedJobError as error:
            return [_lost(error)]

    Job.results = results  # type: ignore[assignment, method-assign]
    try:
        yield
    finally:
        Job.results = own  # type: ignore[method-assign]


def _ends_with_an_answer(job: Any) -> bool:
    """submitit learns of a killed job from SLURM's accounting, and with none would wait forever."""
    asked, misses = time.monotonic(), 0
    while not job.done():
        time.sleep(_WATCH_S)
        if time.monotonic() - asked > _QUEUE_S:
            asked, misses = time.monotonic(), misses + 1 if _has_left(job.job_id) else 0
            # A result may take a while to show on a shared file system.
            if misses > _MOST_MISSES:
                return False
    return True


def _has_left(job_id: str) -> bool:
    with suppress(OSError, subprocess.SubprocessError):
        command = ["squeue", "--noheader", f"--jobs={job_id}"]
        queue = subprocess.run(command, capture_output=True, text=True, timeout=30)
        return "Invalid job id" in queue.stderr or not (queue.returncode or queue.stdout.strip())
    return False


def _tie_workers_to_this_process() -> None:
    """Hydra's launcher asks for joblib's backend by its name, and passes it no initializer."""
    from joblib import register_parallel_backend
    from joblib.parallel import LokyBackend

    class TiedBackend(LokyBackend):
        def configure(self, *arguments: Any, **keys: Any) -> Any:
            tie = {"initializer": _end_with, "initargs": (os.getpid(),)}
            return super().configure(*arguments, **keys | tie)

    register_parallel_backend("loky", TiedBackend)


def _end_with(parent: int) -> None:
    """In a worker. No handler of its parent's could pass a SIGKILL on."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
