"""The usual linear precoders beside zero-forcing. Channels lead with the draws."""

import numpy as np

from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.errors import InputError
from muascc.radio.beamforming import (
    adjoint,
    downlink_sinr,
    mmse_beams,
    unit_columns,
    zf_water_filling,
)


def regularised_zf(channels: ComplexArray, power: float) -> tuple[ComplexArray, FloatArray]:
    """Beams along H (HᴴH + (K/P) I)⁻¹, and equal powers (Peel, Hochwald and Swindlehurst, 2005)."""
    users = channels.shape[-1]
    powers = np.full((*channels.shape[:-2], users), power / users)
    return mmse_beams(channels, powers), powers


def weighted_sum_rate(
    channels: ComplexArray, beams: ComplexArray, powers: FloatArray, weights: FloatArray
) -> FloatArray:
    """Σ β_i log2(1 + γ_i)."""
    return np.log2(1 + downlink_sinr(channels, beams, powers)) @ weights


def weighted_mmse(
    channels: ComplexArray, power: float, weights: FloatArray, tolerance: float, iterations: int
) -> tuple[ComplexArray, FloatArray, IntArray]:
    """A local maximum of the weighted sum rate (Christensen et al., 2008; Shi et al., 2011), and
    the steps that it took.

    The climb starts from regularised zero-forcing, and from water-filling where zero-forcing is
    possible. The best point on the way is kept, so it is never below either.
    """
    regularised = regularised_zf(channels, power)
    if power == 0:
        return *regularised, np.zeros(len(channels), int)
    forced = [
        _forced_or(draw, power, start) for draw, *start in zip(channels, *regularised, strict=True)
    ]
    beams, powers = (
        np.concatenate([first, np.array(second)])
        for first, second in zip(regularised, zip(*forced, strict=True), strict=True)
    )
    twice = np.concatenate([channels, channels])
    rates = weighted_sum_rate(twice, beams, powers, weights)
    climbing, steps = np.arange(len(twice)), np.zeros(len(twice), int)
    for _ in range(iterations):
        steps[climbing] += 1
        own = twice[climbing]
        tried = _mmse_step(own, beams[climbing], powers[climbing], power, weights)
        reached = weighted_sum_rate(own, *tried, weights)
        better, going = reached > rates[climbing], reached > rates[climbing] * (1 + tolerance)
        for kept, new in zip((beams, powers, rates), (*tried, reached), strict=True):
            kept[climbing[better]] = new[better]
        if not len(climbing := climbing[going]):
            break
    best = np.arange(len(channels)) + len(channels) * rates.reshape(2, -1).argmax(axis=0)
    return beams[best], powers[best], steps[best]


def _forced_or(
    channel: ComplexArray, power: float, other: list[np.ndarray]
) -> tuple[np.ndarray, ...]:
    try:
        return zf_water_filling(channel, power)
    except InputError:
        return tuple(other)


def _mmse_step(
    channels: ComplexArray,
    beams: ComplexArray,
    powers: FloatArray,
    power: float,
    weights: FloatArray,
) -> tuple[ComplexArray, FloatArray]:
    """MMSE receivers u and their weights α = β(1 + γ), then the precoder that is best for those."""
    heard = adjoint(channels) @ (beams * np.sqrt(powers)[:, None])
    receivers = heard.diagonal(axis1=1, axis2=2) / (1 + (np.abs(heard) ** 2).sum(axis=2))
    priorities = weights / weights.max() * (1 + downlink_sinr(channels, beams, powers))
    loads = priorities * np.abs(receivers) ** 2
    # Scaled to the budget, the loads are the powers of the dual uplink.
    uplink = power * loads / np.maximum(loads.sum(axis=1, keepdims=True), 1e-300)
    system = np.eye(channels.shape[2]) + uplink[..., None] * (adjoint(channels) @ channels)
    precoder = channels @ np.linalg.inv(system) * (priorities * receivers)[:, None]
    spent = (np.abs(precoder) ** 2).sum(axis=1)
    return unit_columns(precoder), power * (
        spent / np.maximum(spent.sum(axis=1, keepdims=True), 1e-300)
    )
