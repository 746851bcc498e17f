"""Our Sweeper plugin, which lets a command work between choosing points and launching jobs.

The sweeper that the user configures, a grid or Optuna, chooses the points. The command batches
them into jobs, and hands those to `launch_jobs`.
"""

import copy
import math
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, RangeSweep
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, read_write

from muascc.errors import InputError

MAX_POINTS = 100_000


class BatchingSweeper(Sweeper):
    """Gives a multirun to the command's task. Both commands' configs name it as their sweeper."""

    # Hydra takes plugins only from this namespace. See `register_sweeper`.
    __module__ = "hydra_plugins.muascc"

    def __init__(self, **_keys: object) -> None:
        """The keys are those of the sweeper that chooses the points, which reads them itself."""

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: DictConfig) -> None:
        self.hydra_context = hydra_context
        self.task = task_function
        self.config = config

    def sweep(self, arguments: list[str]) -> None:
        self.task.sweep(self.config, self.hydra_context)


def register_sweeper() -> None:
    """Offer the plugin in this process. Installed, it would load in every program using Hydra."""
    sys.modules[BatchingSweeper.__module__] = sys.modules[__name__]
    Plugins.instance().register(BatchingSweeper)


class StandIn(Protocol):
    """What the sweeper takes for its launcher."""

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[Any]: ...


def run_sweeper(config: DictConfig, context: HydraContext, stand_in: StandIn) -> None:
    """Have the configured sweeper choose its points, and give them to `stand_in`."""
    choice = config.hydra.runtime.choices["hydra/sweeper"]
    if choice == "basic":
        _check_size(config)
    config = copy.deepcopy(config)
    with read_write(config.hydra):
        stored = ConfigStore.instance().load(f"hydra/sweeper/{choice}.yaml")
        config.hydra.sweeper._target_ = stored.node._target_
    sweeper = Plugins.instance().instantiate_sweeper(
        hydra_context=context, task_function=lambda _job: None, config=config
    )
    # Optuna's sweeper wraps the object that launches.
    driver: Any = getattr(sweeper, "sweeper", sweeper)
    driver.launcher = stand_in
    # Composing is most of a quick point's cost, and the commands do it before any point runs.
    driver.validate_batch_is_legal = lambda _batch: None
    try:
        sweeper.sweep(typed_overrides(config))
    except HydraException as error:
        if type(error) is not HydraException:
            raise
        raise InputError(f"cannot sweep: {error}") from error
    except OSError as error:
        folder = config.hydra.sweep.dir
        raise InputError(f"cannot sweep into {folder}: {error}; check out_dir") from error


def first_points(config: DictConfig, context: HydraContext) -> Sequence[Sequence[str]]:
    """The overrides of each point of a grid, or of a search's first trials. Nothing is kept."""

    class Listed(Exception):
        pass

    class Listing:
        def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[Any]:
            found.extend(job_overrides)
            raise Listed

    found: list[Sequence[str]] = []
    config = copy.deepcopy(config)
    with tempfile.TemporaryDirectory() as folder, suppress(Listed), read_write(config.hydra):
        config.hydra.sweep.dir = folder
        for key in {"storage", "max_batch_size"} & set(config.hydra.sweeper):
            config.hydra.sweeper[key] = None
        run_sweeper(config, context, Listing())
    return found


def typed_overrides(config: DictConfig) -> Any:
    """The command line's, unresolved, as out_dir=runs/${power_w} differs from point to point."""
    return OmegaConf.to_container(config.hydra.overrides.task, resolve=False)


def swept_keys(config: DictConfig) -> dict[str, Override]:
    """The keys that a preset or the command line sweeps."""
    params = config.hydra.sweeper.get("params") or {}
    lines = [*(f"{key}={value}" for key, value in params.items()), *typed_overrides(config)]
    overrides = {o.key_or_group: o for o in OverridesParser.create().parse_overrides(lines)}
    return {key: override for key, override in overrides.items() if override.is_sweep_override()}


def _check_size(config: DictConfig) -> None:
    """Refuse a grid too large to list, before it is listed."""
    points = 1.0
    for override in swept_keys(config).values():
        values: Any = override.value()
        if isinstance(values, RangeSweep):
            span, step = (values.stop or 0) - (values.start or 0), values.step
            points *= max(math.ceil(span / step), 0) if step else math.inf
        else:
            points *= len(getattr(values, "list", [None]))
    if points > MAX_POINTS:
        raise InputError(
            f"the sweep has {points:,.0f} points; the limit is {MAX_POINTS:,}, so take fewer"
        )


def objective_return(objective: float | None) -> JobReturn:
    """A finished job, as a sweeper expects it."""
    job = JobReturn(status=JobStatus.COMPLETED)
    job.return_value = objective
    return job
