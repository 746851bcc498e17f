"""Uplink-downlink duality: for the same beams, the powers that give the same SINRs.

Shapes are those of `muascc.radio.beamforming`. The total power is the same on both links.
"""

import numpy as np

from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.beamforming import cross_gains, link_gains


def downlink_powers(channels: ComplexArray, beams: ComplexArray, powers: FloatArray) -> FloatArray:
    """p = Ψ⁻¹1: the downlink powers that give the SINRs of the uplink `powers`."""
    return _dual_powers(link_gains(channels, beams), np.asarray(powers, dtype=float))


def uplink_powers(channels: ComplexArray, beams: ComplexArray, powers: FloatArray) -> FloatArray:
    """q = Φ⁻¹1: the uplink powers that give the SINRs of the downlink `powers`."""
    gains = link_gains(channels, beams).swapaxes(-1, -2)
    return _dual_powers(gains, np.asarray(powers, dtype=float))


def _dual_powers(gains: FloatArray, given: FloatArray) -> FloatArray:
    """Solve Ψp = 1, where Ψ_ii = g_ii/γ_i and Ψ_ij = −g_ij.

    Row i is multiplied by the given power q_i. That needs no division by an SINR, and a user with
    no power drops out of the system with p_i = 0.
    """
    leakage = given[..., :, None] * cross_gains(gains)
    system = np.eye(given.shape[-1]) * (1 + leakage.sum(axis=-2))[..., None, :] - leakage
    powers = np.linalg.solve(system, given[..., None])[..., 0]
    # Under strong interference the solve loses digits of the total, which is known.
    total = np.maximum(powers.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
    return powers * (given.sum(axis=-1, keepdims=True) / total)
