"""The dual uplink under MMSE beams, as a function of the users' shares q of the power.

User i's SINR is q_i / I_i(q), where I_i(q) = 1 / h_iᴴ (I + Σ_{j≠i} q_j h_j h_jᴴ)⁻¹ h_i is its
noise and interference. As the least, over all beams, of functions that are affine and rising in q,
I_i is concave and rising. Leading axes are carried along.
"""

from dataclasses import dataclass

import numpy as np

from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.beamforming import cross_gains

# A gain of each user's own, far below the noise, keeps I_i finite on a zero channel.
_LEAST_GAIN = 1e-40


def gram_matrix(channels: ComplexArray, power: float) -> ComplexArray:
    """P HᴴH, of shape (users, users): all that the SINRs know of channels and total power."""
    scaled = channels * np.sqrt(power)
    return scaled.conj().swapaxes(-1, -2) @ scaled + _LEAST_GAIN * np.eye(channels.shape[-1])


@dataclass(frozen=True)
class Interference:
    """I(q) at one point, and how it grows from there.

    Attributes:
        level: I_i, of shape (users,).
        filtered: G = Hᴴ (I + Σ_j q_j h_j h_jᴴ)⁻¹ H, of shape (users, users).
    """

    level: FloatArray
    filtered: ComplexArray

    @classmethod
    def at(cls, gram: ComplexArray, shares: FloatArray) -> "Interference":
        """I_i = M_ii / G_ii, with M = (I + gram · diag q)⁻¹ and G = M · gram."""
        users = shares.shape[-1]
        identity = np.eye(users)
        system = identity + gram * shares[..., None, :]
        # Solving for both at once avoids the cancellation in M · gram and in 1/G_ii − q_i.
        sides = np.empty((*system.shape[:-1], 2 * users), dtype=complex)
        sides[..., :users], sides[..., users:] = identity, gram
        solved = np.linalg.solve(system, sides)
        filtered = solved[..., users:]
        return cls(np.abs(_diagonal(solved) / _diagonal(filtered)), filtered)

    def slopes(self, step: FloatArray) -> tuple[FloatArray, FloatArray]:
        """At [i, j], the tangent ∂I_i/∂q_j and the chord (I_i(q + step e_j) − I_i(q)) / step."""
        own = np.abs(_diagonal(self.filtered))
        shared = cross_gains(self.filtered.real**2 + self.filtered.imag**2) / own[..., :, None]
        tangent = shared / own[..., :, None]
        bend = np.maximum(own[..., None, :] - shared, 0)
        return tangent, tangent / (1 + step[..., None, None] * bend)


def _diagonal(matrix: ComplexArray) -> ComplexArray:
    return matrix.diagonal(axis1=-2, axis2=-1)
