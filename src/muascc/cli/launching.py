"""Running a sweep's jobs through the launcher that the config names."""

import os
import shlex
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from muascc.cli.arguments import text_override
from muascc.errors import InputError, LostJobError
from muascc.storage.made_by import made_now, running
from muascc.system.workers import end_with

NEEDS_SLURM = "--dry-run shows what launcher=slurm would submit; add that"


def runs_in_process(config: DictConfig) -> bool:
    """Whether no launcher was chosen."""
    return _launcher_class(config) == "BasicLauncher"


def launch_jobs(
    config: DictConfig,
    context: HydraContext,
    task: Callable[[DictConfig], Any],
    jobs: Sequence[Sequence[str]],
) -> list[JobReturn]:
    """Run `task` on each list of overrides, and wait for all.

    The `return_value` of a job that was lost raises `LostJobError`.
    """
    folder = [text_override("hydra.sweep.dir", config.hydra.sweep.dir), "hydra.sweep.subdir=."]
    jobs = [[*overrides, *folder] for overrides in jobs]
    task = partial(_as_part_of, shlex.split(made_now().command), task)
    launcher = Plugins.instance().instantiate_launcher(context, task, config)
    if _launcher_class(config) == "SlurmLauncher":
        return _launch_on_slurm(config, launcher, jobs)
    if _launcher_class(config) == "JoblibLauncher":
        _tie_workers_to_this_process()
    try:
        return list(launcher.launch(jobs, 0))
    except BrokenExecutor as error:
        return [lost_return(LostJobError.of(error))] * len(jobs)


def print_dry_run(config: DictConfig, work: str, rounds: Sequence[int]) -> None:
    """Show what `launch_jobs` would submit, if it were given so many jobs in each round."""
    from muascc.cli.slurm import dry_run_text

    if _launcher_class(config) != "SlurmLauncher":
        raise InputError(NEEDS_SLURM)
    HydraConfig.instance().set_config(config)
    print(dry_run_text(work, rounds, *_slurm_settings(config)))
    if "n_trials" in config.hydra.sweeper:
        print(f"that is the first round of a search of {config.hydra.sweeper.n_trials} trials")


def lost_return(error: LostJobError) -> JobReturn:
    """A job that left no answer, as a launcher would return it."""
    job = JobReturn(status=JobStatus.FAILED)
    job.return_value = error
    return job


def _launcher_class(config: DictConfig) -> str:
    return config.hydra.launcher._target_.rpartition(".")[2]


def _as_part_of(command: Sequence[str], task: Callable[[DictConfig], Any], job: DictConfig) -> Any:
    with running(command):
        return task(job)


def _launch_on_slurm(
    config: DictConfig, launcher: Any, jobs: Sequence[Sequence[str]]
) -> list[JobReturn]:
    """Hydra's launcher runs each job. Its own `launch` would stop at the first that is lost."""
    from muascc.cli.slurm import run_jobs

    state = Singleton.get_state()
    arguments = [
        (overrides, "hydra.sweep.dir", number, str(number), state)
        for number, overrides in enumerate(jobs)
    ]
    answers = run_jobs(launcher, arguments, *_slurm_settings(config))
    return [lost_return(job) if isinstance(job, LostJobError) else job for job in answers]


def _slurm_settings(config: DictConfig) -> tuple[Path, dict[str, Any]]:
    """The folder for logs, and the launcher's other keys."""
    keys: Any = OmegaConf.to_container(config.hydra.launcher, resolve=True)
    del keys["_target_"]
    return Path(keys.pop("submitit_folder")), keys


def _tie_workers_to_this_process() -> None:
    """Hydra's launcher asks for joblib's backend by its name, and passes it no initializer."""
    from joblib import register_parallel_backend
    from joblib.parallel import LokyBackend

    class TiedBackend(LokyBackend):
        def configure(self, *arguments: Any, **keys: Any) -> Any:
            tie = {"initializer": end_with, "initargs": (os.getpid(),)}
            return super().configure(*arguments, **keys | tie)

    register_parallel_backend("loky", TiedBackend)
