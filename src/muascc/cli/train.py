"""The `muascc-train` command."""

import sys

import hydra
from omegaconf import DictConfig

from muascc.cli.errors import input_errors, short_errors
from muascc.cli.presets import check_presets


@hydra.main(config_path="pkg://muascc.conf", config_name="train", version_base="1.3")
@input_errors()
def _job(config: DictConfig) -> float | None:
    # Loads PyTorch, which --help and a mistyped key should not wait for.
    from muascc.cli.train_job import run_job

    return run_job(config)


def main() -> None:
    """Train whichever stages are missing, and write table.json."""
    with short_errors():
        check_presets("train", sys.argv[1:])
        _job()
