"""The keys of `muascc-train model=…`. It loads no PyTorch, so mistakes show at once."""

import logging
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from muascc.cli.config import parse_overrides
from muascc.errors import InputError
from muascc.evaluation.shipped_configs import shipped_presets

# To Hydra, `model` is a section and no class name, and `channel` is muascc-evaluate's group.
HYDRA_KEYS = {"model": "model._target_", "channel": "model_channel"}
_WITH_A_MODEL = (
    "model",
    "model_channel",
    "channel",
    "constraint",
    "loss",
    "user_weights",
    "steps",
    "batch_size",
    "crop",
    "optimizer",
    "learning_rate",
)
_WITHOUT_A_MODEL = (
    "ladder",
    "codec",
    "semantic",
    "probe",
    "rung",
    "raw_rungs",
    "baseline",
    "variable_rate",
    "features",
    "djscc",
    "measure",
)

log = logging.getLogger(__name__)


def in_hydras_terms(arguments: Sequence[str]) -> list[str]:
    """The command line with Hydra's keys for `model=` and `channel=`, and a model's preset."""
    lines = []
    keys = []
    for argument in arguments:
        key, _, value = argument.partition("=")
        keys.append(key)
        if key == "model":
            argument = f"++{HYDRA_KEYS[key]}={value}"
        elif key == "channel":
            argument = f"{HYDRA_KEYS[key]}={value}"
        lines.append(argument)
    if "model" in keys and "experiment" not in keys:
        lines.append("experiment=model")
    return lines


def as_typed(key: str) -> str:
    """The key that a user types for one of Hydra's."""
    typed_keys = {hydra_key: typed for typed, hydra_key in HYDRA_KEYS.items()}
    return typed_keys.get(key, key)


def trains_a_model(config: DictConfig) -> bool:
    """Whether the config names a user's model, in place of a ladder."""
    if not isinstance(config.model, DictConfig):
        raise InputError(
            f"model is a section; type model={config.model}, "
            f"or in a preset write `model: {{_target_: {config.model}}}`"
        )
    return "_target_" in config.model.keys()  # noqa: SIM118, as `in` passes over a missing value.


def states_image_size() -> bool:
    """Whether the command line or a preset has chosen the images' size."""
    hydra = HydraConfig.get()
    typed = parse_overrides(hydra.overrides.task)
    return "data.image_size" in typed or hydra.runtime.choices.get("experiment") != "model"


def check_model_keys(config: DictConfig, overrides: Iterable[str]) -> None:
    """Refuse overrides that nothing would read in this kind of training."""
    keys = [override.lstrip("+~").partition("=")[0] for override in overrides]
    # A multirun's own config lacks the keys that it sweeps.
    names_a_model = HYDRA_KEYS["model"] in keys
    has_model = names_a_model or trains_a_model(config)
    for key in keys:
        section = key.partition(".")[0]
        if has_model and section in _WITHOUT_A_MODEL:
            raise InputError(
                f"{key} does not apply with model=; leave it out. A model's own keys are channel, "
                "constraint, loss, steps, batch_size, crop, optimizer and learning_rate"
            )
        if not has_model and section in _WITH_A_MODEL:
            raise InputError(
                f"{as_typed(key)} applies only to your own network; add model=my_nets.MyNet, "
                "or leave it out"
            )
    if not names_a_model and OmegaConf.is_missing(config.model, "_target_"):
        raise InputError("this preset trains your own network; name it as model=my_nets.MyNet")
    if has_model and config.stage not in ("all", "fetch"):
        raise InputError(f"stage is {config.stage}; with model= it is all or fetch")
    _name_unread_preset_keys(config, has_model)


def _name_unread_preset_keys(config: DictConfig, has_model: bool) -> None:
    """They are not refused, since one preset may serve both a ladder and a model."""
    preset = HydraConfig.get().runtime.choices.get("experiment")
    if preset is None or preset in shipped_presets():
        return
    defaults = _as_hydra_reads("train")
    defaults["baseline"] = _as_hydra_reads("baseline/cpu")
    defaults["channel"] = _as_hydra_reads("model_channel/awgn")
    defaults["constraint"] = _as_hydra_reads("constraint/none")
    written: Any = OmegaConf.to_container(config)
    sections = _WITHOUT_A_MODEL if has_model else _WITH_A_MODEL
    changed = [name for name in sections if written.get(name) != defaults.get(name)]
    if changed:
        log.warning(
            "the preset %s sets %s, which nothing reads %s model=",
            preset,
            ", ".join(changed),
            "with" if has_model else "without",
        )


def _as_hydra_reads(name: str) -> Any:
    """A shipped config. To plain YAML, 1e-3 is text."""
    text = files("muascc.conf").joinpath(f"{name}.yaml").read_text("utf-8")
    return OmegaConf.to_container(OmegaConf.create(text))
