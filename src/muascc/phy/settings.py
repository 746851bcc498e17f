"""Channels and constraints as plain values, which a training's folder records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor, nn

from muascc.errors import InputError
from muascc.phy.base import arguments_of
from muascc.phy.channels import AWGN, TDL, Rayleigh, Rician
from muascc.phy.constraints import Constellation, PeakPower, UnitPower
from muascc.phy.multi_user import Downlink, Uplink
from muascc.plugins import name_of

_BUILT_IN: dict[str, type[nn.Module]] = {
    kind.__name__: kind
    for kind in (AWGN, Rayleigh, Rician, TDL, Downlink, Uplink, UnitPower, PeakPower, Constellation)
}


def settings_of(part: nn.Module) -> dict[str, Any]:
    """Its `kind`, and those arguments of its constructor that it keeps as attributes."""
    kind = type(part)
    settings = {"kind": kind.__name__ if kind in _BUILT_IN.values() else name_of(kind)}
    for name, value in arguments_of(part).items():
        settings[name] = _plain(value)
    return settings


def from_settings(settings: Mapping[str, Any]) -> Any:
    """The inverse of `settings_of`. No user-defined class is built, since a file names it."""
    arguments = dict(settings)
    kind = arguments.pop("kind")
    if kind not in _BUILT_IN:
        raise InputError(f"{kind} is not one of muascc's channels or constraints")
    if "fading" in arguments:
        arguments["fading"] = from_settings(arguments["fading"])
    return _BUILT_IN[kind](**arguments)


def is_built_in(settings: Mapping[str, Any]) -> bool:
    """Whether `from_settings` can build it."""
    fading = settings.get("fading")
    return settings["kind"] in _BUILT_IN and (fading is None or is_built_in(fading))


def _plain(value: object) -> Any:
    if isinstance(value, nn.Module):
        return settings_of(value)
    if isinstance(value, Tensor | np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value if isinstance(value, str | int | float | None) else name_of(value)
