"""`muascc-send --slurm`: the pictures in a job array, whose work this process then gathers."""

import logging
import re
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import submitit
from submitit.core.utils import FailedJobError, UncompletedJobError

from muascc.cli.slurm_script import dry_run_text
from muascc.cli.sweeper import ends_with_an_answer
from muascc.errors import InputError
from muascc.evaluation.single_link.experiment import Experiment, Part

_USUAL: dict[str, Any] = {"name": "muascc-send", "cpus_per_task": 2, "timeout_min": 240}
_MOST_JOBS, _REQUEUES = 256, 20
# submitit takes these under their own names, and SLURM's other keys after "slurm_".
_GENERAL = (
    "cpus_per_task",
    "gpus_per_node",
    "mem_gb",
    "name",
    "nodes",
    "tasks_per_node",
    "timeout_min",
)

log = logging.getLogger(__name__)


def send_on_slurm(
    make: Callable[[], Experiment], parts: Sequence[Part], folder: Path, keys: str
) -> None:
    """Wait for jobs that do `parts`, in the experiment that `make` gives each of them."""
    if shutil.which("sbatch") is None:
        raise InputError("--slurm needs sbatch, which is not on this machine; leave it out")
    chosen = _USUAL | _parameters(keys)
    requeues = {"slurm_max_num_timeout": chosen.pop("slurm_max_num_timeout", _REQUEUES)}
    executor = submitit.AutoExecutor(folder / "launch", cluster="slurm", **requeues)
    try:
        executor.update_parameters(**chosen)
    except (ValueError, NameError, AssertionError) as error:
        cause = str(error).split("\nValid")[0].split("(valid")[0]
        raise InputError(f"--slurm: {' '.join(cause.split())[:200]}") from error
    shares = _shares(parts)
    try:
        jobs = executor.map_array(_Job(), [make] * len(shares), shares) if shares else []
    except FailedJobError as error:
        raise InputError(f"SLURM refused the jobs: {' '.join(str(error).split())}") from error
    log.info("waiting for %d SLURM job(s), whose logs are in %s", len(jobs), executor.folder)
    if lost := [job.job_id for job in jobs if not _succeeds(job)]:
        raise InputError(
            f"SLURM job(s) {', '.join(lost[:8])} did not finish; see {executor.folder}, and run "
            "the command again, which goes on from what is done"
        )


def describe_jobs(parts: Sequence[Part], folder: Path, keys: str | None) -> str:
    """What `send_on_slurm` would submit."""
    if keys is None:
        raise InputError("--dry-run shows what --slurm would submit; add that")
    chosen = {k.removeprefix("slurm_"): v for k, v in (_USUAL | _parameters(keys)).items()}
    chosen.pop("max_num_timeout", None)
    jobs, pictures = len(_shares(parts)), len({part.picture for part in parts})
    return dry_run_text(f"{pictures} picture(s)", [jobs] if jobs else [], folder / "launch", chosen)


def _shares(parts: Sequence[Part]) -> list[list[Part]]:
    pictures = sorted({part.picture for part in parts})
    count = min(len(pictures), _MOST_JOBS)
    return [[p for p in parts if p.picture in set(pictures[n::count])] for n in range(count)]


class _Job(submitit.helpers.Checkpointable):
    """One that reaches its time limit is requeued, and goes on from the parts that it has done."""

    def __call__(self, make: Callable[[], Experiment], parts: Sequence[Part]) -> None:
        experiment = make()
        try:
            experiment.send([part for part in parts if not part.is_done()])
        except InputError:
            # A codec's failure shows again, and is reported, when its work is found missing.
            if not experiment.failures:
                raise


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
        value: object = [text] if key == "setup" else text
        if re.fullmatch(r"\d+(\.\d+)?", text):
            value = int(text) if text.isdigit() else float(text)
        found[key if key in _GENERAL else f"slurm_{key}"] = value
    return found
