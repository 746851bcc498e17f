"""muascc-evaluate: plan one point, or a sweep of them."""

import atexit
import gc
import sys
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from muascc.cli.arguments import check_keys
from muascc.cli.config import logger_settings, output_folder, parse_overrides
from muascc.cli.evaluate.settings import point_settings
from muascc.cli.hydra_command import run_command
from muascc.evaluation.running import run_point
from muascc.evaluation.scenario import Scenario
from muascc.evaluation.store.point_folder import RESULT
from muascc.evaluation.store.sweep_folder import GridPoint
from muascc.reporting.console import format_result


def evaluate(config: DictConfig) -> float:
    """Plan one point, and return its weighted distortion."""
    check_keys("evaluate", config)
    job = HydraConfig.get()
    typed: Any = OmegaConf.to_container(job.overrides.task, resolve=False)
    overrides = parse_overrides(typed)
    folder = output_folder(config.out_dir or job.run.dir, overrides)
    logger = logger_settings(config, typed)
    settings = point_settings(config, overrides)
    scenario = Scenario.from_settings(settings)
    result = run_point(scenario, folder, show_progress=True, settings=settings)
    print(f"\n{format_result(result)}\n\nwrote {folder / RESULT}")
    if logger:
        from muascc.reporting.tracker.runs import log_point

        log_point(logger, GridPoint(folder, overrides, settings, result), result)
    return result.distortion


def _sweep(config: DictConfig, context: HydraContext, is_dry: bool) -> None:
    # Loads Matplotlib, which one point should not wait for.
    from muascc.cli.evaluate.sweep import run_sweep

    run_sweep(config, context, is_dry)


def main() -> None:
    # Collecting garbage while the libraries load, and again at exit, is a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    run_command("evaluate", sys.argv[1:], evaluate, _sweep)
