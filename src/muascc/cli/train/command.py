"""The `muascc-train` command."""

import sys
from functools import partial

from omegaconf import DictConfig

from muascc.cli.arguments import check_keys
from muascc.cli.hydra_command import run_command
from muascc.cli.hydra_errors import input_errors
from muascc.cli.train.config import job_overrides, read_recipe
from muascc.cli.train.model_keys import check_model_keys, in_hydras_terms
from muascc.cli.train.sweep import run_sweep


@input_errors()
def _job(config: DictConfig) -> float | None:
    recipe = read_recipe(config)
    # Loads PyTorch, which --help and a wrong value should not wait for.
    from muascc.cli.train.job import run_job

    return run_job(config, recipe)


def train(config: DictConfig) -> float | None:
    """Train whichever stages are missing, and return the validation distortion or loss."""
    check_keys("train", config)
    return _job(config)


def _typed_job(config: DictConfig) -> float | None:
    check_model_keys(config, job_overrides())
    return train(config)


def main() -> None:
    run_command("train", sys.argv[1:], _typed_job, partial(run_sweep, task=_job), in_hydras_terms)
