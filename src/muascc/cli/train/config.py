"""The config of muascc-train as checked settings. It loads no PyTorch, so mistakes show at once."""

from hydra.core.hydra_config import HydraConfig
from hydra.utils import instantiate
from omegaconf import DictConfig

from muascc.cli.sweeper import typed_overrides
from muascc.training.recipe import Recipe
from muascc.validation import Whole


def read_recipe(config: DictConfig) -> Recipe:
    """The settings that decide the table."""
    groups = ("ladder", "codec", "classifier", "semantic", "probe", "variable_rate", "features")
    parts = {key: instantiate(config[key], _convert_="all") for key in groups if config.get(key)}
    return Recipe(config.seed, **parts, raw_rungs=config.raw_rungs)


def chosen_rungs(config: DictConfig, recipe: Recipe) -> list[int]:
    """The rung that was asked for, or else all of them."""
    if config.rung is None:
        return recipe.ladder.training_order
    return [Whole(0, recipe.ladder.rungs - 1).check("rung", config.rung)]


def job_overrides() -> list[str]:
    """The command line's, or none for a config that a program has composed."""
    if not HydraConfig.initialized():
        return []
    return typed_overrides(HydraConfig.instance().cfg)  # type: ignore[arg-type]
