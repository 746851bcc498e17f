"""The config of muascc-train as checked settings. It loads no PyTorch, so mistakes show at once."""

import os
from pathlib import Path

from hydra.utils import instantiate
from omegaconf import DictConfig

from muascc.errors import InputError
from muascc.requirements import require_whole
from muascc.training.settings import Recipe


def read_recipe(config: DictConfig) -> Recipe:
    """The settings that decide the table."""
    groups = ("ladder", "codec", "classifier", "semantic", "probe")
    return Recipe(config.seed, *(instantiate(config[key], _convert_="all") for key in groups))


def chosen_rungs(config: DictConfig, recipe: Recipe) -> list[int]:
    """The rung that was asked for, or else all of them."""
    if config.rung is None:
        return recipe.ladder.training_order
    require_whole("rung", config.rung, 0, recipe.ladder.rungs - 1)
    return [config.rung]


def folder_of(setting: object) -> Path:
    """The folder that `out_dir` or `stage_dir` names."""
    if setting in (None, ""):
        raise InputError("out_dir and stage_dir cannot be empty; give a folder")
    folder = Path(os.path.expanduser(str(setting)))  # noqa: PTH111 (Path's raises on "~name")
    if file := next((path for path in (folder, *folder.parents) if path.is_file()), None):
        raise InputError(f"{file} is a file; give a folder for out_dir and stage_dir")
    return folder
