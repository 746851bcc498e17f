"""Groups of users whose channels are nearly orthogonal (Yoo and Goldsmith, 2006)."""

import numpy as np

from muascc.arrays import ComplexArray
from muascc.radio.beamforming import adjoint, link_gains, unit_columns


def greedy_groups(
    channels: ComplexArray, size: int, alike: float = 1.0, most: int | None = None
) -> list[list[int]]:
    """Every user in one group. Each takes in turn the user with most gain outside its span.

    Args:
        channels: (antennas, users), or (subbands, antennas, users), over which gains are averaged.
        size: the most users in a group. Past the antennas, its span starts anew.
        alike: a user joins only if its correlation with each new direction is at most this.
        most: groups to make, if only the first few are wanted.
    """
    *_, antennas, users = channels.shape
    channels, left = channels.reshape(-1, antennas, users), list(range(users))
    groups: list[list[int]] = []
    directions = unit_columns(channels)
    while left and len(groups) != most:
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
