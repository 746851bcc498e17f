"""Groups of users whose channels are nearly orthogonal (Yoo and Goldsmith, 2006)."""

import numpy as np

from muascc.arrays import ComplexArray
from muascc.radio.beamforming import unit_columns


def greedy_groups(channels: ComplexArray, size: int, alike: float = 1.0) -> list[list[int]]:
    """Every user in one group. Each takes in turn the user with most gain outside its span.

    Args:
        channels: (antennas, users).
        size: the most users in a group. Past the antennas, its span starts anew.
        alike: a user joins only if its correlation with each new direction is at most this.
    """
    left, groups = list(range(channels.shape[1])), []
    directions = unit_columns(channels)
    while left:
        group: list[int] = []
        allowed = np.array(left)
        while len(allowed) and len(group) < size:
            if len(group) % len(channels) == 0:
                rest = channels
            best = int(allowed[np.linalg.norm(rest[:, allowed], axis=0).argmax()])
            basis = unit_columns(rest[:, [best]])
            rest = rest - basis @ (basis.conj().T @ rest)
            correlations = np.abs(basis.conj().T @ directions[:, allowed])[0]
            allowed = allowed[(correlations <= alike + 1e-9) & (allowed != best)]
            group.append(best)
            left.remove(best)
        groups.append(group)
    return groups
