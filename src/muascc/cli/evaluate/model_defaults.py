"""The settings that `scheme=trained` takes from its model's training, where none are stated."""

import copy
import logging
from collections.abc import Mapping
from typing import Any

import torch
from omegaconf import DictConfig, OmegaConf

from muascc.codecs.chain import Chain
from muascc.codecs.trained import Training, load_model, model_file, read_record
from muascc.evaluation.shipped_configs import option_config, shipped
from muascc.evaluation.simulation.model_channel import fading_of
from muascc.phy.settings import from_settings, is_built_in

# A line of sight from broadside with almost nothing else gives every antenna the gain 1.
_CONSTANT_GAINS = {"k_factor_db": 100.0, "angles_deg": 0.0, "draws": 1}

log = logging.getLogger(__name__)


def with_model_defaults(config: DictConfig, overrides: Mapping[str, Any]) -> DictConfig:
    """A copy of `config` with the users, the channel, the SNR and the ratio of the training."""
    path = model_file(str(config.scheme.get("model")))
    if path is None:
        return config  # The point itself fails, and says why.
    training = Training(path, read_record(path))
    record = training.record
    if record.channel["kind"] == "Uplink":
        return config
    as_written: Any = OmegaConf.to_container(config, resolve=False)

    def is_stated(*keys: str) -> bool:
        return any(key in overrides or as_written[key] != shipped("evaluate")[key] for key in keys)

    defaults: dict[str, Any] = {}
    if not is_stated("tasks"):
        defaults["tasks"] = ["mse"] * record.users
        if not is_stated("weights", "data_weight"):
            defaults["weights"] = "equal"
    if is_built_in(record.channel) and not is_stated("bandwidth_ratio", "channel_uses"):
        defaults["bandwidth_ratio"] = _bandwidth_ratio(training)
    channel = as_written["channel"]
    is_channel_stated = "channel" in overrides or channel != option_config("channel", "paper")
    if is_built_in(record.channel) and not is_channel_stated:
        defaults["channel"] = _scenario_channel(record.channel)
        # The noise of that channel has the power 1, so the power is the SNR.
        if not is_stated("power_w", "power_dbw"):
            defaults["power_dbw"] = training.snr_db
    elif channel.get("antennas") == "${users}":
        defaults["channel.antennas"] = record.channel.get("antennas", 1)

    if defaults:
        log.info("taken from the model's training: %s", ", ".join(defaults))
    config = copy.deepcopy(config)
    for key, value in defaults.items():
        OmegaConf.update(config, key, value, merge=False, force_add=True)
    return config


@torch.no_grad()
def _bandwidth_ratio(training: Training) -> float:
    """The model's, on images of the size that it was trained on."""
    record = training.record
    images = torch.full((1, record.users, 3, record.image_size, record.image_size), 0.5)
    chain = Chain(load_model(training.file), from_settings(record.channel))
    return chain.send(images).channel_uses / (3 * record.image_size**2)


def _scenario_channel(trained_on: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of the `channel` group that draw the gains of a training's channel."""
    fading = fading_of(trained_on)
    if fading.get("coherence") or fading.get("estimation_error"):
        log.warning(
            "the training's coherence and estimation_error are not simulated: each image meets "
            "one draw, and channel_error sets the error of the base station's estimate"
        )
    if fading["kind"] == "AWGN":
        keys = option_config("channel", "rician") | _CONSTANT_GAINS
    else:
        keys = option_config("channel", fading["kind"].lower())
        keys |= {key: value for key, value in fading.items() if key in keys}
    if fading["kind"] == "TDL":
        keys["subbands"] = fading["subcarriers"]
        keys["subcarriers_per_subband"] = 1
    keys["antennas"] = trained_on.get("antennas", 1)
    keys["path_loss_db"] = trained_on.get("path_loss_db", 0.0)
    return keys
