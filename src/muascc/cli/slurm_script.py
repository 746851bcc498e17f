"""What would be submitted to SLURM, on a machine that need not have it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from submitit import SlurmExecutor

from muascc.errors import InputError


class _Unconnected(SlurmExecutor):
    """submitit has no public way to write a script without submitting it."""

    @classmethod
    def affinity(cls) -> int:
        return 1

    def script(self, keys: Mapping[str, Any], jobs: int) -> str:
        given = {key: value for key, value in keys.items() if value is not None}
        self.update_parameters(**self._convert_parameters(given))
        if jobs > 1:
            self.parameters["map_count"] = jobs
        return self._make_submission_file_text(self._submitit_command_str, "")


def dry_run_text(work: str, arrays: Sequence[int], folder: Path, keys: Mapping[str, Any]) -> str:
    """The number of jobs, and the script of the largest array.

    Args:
        work: what the jobs share among them, as in "12 points".
        arrays: the jobs in each, in the order in which they are submitted.
        keys: those of Hydra's submitit launcher that go into the script.
    """
    if not arrays:
        return "dry run: all of the work is done, and no job would be submitted"
    try:
        script = _Unconnected(folder).script(keys, max(arrays))
    except (ValueError, TypeError, AssertionError) as error:
        cause = " ".join(str(error).partition("\nValid")[0].split())
        raise InputError(f"SLURM's settings cannot be used: {cause}") from error
    told = f"dry run: {work} in {sum(arrays)} job(s); nothing was submitted or written"
    if len(arrays) > 1:
        told += f"\nthey go in arrays of {', '.join(map(str, arrays))}, one after another"
    return f"{script.rstrip()}\n\n{told}"
