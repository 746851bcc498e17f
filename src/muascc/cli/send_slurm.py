"""`muascc-send --slurm`: the pictures in a job array, whose work this process then gathers."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from submitit.helpers import Checkpointable

from muascc.cli.slurm import dry_run_text, run_jobs
from muascc.errors import InputError, LostJobError
from muascc.evaluation.send_sweep.experiment import Experiment
from muascc.evaluation.send_sweep.parts import Part

_DEFAULTS = {"name": "muascc-send", "cpus_per_task": 2, "timeout_min": 240, "max_num_timeout": 20}
_MOST_JOBS = 256


def send_on_slurm(
    make: Callable[[], Experiment], parts: Sequence[Part], folder: Path, keys: str
) -> None:
    """Wait for jobs that do `parts`, in the experiment that `make` gives each of them."""
    jobs = [(make, share) for share in _shares(parts)]
    for answer in run_jobs(_Job(), jobs, folder / "launch", _parameters(keys)):
        if isinstance(answer, LostJobError):
            raise InputError(f"{answer}. The logs are in {folder / 'launch'}")


def describe_jobs(parts: Sequence[Part], folder: Path, keys: str | None) -> str:
    """What `send_on_slurm` would submit."""
    if keys is None:
        raise InputError("--dry-run shows what --slurm would submit; add that")
    work = f"{len({part.image for part in parts})} picture(s)"
    return dry_run_text(work, [len(_shares(parts))], folder / "launch", _parameters(keys))


def _shares(parts: Sequence[Part]) -> list[list[Part]]:
    """Each job's parts. Those of one image stay together."""
    shares: dict[int, list[Part]] = defaultdict(list)
    for place, (_, image_parts) in enumerate(groupby(parts, lambda part: part.image)):
        shares[place % _MOST_JOBS] += image_parts
    return list(shares.values())


class _Job(Checkpointable):
    """One that reaches its time limit is requeued, and goes on from the parts that it has done."""

    def __call__(self, make: Callable[[], Experiment], parts: Sequence[Part]) -> None:
        experiment = make()
        try:
            experiment.send([part for part in parts if not part.is_done()])
        except InputError:
            # A codec's failure shows again, and is reported, when its work is found missing.
            if not experiment.failures:
                raise


def _parameters(keys: str) -> dict[str, Any]:
    parameters: dict[str, Any] = dict(_DEFAULTS)
    for entry in filter(None, re.split(r",(?=\s*\w+=)", keys)):
        key, equals, text = (part.strip() for part in entry.partition("="))
        if not equals:
            raise InputError(f"--slurm has {entry!r}; give KEY=VALUE, as in partition=cpu")
        value: object = [text] if key == "setup" else text
        if re.fullmatch(r"\d+(\.\d+)?", text):
            value = int(text) if text.isdigit() else float(text)
        parameters[key] = value
    return parameters
