"""The `muascc-train` command."""

from functools import partial

import hydra
from omegaconf import DictConfig

from muascc.cli.errors import input_errors, leaving_hydra
from muascc.cli.hand_over import run_command
from muascc.cli.reading.keys import check_keys
from muascc.cli.train.config import read_recipe
from muascc.cli.train.sweep import run_sweep


@input_errors()
def _job(config: DictConfig) -> float | None:
    recipe = read_recipe(config)
    # Loads PyTorch, which --help and a wrong value should not wait for.
    from muascc.cli.train.job import run_job

    return run_job(config, recipe)


@hydra.main(config_path="pkg://muascc.conf", config_name="train", version_base="1.3")
@leaving_hydra()
def train(config: DictConfig) -> float | None:
    """Train whichever stages are missing, and return the validation distortion."""
    check_keys("train", config)
    return _job(config)


def main() -> None:
    run_command("train", train, partial(run_sweep, task=_job))
