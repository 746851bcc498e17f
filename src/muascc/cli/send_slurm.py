"""`muascc-send --slurm`: the pictures in a job array, whose work this process then gathers."""

import logging
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import submitit
from submitit.core.utils import FailedJobError, UncompletedJobError

from muascc.cli.sweeper import ends_with_an_answer
from muascc.errors import InputError
from muascc.evaluation.single_link.experiment import Experiment, Part

_USUAL = {"cpus_per_task": 2, "timeout_min": 240}
_MOST_JOBS = 256
# submitit takes these under their own names, and SLURM's other keys after "slurm_".
_GENERAL = ("cpus_per_task", "gpus_per_node", "mem_gb", "name", "nodes", "timeout_min")

log = logging.getLogger(__name__)


def send_on_slurm(
    make: Callable[[], Experiment], parts: Sequence[Part], folder: Path, keys: str
) -> None:
    """Wait for jobs that do `parts`, in the experiment that `make` gives each of them."""
    if shutil.which("sbatch") is None:
        raise InputError("--slurm needs sbatch, which is not on this machine; leave it out")
    executor = submitit.AutoExecutor(folder / "launch", cluster="slurm")
    try:
        executor.update_parameters(**{"name": "muascc-send"} | _USUAL | _parameters(keys))
    except (ValueError, NameError, AssertionError) as error:
        cause = str(error).split("\nValid")[0].split("(valid")[0]
        raise InputError(f"--slurm: {' '.join(cause.split())[:200]}") from error
    pictures = sorted({part.picture for part in parts})
    count = min(len(pictures), _MOST_JOBS)
    shares = [[p for p in parts if p.picture in set(pictures[n::count])] for n in range(count)]
    try:
        jobs = executor.map_array(_send, [make] * count, shares) if shares else []
    except FailedJobError as error:
        raise InputError(f"SLURM refused the jobs: {' '.join(str(error).split())}") from error
    log.info("waiting for %d SLURM job(s), whose logs are in %s", len(jobs), executor.folder)
    if lost := [job.job_id for job in jobs if not _succeeds(job)]:
        raise InputError(
            f"SLURM job(s) {', '.join(lost[:8])} did not finish; see {executor.folder}, and run "
            "the command again, which goes on from what is done"
        )


def _send(make: Callable[[], Experiment], parts: Sequence[Part]) -> None:
    # A codec's failure shows again, and is reported, when its work is found missing.
    experiment = make()
    with suppress(InputError):
        experiment.send(parts)


def _succeeds(job: submitit.Job[None]) -> bool:
    try:
        return ends_with_an_answer(job) and job.exception() is None
    except UncompletedJobError:
        return False


def _parameters(keys: str) -> dict[str, Any]:
    found = {}
    for entry in filter(None, re.split(r",(?=\s*\w+=)", keys)):
        key, equals, text = (part.strip() for part in entry.partition("="))
        if not equals:
            raise InputError(f"--slurm has {entry!r}; give KEY=VALUE, as in partition=cpu")
        found[key if key in _GENERAL else f"slurm_{key}"] = int(text) if text.isdigit() else text
    return found
