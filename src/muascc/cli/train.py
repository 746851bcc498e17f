"""The `muascc-train` command."""

import sys
import warnings

import hydra
from omegaconf import DictConfig

from muascc.cli.errors import input_errors, short_errors
from muascc.cli.hand_over import Multirun
from muascc.cli.presets import check_presets
from muascc.cli.train_config import read_recipe
from muascc.cli.train_sweep import run_sweep


@input_errors()
def _job(config: DictConfig) -> float | None:
    recipe = read_recipe(config)
    # CompressAI's import scripts a function, which PyTorch has deprecated.
    warnings.filterwarnings("ignore", "`torch.jit.script` is deprecated")
    # Loads PyTorch, which --help and a wrong value should not wait for.
    from muascc.cli.train_job import run_job

    return run_job(config, recipe)


@hydra.main(config_path="pkg://muascc.conf", config_name="train", version_base="1.3")
def train(config: DictConfig) -> float | None:
    """Train whichever stages are missing, and return the validation distortion."""
    return _job(config)


def main() -> None:
    with short_errors():
        check_presets("train", sys.argv[1:])
        try:
            train()
            return
        except Multirun as multirun:
            config, loader = multirun.config, multirun.loader
        run_sweep(config, loader, _job)
