"""Groups of users whose channels are nearly orthogonal (Yoo and Goldsmith, 2006)."""

import numpy as np

from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.beamforming import adjoint, link_gains, unit_columns


def greedy_groups(channels: ComplexArray, size: int, alike: float = 1.0) -> list[list[int]]:
    """Every user in one group. Each takes in turn the user with most gain outside its span.

    Args:
        channels: (antennas, users), or (subbands, antennas, users), over which gains are averaged.
        size: the most users in a group. Past the antennas, its span starts anew.
        alike: a user joins only if its correlation with each new direction is at most this.
    """
    *_, antennas, users = channels.shape
    channels, left = channels.reshape(-1, antennas, users), list(range(users))
    groups: list[list[int]] = []
    directions = unit_columns(channels)
    while left:
        group: list[int] = []
        allowed = np.array(left)
        while len(allowed) and len(group) < size:
            if len(group) % antennas == 0:
                rest = channels
            best = int(allowed[np.linalg.norm(rest[..., allowed], axis=(0, 1)).argmax()])
            basis = unit_columns(rest[..., [best]])
            rest = rest - basis @ (adjoint(basis) @ rest)
            correlations = np.sqrt(link_gains(basis, directions[..., allowed]).mean(axis=(0, 1)))
            allowed = allowed[(correlations <= alike + 1e-9) & (allowed != best)]
            group.append(best)
            left.remove(best)
        groups.append(group)
    return groups


def subband_groups(channels: ComplexArray, sizes: IntArray, preferences: FloatArray) -> np.ndarray:
    """Assignments of a nearly orthogonal group to each subband, as masks (tries, users, subbands).

    Each group is chosen as in `greedy_groups`, on channels relative to each user's mean. A user's
    channel is halved for each subband that it already has, so that the users take turns.

    Args:
        channels: (subbands, antennas, users).
        sizes: (tries,), the users in a group, at most as many as the antennas.
        preferences: (tries, subbands, users), factors on the channels.
    """
    subbands, _, users = channels.shape
    means = np.sqrt((np.abs(channels) ** 2).sum(axis=1).mean(axis=0)) + 1e-150
    tries = np.arange(len(sizes))
    is_used = np.zeros((len(sizes), users, subbands), bool)
    for subband, channel in enumerate(channels / means):
        taken = is_used.sum(axis=2)
        factors = preferences[:, subband] * 0.5 ** (taken - taken.min(axis=1, keepdims=True))
        rest = channel * factors[:, None]
        for place in range(sizes.max()):
            best = np.where(is_used[..., subband], -1, np.linalg.norm(rest, axis=1)).argmax(axis=1)
            is_used[tries, best, subband] = place < sizes
            basis = unit_columns(rest[tries, :, best, None])
            rest = rest - basis @ (adjoint(basis) @ rest)
    return is_used
