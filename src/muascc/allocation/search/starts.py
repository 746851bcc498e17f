"""The power shares from which the local search sets out."""

import numpy as np

from muascc.arrays import ComplexArray, FloatArray

# A channel with less than this part of its gain outside the others' span depends on them.
_DEPENDENCE = 1e-6


def starting_shares(gram: ComplexArray, weights: FloatArray) -> FloatArray:
    """Seeded shares, not yet normalised, of shape (draws, starts, users)."""
    draws, users, _ = gram.shape
    generator = np.random.default_rng(0)
    # Lopsided, as the best plan may serve only some of the users.
    shares = generator.dirichlet(np.full(users, 0.5), max(40 // users, 4))
    shares[0] = np.sqrt(weights)
    starts = np.broadcast_to(shares, (draws, *shares.shape))
    if np.all(np.linalg.matrix_rank(gram, hermitian=True) == users):
        return starts
    # At a high SNR, no small trade shows what is gained by serving only users who can be nulled.
    merits = generator.uniform(0.1, 1, shares.shape)
    merits[0] = 1
    groups = [_separable_users(gram, weights * merit) for merit in merits]
    # Nor does one show what is gained by giving up several light users for one of more weight.
    heaviest = np.broadcast_to(weights**3, (draws, users))
    return np.concatenate([starts, np.stack([*groups, heaviest], axis=1)], axis=1)


def _separable_users(gram: ComplexArray, merits: FloatArray) -> np.ndarray:
    """A (draws, users) mask of independent channels, picked greedily by merit times capacity."""
    draws = np.arange(len(gram))
    gains = np.einsum("nii->ni", gram).real
    chosen = np.zeros(gains.shape, dtype=bool)
    for _ in merits:
        left = np.einsum("nii->ni", gram).real
        scores = merits * np.log1p(np.where(left > _DEPENDENCE * gains, left, 0))
        user, found = scores.argmax(axis=1), scores.max(axis=1) > 0
        if not found.any():
            break
        chosen[draws, user] |= found
        # Project every channel off the chosen one.
        column = gram[draws, :, user] / np.sqrt(np.where(found, left[draws, user], np.inf))[:, None]
        gram = gram - column[:, :, None] * column.conj()[:, None, :]
    return chosen
