"""The power shares that bring all users equally near their SINR targets."""

import numpy as np

from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.interference import Interference

_ROUNDS = 40
_BALANCED = 1 + 1e-10


def balance(gram: ComplexArray, targets: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The uplink shares with the highest min γ_i/target_i, and their SINRs.

    Each round fixes the MMSE beams, for which the best shares are a Perron vector (Schubert and
    Boche, 2004). The whole budget is spent, so no other shares raise every served user's SINR.

    Args:
        gram: (draws, users, users).
        targets: (draws, users), finite. A user whose target is 0 gets no power, unless all are.
    """
    targets = np.where(targets.any(axis=1, keepdims=True), targets, 1)
    wanted, shares = targets > 0, targets
    for _ in range(_ROUNDS):
        shares = shares / shares.sum(axis=1, keepdims=True)
        here = Interference.at(gram, shares)
        needs = targets * here.level / np.maximum(shares, 1e-300)
        if (needs.max(axis=1) <= _BALANCED * np.where(wanted, needs, np.inf).min(axis=1)).all():
            break
        slopes = here.slopes(np.zeros(len(gram)))[0]
        noise = np.maximum(here.level - np.einsum("nij,nj->ni", slopes, shares), 1e-16 * here.level)
        coupling = targets[..., None] * (slopes + noise[..., None])
        roots, vectors = np.linalg.eig(coupling)
        perron = np.abs(vectors[np.arange(len(gram)), :, roots.real.argmax(axis=1)])
        # One more product gives the smallest entries their full precision.
        shares = np.einsum("nij,nj->ni", coupling, perron)
    shares = shares / shares.sum(axis=1, keepdims=True)
    return shares, shares / Interference.at(gram, shares).level
