"""Hydra's sweeper and launcher, each on its own, so that a command can work between the two."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from muascc.errors import InputError


class StandIn(Protocol):
    """What the sweeper takes for its launcher."""

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[Any]: ...


def run_sweeper(config: DictConfig, context: HydraContext, stand_in: StandIn) -> None:
    """Have the configured sweeper choose its points, and give them to `stand_in`."""
    unused_task: Any = stand_in.launch
    sweeper: Any = Plugins.instance().instantiate_sweeper(
        hydra_context=context, task_function=unused_task, config=config
    )
    # Optuna's sweeper wraps the object that launches.
    driver = getattr(sweeper, "sweeper", sweeper)
    driver.launcher = stand_in
    # Composing is most of a quick point's cost, and a stand-in does it before any point runs.
    driver.validate_batch_is_legal = lambda _batch: None
    try:
        # Unresolved: an override such as out_dir=runs/${power_w} differs from point to point.
        sweeper.sweep(OmegaConf.to_container(config.hydra.overrides.task, resolve=False))
    except HydraException as error:
        if type(error) is not HydraException:
            raise
        raise InputError(f"cannot sweep: {error}") from error
    except OSError as error:
        folder = config.hydra.sweep.dir
        raise InputError(f"cannot sweep into {folder}: {error}; check out_dir") from error


def runs_in_process(config: DictConfig) -> bool:
    """Whether no launcher was chosen."""
    return config.hydra.launcher._target_.endswith(".BasicLauncher")


def launch_jobs(
    config: DictConfig,
    context: HydraContext,
    task: Callable[[DictConfig], Any],
    jobs: Sequence[Sequence[str]],
) -> Sequence[JobReturn]:
    """Run `task` on each list of overrides through the configured launcher, and wait."""
    folder = [text_override("hydra.sweep.dir", config.hydra.sweep.dir), "hydra.sweep.subdir=."]
    launcher = Plugins.instance().instantiate_launcher(context, task, config)
    return launcher.launch([[*job, *folder] for job in jobs], 0)


def text_override(key: str, value: object) -> str:
    """An override that sets `key` to `value` as text, whatever characters it holds."""
    return f"{key}={QuotedString(str(value), Quote.single).with_quotes()}"


def objective_return(objective: float | None) -> JobReturn:
    """A finished job, as a sweeper expects it."""
    job = JobReturn(status=JobStatus.COMPLETED)
    job.return_value = objective
    return job
