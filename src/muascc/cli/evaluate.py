"""muascc-evaluate: plan one point, or a sweep of them."""

import atexit
import gc

import hydra
from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from muascc.cli.errors import input_errors
from muascc.cli.folders import output_folder
from muascc.cli.hand_over import run_command
from muascc.cli.point import run_point
from muascc.cli.settings import logger_settings, parse_overrides, point_settings
from muascc.distortion.loading import load_table
from muascc.reporting.console import format_result
from muascc.reporting.point_folder import RESULT
from muascc.reporting.sweep_folder import GridPoint


@hydra.main(config_path="pkg://muascc.conf", config_name="evaluate", version_base="1.3")
@input_errors()
def evaluate(config: DictConfig) -> float:
    """Plan one point, and return its weighted distortion."""
    job = HydraConfig.get()
    overrides = parse_overrides(job.overrides.task)
    folder = output_folder(config.out_dir or job.run.dir, overrides)
    logger = logger_settings(config)
    settings = point_settings(config, overrides)
    result = run_point(settings, load_table(str(settings["table"])), folder, show_progress=True)
    print(f"{format_result(result)}\n\nwrote {folder / RESULT}")
    if logger:
        from muascc.reporting.wandb_runs import log_point

        log_point(logger, GridPoint(folder, overrides, settings, result), result)
    return result["distortion"]


def _sweep(config: DictConfig, loader: ConfigLoader) -> None:
    # Loads Matplotlib, which one point should not wait for.
    from muascc.cli.sweep import run_sweep

    run_sweep(config, loader)


def main() -> None:
    # Collecting garbage while the libraries load, and again at exit, is a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    run_command("evaluate", evaluate, _sweep)
