"""The first uplink powers, which the paper leaves open.

They matter: distortion is flat above capacity, so no descent revives a user who starts there, and
none switches off a user who would be better left out.
"""

from collections.abc import Sequence

import numpy as np

from muascc.allocation.jrpb.relaxation import RelaxedLadder
from muascc.allocation.problem import Problem
from muascc.arrays import FloatArray
from muascc.radio.beamforming import mmse_beams, uplink_sinr

# The splits are q_i ∝ β_i^b/‖h_i‖^(2e). With b = 0 and e = 1 the received powers are equal.
_WEIGHT_EXPONENTS = np.array([0.0, 0.0, 0.0, 0.5, 0.5, 0.5])[:, None]
_STRENGTH_EXPONENTS = np.array([0.0, 0.5, 1.0, 0.0, 0.5, 1.0])[:, None]


def first_powers(
    problem: Problem, ladders: Sequence[RelaxedLadder], power_start: str
) -> FloatArray:
    """Uplink powers that spend the budget on users who have a weight and a channel.

    Args:
        power_start: "equal" shares it equally. "best" takes the best of a few simple splits,
            among everyone or among users admitted one by one while that lowers the objective.
    """
    strengths = (np.abs(problem.matrix) ** 2).sum(axis=0)
    wanted = (problem.weights > 0) & (strengths > 0)
    if not wanted.any():
        return np.zeros(problem.users)
    if power_start == "equal":
        return problem.power * wanted / wanted.sum()
    channels = np.stack([problem.matrix] * len(_WEIGHT_EXPONENTS))
    rungs = [ladder.at(ladder.bits[:, None]) for ladder in ladders]

    def weighted_distortions(sinrs: FloatArray) -> FloatArray:
        """(splits, users), with each user on its best rung."""
        best = [links.distortions(sinrs[:, i]).min(axis=0) for i, links in enumerate(rungs)]
        return np.transpose(best) * problem.weights

    def best_split(served: list[int]) -> tuple[float, FloatArray]:
        splits = np.zeros((len(channels), problem.users))
        splits[:, served] = (strengths[served].min() / strengths[served]) ** _STRENGTH_EXPONENTS
        splits *= problem.weights**_WEIGHT_EXPONENTS
        splits *= problem.power / splits.sum(axis=1, keepdims=True)
        sinrs = uplink_sinr(channels, mmse_beams(channels, splits), splits)
        objectives = weighted_distortions(sinrs).sum(axis=1)
        return objectives.min(), splits[objectives.argmin()]

    dead, alone = weighted_distortions(np.outer([0, problem.power], strengths))
    queue = [int(user) for user in np.argsort(alone - dead, kind="stable") if wanted[user]]
    admitted = queue[:1]
    least, powers = best_split(admitted)
    for user in queue[1:]:
        objective, split = best_split([*admitted, user])
        if objective < least:
            admitted, least, powers = [*admitted, user], objective, split
    objective, split = best_split(queue)
    return split if objective <= least else powers
