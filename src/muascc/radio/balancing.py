"""Power shares for SINR targets: those equally near them all, and the least that reach them."""

import numpy as np

from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.interference import Interference

_ROUNDS = 40
_BALANCED, _SHORT = 1 + 1e-10, 1 - 1e-5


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


def least_shares(
    gram: ComplexArray, too_low: FloatArray, targets: FloatArray
) -> tuple[FloatArray, FloatArray, int]:
    """The least shares that reach `targets`, a bound on their sum, and Newton's steps.

    The shares are infinite where all of the power is not enough. No shares whose sum is below the
    bound bring every user above `too_low`.

    Args:
        gram: (draws, users, users).
        too_low, targets: (draws, users); 0 for a user who needs nothing.
    """
    snrs = np.einsum("nii->ni", gram).real
    shares, bounds = np.full(targets.shape, np.inf), (too_low / snrs).sum(axis=1)
    shares[~targets.any(axis=1)] = 0
    rows = np.flatnonzero((bounds <= 1) & targets.any(axis=1))
    found, sinrs = balance(gram[rows], targets[rows])
    bounds[rows] = np.where(((sinrs <= too_low[rows]) | (found == 0)).all(axis=1), 1, bounds[rows])
    is_met = (sinrs >= targets[rows]).all(axis=1)
    rows, found, steps = rows[is_met], found[is_met], 0
    # I is concave, so from shares that reach the targets, each step gives less that still do.
    while steps < _ROUNDS:
        here, before, steps = Interference.at(gram[rows], found), found.sum(axis=1), steps + 1
        slopes = here.slopes(np.zeros(len(rows)))[0]
        noise = np.maximum(here.level - np.einsum("nij,nj->ni", slopes, found), 1e-16 * here.level)
        system = np.eye(gram.shape[1]) - targets[rows, :, None] * slopes
        found = np.abs(np.linalg.solve(system, (targets[rows] * noise)[..., None])[..., 0])
        found *= targets[rows] > 0
        if (found.sum(axis=1) * _BALANCED >= before).all():
            break
    shares[rows] = found
    # With a little less, every user falls short; and no split of one sum helps them all.
    less = found * _SHORT
    sinrs = less / Interference.at(gram[rows], less).level
    is_short = ((sinrs <= too_low[rows]) | (less == 0)).all(axis=1)
    bounds[rows] = np.where(is_short, less.sum(axis=1), bounds[rows])
    return shares, bounds, steps
