"""The baseline for `global`: a plain NumPy box search over the uplink powers.

User i's SINR rises with q_i and falls with every other q_j, so Σ β_i f_i(γ_i(high_i, low_−i))
bounds a whole box. Each round cuts every open box down to Σq = P, bounds it, tries one point in
it, and halves its longest side. All boxes of a round are handled as one array.
"""

import numpy as np

from muascc import Problem
from muascc.arrays import FloatArray
from muascc.coding.blocklength import log10_ber
from muascc.distortion.curves import stack_curves

CHUNK = 1024  # boxes; arrays of this size stay in the cache


def box_search(problem: Problem, gap: float) -> tuple[float, int]:
    """The least distortion to within `gap`, and the number of boxes bounded."""
    gram = problem.channels.conj().T @ problem.channels
    identity = np.eye(problem.users)
    ladders = [problem.ladder(user) for user in range(problem.users)]
    curves = [stack_curves([rung.curve(problem.curves) for rung in rungs]) for rungs in ladders]
    code_rates = [
        np.array([rung.source_bits for rung in rungs]) / uses
        for rungs, uses in zip(ladders, problem.channel_uses, strict=True)
    ]

    def distortion(own: FloatArray, others: FloatArray) -> FloatArray:
        """Σ β_i f_i when user i sends own_i and is disturbed by others_−i."""
        # One solve serves all users: h_iᴴ (I + Σ_{j≠i} q_j h_j h_jᴴ)⁻¹ h_i = G_ii / (1 − q_i G_ii).
        filtered = np.linalg.solve(identity + gram * others[:, None, :], gram[None])
        gains = filtered.diagonal(axis1=1, axis2=2).real
        sinrs = own * gains / (1 - others * gains)
        total = np.zeros(len(own))
        for user, rates in enumerate(code_rates):
            bers = log10_ber(sinrs[:, user, None], rates, problem.blocklength, problem.ber_model)
            total += problem.weights[user] * curves[user](np.arange(len(rates)), bers).min(axis=1)
        return total

    def in_chunks(own: FloatArray, others: FloatArray) -> FloatArray:
        starts = range(0, len(own), CHUNK)
        return np.concatenate(
            [distortion(own[n : n + CHUNK], others[n : n + CHUNK]) for n in starts]
        )

    low, high = np.zeros((1, problem.users)), np.full((1, problem.users), problem.power)
    best, boxes = np.inf, 0
    while len(low):
        high = np.minimum(high, low + problem.power - low.sum(axis=1, keepdims=True))
        low = np.maximum(low, high + problem.power - high.sum(axis=1, keepdims=True))
        width = high - low
        spare = problem.power - low.sum(axis=1, keepdims=True)
        point = low + width * spare / np.maximum(width.sum(axis=1, keepdims=True), 1e-300)
        values = in_chunks(np.concatenate([high, point]), np.concatenate([low, point]))
        bounds, tried = values.reshape(2, -1)
        best, boxes = min(best, tried.min()), boxes + len(low)

        open_boxes = bounds < best * (1 - gap)
        low, high, width = low[open_boxes], high[open_boxes], width[open_boxes]
        half = width / 2 * identity[width.argmax(axis=1)]
        low, high = np.concatenate([low, low + half]), np.concatenate([high - half, high])
    return float(best), boxes
