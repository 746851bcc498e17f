"""Hydra's sweeper without its launcher, so that a command can work between the two."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString, RangeSweep
from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from muascc.cli.hydra_internals import sweeper_with_launcher
from muascc.errors import InputError

MAX_POINTS = 100_000


class StandIn(Protocol):
    """What the sweeper takes for its launcher."""

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[Any]: ...


def run_sweeper(config: DictConfig, context: HydraContext, stand_in: StandIn) -> None:
    """Have the configured sweeper choose its points, and give them to `stand_in`."""
    _check_size(config)
    sweeper = sweeper_with_launcher(config, context, stand_in)
    try:
        sweeper.sweep(typed_overrides(config))
    except HydraException as error:
        if type(error) is not HydraException:
            raise
        raise InputError(f"cannot sweep: {error}") from error
    except OSError as error:
        folder = config.hydra.sweep.dir
        raise InputError(f"cannot sweep into {folder}: {error}; check out_dir") from error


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
    if not config.hydra.sweeper._target_.endswith(".BasicSweeper"):
        return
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


def text_override(key: str, value: object) -> str:
    """An override that sets `key` to `value` as text, whatever characters it holds."""
    return f"{key}={QuotedString(str(value), Quote.single).with_quotes()}"


def objective_return(objective: float | None) -> JobReturn:
    """A finished job, as a sweeper expects it."""
    job = JobReturn(status=JobStatus.COMPLETED)
    job.return_value = objective
    return job
