"""The usual linear precoders beside zero-forcing. Channels lead with the draws."""

import numpy as np

from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.errors import InputError
from muascc.radio.beamforming import (
    adjoint,
    beams_and_powers,
    link_gains,
    mmse_beams,
    precoder_of,
    water_filling,
    zf_water_filling,
)
from muascc.radio.combining import combined, own_streams


def regularised_zf(channels: ComplexArray, power: float) -> tuple[ComplexArray, FloatArray]:
    """Beams along H (HᴴH + (K/P) I)⁻¹, and equal powers (Peel, Hochwald and Swindlehurst, 2005)."""
    users = channels.shape[-1]
    powers = np.full((*channels.shape[:-2], users), power / users)
    return mmse_beams(channels, powers), powers


def weighted_mmse(
    channels: ComplexArray, power: float, weights: FloatArray, tolerance: float, iterations: int
) -> tuple[ComplexArray, FloatArray, IntArray]:
    """A local maximum of the weighted sum rate (Christensen et al., 2008; Shi et al., 2011), and
    the steps that it took.

    The climb starts from regularised zero-forcing, and from water-filling where zero-forcing is
    possible. The best point on the way is kept, so it is never below either.

    Args:
        channels: (draws, antennas, users); or (draws, subbands, antennas, users, receive antennas),
            and then the results have subbands too, which share the power.
    """
    if channels.ndim == 3:
        found = weighted_mmse(channels[:, None, ..., None], power, weights, tolerance, iterations)
        return found[0][:, 0], found[1][:, 0], found[2]
    strongest = combined(channels)
    regularised = regularised_zf(strongest, power)
    if power == 0:
        return *regularised, np.zeros(len(channels), int)
    forced = [
        _forced_or(draw, power, start) for draw, *start in zip(strongest, *regularised, strict=True)
    ]
    beams, powers = (
        np.concatenate([first, np.array(second)])
        for first, second in zip(regularised, zip(*forced, strict=True), strict=True)
    )
    twice = np.concatenate([channels, channels])
    sinrs, combiners = own_streams(twice, precoder_of(beams, powers))
    rates = np.log2(1 + sinrs).mean(axis=1) @ weights
    climbing, steps = np.arange(len(twice)), np.zeros(len(twice), int)
    for _ in range(iterations):
        steps[climbing] += 1
        own = twice[climbing]
        behind = combined(own, combiners[climbing])
        tried = _mmse_step(
            behind, beams[climbing], powers[climbing], sinrs[climbing], power, weights
        )
        heard = own_streams(own, precoder_of(*tried))
        reached = np.log2(1 + heard[0]).mean(axis=1) @ weights
        better, going = reached > rates[climbing], reached > rates[climbing] * (1 + tolerance)
        state = zip(
            (beams, powers, sinrs, combiners, rates), (*tried, *heard, reached), strict=True
        )
        for kept, new in state:
            kept[climbing[better]] = new[better]
        if not len(climbing := climbing[going]):
            break
    best = np.arange(len(channels)) + len(channels) * rates.reshape(2, -1).argmax(axis=0)
    return beams[best], powers[best], steps[best]


def zf_over_subbands(channels: ComplexArray, power: float) -> tuple[ComplexArray, FloatArray]:
    """Zero-forcing in each of (subbands, antennas, users), with one water level for them all."""
    beams, _ = zf_water_filling(channels, power)
    gains = link_gains(channels, beams).diagonal(axis1=-2, axis2=-1)
    return beams, water_filling(gains.ravel(), power * len(channels)).reshape(gains.shape)


def _forced_or(
    channel: ComplexArray, power: float, other: list[np.ndarray]
) -> tuple[np.ndarray, ...]:
    try:
        return zf_over_subbands(channel, power)
    except InputError:
        return tuple(other)


def _mmse_step(
    channels: ComplexArray,
    beams: ComplexArray,
    powers: FloatArray,
    sinrs: FloatArray,
    power: float,
    weights: FloatArray,
) -> tuple[ComplexArray, FloatArray]:
    """MMSE receivers u and their weights α = β(1 + γ), then the precoder that is best for those."""

    def to_budget(loads: FloatArray) -> FloatArray:
        total = loads.sum(axis=2, keepdims=True).mean(axis=1, keepdims=True)
        return power * loads / np.maximum(total, 1e-300)

    heard = adjoint(channels) @ precoder_of(beams, powers)
    receivers = heard.diagonal(axis1=2, axis2=3) / (1 + (np.abs(heard) ** 2).sum(axis=3))
    priorities = weights / weights.max() * (1 + sinrs)
    # Scaled to the budget, the loads are the powers of the dual uplink.
    uplink = to_budget(priorities * np.abs(receivers) ** 2)
    system = np.eye(channels.shape[3]) + uplink[..., None] * (adjoint(channels) @ channels)
    precoder = channels @ np.linalg.inv(system) * (priorities * receivers)[:, :, None]
    beams, spent = beams_and_powers(precoder)
    return beams, to_budget(spent)
