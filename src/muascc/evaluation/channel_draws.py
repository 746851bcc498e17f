"""From a scenario's channel to the stack of estimates that the base station plans on."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from muascc.errors import InputError
from muascc.plugins import build, evaluating
from muascc.radio.axes import AnyChannels, Channels, full_gains, simplest, with_gains
from muascc.radio.channels import file_channels
from muascc.radio.estimation import estimate_scales


def channel_model_of(target: Mapping[str, Any]) -> Any:
    """The function that a config's `_target_` names, with its arguments; or a class's object."""
    model = build(target, _partial_=True)
    if inspect.isclass(model.func):
        return build(target)
    try:
        inspect.signature(model)
    except ValueError as error:
        raise InputError(
            f"{target['_target_']} cannot take its settings, {', '.join(model.keywords)}"
        ) from error
    return model


def draw_estimates(model: Callable[..., Any], users: int, channel_error: float) -> AnyChannels:
    """A channel model's draws, as estimates whose errors have the variance `channel_error`.

    A model of fading describes the true channel, so the estimate has the power that the error
    leaves. Ours know their mean power, and take `channel_error` as an argument. For a user's model
    that does not, the mean over its draws is used. A file or a single matrix is the estimate.
    """
    parameters = inspect.signature(model).parameters
    already_set = getattr(model, "keywords", {})
    arguments: dict[str, float] = {}
    for name, value in {"users": users, "channel_error": channel_error}.items():
        if name in parameters and name not in already_set:
            arguments[name] = value
    with evaluating(model):
        channels = stacked(model(**arguments))
    if not channel_error or "channel_error" in parameters or not is_fading(model, channels):
        return channels

    gains = full_gains(channels)
    mean_powers = (np.abs(gains) ** 2).mean(axis=(0, 1, 2, 4))
    estimates = gains * estimate_scales(mean_powers, channel_error)[:, None]
    return with_gains(channels, estimates)


def is_fading(channel: Any, draws: AnyChannels) -> bool:
    """Whether a scenario's channel is a model of the true channel, and not a given estimate."""
    if not callable(channel) or getattr(channel, "func", channel) is file_channels:
        return False
    return len(draws) > 1 or "channel_error" in inspect.signature(channel).parameters


def stacked(given: Any) -> AnyChannels:
    """A matrix, a stack of them or `Channels`, with the draws as its first axis."""
    if isinstance(given, Channels):
        return simplest(given if "draw" in given.axes else given[None])
    try:
        stack = np.array(given, dtype=complex, ndmin=3)
    except (TypeError, ValueError):
        stack = np.empty(0, complex)
    if stack.ndim != 3 or not stack.size or np.ndim(given) < 2:
        raise InputError(
            f"the channel is {given!r:.60}; give antennas × users, or a stack of those, or name "
            "its axes with muascc.Channels"
        )
    return stack
