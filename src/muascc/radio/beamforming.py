"""Beams and the SINRs they give.

Channels are (antennas, users) and normalised to unit noise, beams are (antennas, users) with unit
columns, and powers are (users,) in watts. Leading axes, such as draws, are carried along.
"""

import numpy as np

from muascc.arrays import ComplexArray, FloatArray
from muascc.errors import InputError

# Unit-norm channels whose smallest singular value is below this count as dependent.
_DEPENDENCE = 1e-9


def link_gains(channels: ComplexArray, beams: ComplexArray) -> FloatArray:
    """|h_iᴴ w_j|² at [i, j]: the gain from user j's beam to user i."""
    return np.abs(adjoint(channels) @ beams) ** 2


def cross_gains(gains: FloatArray) -> FloatArray:
    """`gains` with a zero diagonal."""
    return gains * (1 - np.eye(gains.shape[-1]))


def downlink_sinr(channels: ComplexArray, beams: ComplexArray, powers: FloatArray) -> FloatArray:
    """Each user's SINR, p_i |h_iᴴ w_i|² / (Σ_{j≠i} p_j |h_iᴴ w_j|² + 1)."""
    return _sinr(link_gains(channels, beams), np.asarray(powers))


def uplink_sinr(channels: ComplexArray, beams: ComplexArray, powers: FloatArray) -> FloatArray:
    """Each user's SINR in the dual uplink, q_i |h_iᴴ w_i|² / (Σ_{j≠i} q_j |h_jᴴ w_i|² + 1)."""
    return _sinr(link_gains(channels, beams).swapaxes(-1, -2), np.asarray(powers))


def mmse_beams(channels: ComplexArray, powers: FloatArray) -> ComplexArray:
    """The beams with the highest uplink SINRs, w_i ∝ (I + Σ_j q_j h_j h_jᴴ)⁻¹ h_i."""
    antennas, users = channels.shape[-2:]
    weighted = channels * np.asarray(powers)[..., None, :]
    if antennas <= users:
        covariance = np.eye(antennas) + weighted @ adjoint(channels)
        return unit_columns(np.linalg.solve(covariance, channels))
    # (I + H Q Hᴴ)⁻¹ H = H (I + Q Hᴴ H)⁻¹, which is the smaller system here.
    system = np.eye(users) + adjoint(channels) @ weighted
    return unit_columns(adjoint(np.linalg.solve(system, adjoint(channels))))


def zf_water_filling(channels: ComplexArray, power: float) -> tuple[ComplexArray, FloatArray]:
    """Zero-forcing beams, and the split of `power` that gives them the highest sum rate.

    A user with a zero channel gets no power and is left out of the zero-forcing.
    """
    antennas, users = channels.shape[-2:]
    reachable = np.any(channels != 0, axis=-2)
    if np.any(reachable.sum(axis=-1) > antennas):
        raise InputError(
            f"zero-forcing cannot separate {users} users with {antennas} antennas; "
            "give at least one antenna per user, or use the solver global or fast"
        )
    directions = unit_columns(channels) * reachable[..., None, :]
    if np.any(np.linalg.matrix_rank(directions, tol=_DEPENDENCE) < reachable.sum(axis=-1)):
        raise InputError(
            "zero-forcing cannot separate users whose channels are linearly dependent; "
            "change channels, or use the solver global or fast"
        )
    beams = unit_columns(adjoint(np.linalg.pinv(directions)))
    gains = link_gains(channels, beams).diagonal(axis1=-2, axis2=-1)
    return beams, water_filling(gains, power)


def water_filling(gains: FloatArray, power: float) -> FloatArray:
    """p_i = max(0, μ − 1/g_i), with the level μ at which they sum to `power`."""
    usable = gains > np.finfo(float).tiny
    floors = np.divide(1, gains, out=np.full(gains.shape, np.inf), where=usable)
    # Heights are taken from the lowest floor, or a small power would be lost in rounding.
    lowest = floors.min(axis=-1, keepdims=True)
    heights = floors - np.where(np.isfinite(lowest), lowest, 0)
    filled = np.arange(1, gains.shape[-1] + 1)
    levels = (power + np.sort(heights, axis=-1).cumsum(axis=-1)) / filled
    level = np.minimum(levels.min(axis=-1, keepdims=True), power)
    return np.maximum(level - heights, 0)


def _sinr(gains: FloatArray, powers: FloatArray) -> FloatArray:
    interference = (cross_gains(gains) * powers[..., None, :]).sum(axis=-1)
    return gains.diagonal(axis1=-2, axis2=-1) * powers / (interference + 1)


def adjoint(matrix: ComplexArray) -> ComplexArray:
    return matrix.conj().swapaxes(-1, -2)


def unit_columns(matrix: ComplexArray) -> ComplexArray:
    """Columns scaled to unit norm. A zero column has no direction, and takes the first antenna."""
    norms = np.linalg.norm(matrix, axis=-2, keepdims=True)
    # The squares of a column that has all but vanished lose their digits.
    is_zero = norms < 1e-150
    first_antenna = np.eye(matrix.shape[-2], 1)
    return np.where(is_zero, first_antenna, matrix / np.where(is_zero, 1, norms)).astype(complex)


def beams_and_powers(precoder: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Of a precoder, whose columns are each beam times the root of its power."""
    return unit_columns(precoder), (precoder.real**2 + precoder.imag**2).sum(axis=-2)


def precoder_of(beams: ComplexArray, powers: FloatArray) -> ComplexArray:
    """The inverse of `beams_and_powers`."""
    return beams * np.sqrt(powers)[..., None, :]
