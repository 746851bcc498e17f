"""Hydra's sweeper and its launchers, apart, so that a command can work between the two."""

import copy
import math
import os
import re
import shlex
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString, RangeSweep
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, read_write

from muascc.cli.hydra_internals import sweeper_with_launcher
from muascc.errors import InputError
from muascc.storage.made_by import made_now, running
from muascc.workers import end_with

MAX_POINTS = 100_000
NEEDS_SLURM = "--dry-run shows what launcher=slurm would submit; add that"
_USUAL_ARRAY = 1000
_WATCH_S = 0.2
_QUEUE_S, _MOST_MISSES = 10, 2


class StandIn(Protocol):
    """What the sweeper takes for its launcher."""

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[Any]: ...


def run_sweeper(config: DictConfig, context: HydraContext, stand_in: StandIn) -> None:
    """Have the configured sweeper choose its points, and give them to `stand_in`."""
    _check_size(config)
    sweeper = sweeper_with_launcher(config, context, stand_in)
    try:
        sweeper.sweep(typed_overrides(config))
    except HydraException as error:
        if type(error) is not HydraException:
            raise
        raise InputError(f"cannot sweep: {error}") from error
    except OSError as error:
        folder = config.hydra.sweep.dir
        raise InputError(f"cannot sweep into {folder}: {error}; check out_dir") from error


def first_points(config: DictConfig, context: HydraContext) -> Sequence[Sequence[str]]:
    """The overrides of each point of a grid, or of a search's first trials. Nothing is kept."""

    class Listed(Exception):
        pass

    class Listing:
        def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[Any]:
            found.extend(job_overrides)
            raise Listed

    found: list[Sequence[str]] = []
    config = copy.deepcopy(config)
    with tempfile.TemporaryDirectory() as folder, suppress(Listed), read_write(config.hydra):
        config.hydra.sweep.dir = folder
        for key in {"storage", "max_batch_size"} & set(config.hydra.sweeper):
            config.hydra.sweeper[key] = None
        run_sweeper(config, context, Listing())
    return found


def print_dry_run(config: DictConfig, work: str, rounds: Sequence[int]) -> None:
    """Show what `launch_jobs` would submit, if it were given so many jobs in each round."""
    from muascc.cli.slurm_script import dry_run_text

    if not config.hydra.launcher._target_.endswith(".SlurmLauncher"):
        raise InputError(NEEDS_SLURM)
    HydraConfig.instance().set_config(config)
    keys: Any = OmegaConf.to_container(config.hydra.launcher, resolve=True)
    folder = Path(keys.pop("submitit_folder"))
    del keys["_target_"], keys["max_num_timeout"]
    size = _largest_array()
    arrays = [min(size, jobs - first) for jobs in rounds for first in range(0, jobs, size)]
    print(dry_run_text(work, arrays, folder, keys))
    if trials := config.hydra.sweeper.get("n_trials"):
        print(f"that is the first round of a search of {trials} trials")


def typed_overrides(config: DictConfig) -> Any:
    """The command line's, unresolved, as out_dir=runs/${power_w} differs from point to point."""
    return OmegaConf.to_container(config.hydra.overrides.task, resolve=False)


def swept_keys(config: DictConfig) -> dict[str, Override]:
    """The keys that a preset or the command line sweeps."""
    params = config.hydra.sweeper.get("params") or {}
    lines = [*(f"{key}={value}" for key, value in params.items()), *typed_overrides(config)]
    overrides = {o.key_or_group: o for o in OverridesParser.create().parse_overrides(lines)}
    return {key: override for key, override in overrides.items() if override.is_sweep_override()}


def _check_size(config: DictConfig) -> None:
    """Refuse a grid too large to list, before it is listed."""
    if not config.hydra.sweeper._target_.endswith(".BasicSweeper"):
        return
    points = 1.0
    for override in swept_keys(config).values():
        values: Any = override.value()
        if isinstance(values, RangeSweep):
            span, step = (values.stop or 0) - (values.start or 0), values.step
            points *= max(math.ceil(span / step), 0) if step else math.inf
        else:
            points *= len(getattr(values, "list", [None]))
    if points > MAX_POINTS:
        raise InputError(
            f"the sweep has {points:,.0f} points; the limit is {MAX_POINTS:,}, so take fewer"
        )


def text_override(key: str, value: object) -> str:
    """An override that sets `key` to `value` as text, whatever characters it holds."""
    return f"{key}={QuotedString(str(value), Quote.single).with_quotes()}"


def objective_return(objective: float | None) -> JobReturn:
    """A finished job, as a sweeper expects it."""
    job = JobReturn(status=JobStatus.COMPLETED)
    job.return_value = objective
    return job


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
    task = partial(_as_part_of, shlex.split(made_now().command), task)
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


def _as_part_of(command: Sequence[str], task: Callable[[DictConfig], Any], job: DictConfig) -> Any:
    with running(command):
        return task(job)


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
        if isinstance(job, SlurmJob) and not ends_with_an_answer(job):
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


def ends_with_an_answer(job: Any) -> bool:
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
            tie = {"initializer": end_with, "initargs": (os.getpid(),)}
            return super().configure(*arguments, **keys | tie)

    register_parallel_backend("loky", TiedBackend)
