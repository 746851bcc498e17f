"""A better end for JRPB than rounding every rate down, which gives up half a rung for each user."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from muascc.allocation.jrpb.powers import PowerStep
from muascc.allocation.jrpb.relaxation import RelaxedLadder, links_at
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.balancing import balance
from muascc.radio.beamforming import mmse_beams
from muascc.radio.duality import downlink_powers
from muascc.radio.interference import gram_matrix

_SINRS = np.logspace(-3, 6, 901)
# A rung's target is the SINR at which this share of a dead link's excess distortion is left.
_EXCESS_LEFT = 1e-3
# Pairs of users trade rungs only where there are few enough of them.
_MOST_TRADERS = 8


def best_rounding(
    step: PowerStep,
    ladders: Sequence[RelaxedLadder],
    rungs: list[int],
    beams: ComplexArray,
    powers: FloatArray,
) -> tuple[list[int], ComplexArray, FloatArray]:
    """The rungs near `rungs` that do best, with their beams and powers. `step` moves to them.

    No descent revives a user whose rung has risen above its capacity, so each candidate starts
    from the powers that bring all its rungs equally near to working.
    """
    problem, down = step.problem, (step.links, step.objective(beams, powers))
    curves = [ladder.at(ladder.bits[:, None]) for ladder in ladders]
    needs = [_needs(each.distortions(_SINRS), each.parameters) for each in curves]
    served, tops = powers > 0, np.array([len(ladder.bits) - 1 for ladder in ladders])
    gram = gram_matrix(problem.matrix, problem.power)
    moves, chosen = _moves(problem.users) * served, np.array(rungs)
    while True:
        tried = np.clip(chosen + moves, 0, tops)
        targets = np.transpose([own[tried[:, user]] for user, own in enumerate(needs)])
        shares, sinrs = balance(np.broadcast_to(gram, (len(tried), *gram.shape)), targets * served)
        totals = problem.weights @ [
            ladder.at(ladder.bits[tried[:, user]]).distortions(sinrs[:, user])
            for user, ladder in enumerate(ladders)
        ]
        if totals[best := totals.argmin()] >= totals[0] * (1 - 1e-9):
            break
        chosen = tried[best]

    uplink = problem.power * shares[0]
    start = mmse_beams(problem.matrix, uplink)
    step.links = links_at(
        ladders, np.array([a.bits[n] for a, n in zip(ladders, chosen, strict=True)])
    )
    found = step.optimise(start, downlink_powers(problem.matrix, start, uplink))
    if step.objective(*found) < down[1]:
        return chosen.tolist(), *found
    step.links = down[0]
    return rungs, beams, powers


def _needs(distortions: FloatArray, parameters: FloatArray) -> FloatArray:
    d_source, d_channel = parameters[:2]
    too_low = (distortions > d_source + _EXCESS_LEFT * d_channel).sum(axis=1)
    return _SINRS[np.minimum(too_low, len(_SINRS) - 1)]


def _moves(users: int) -> IntArray:
    """Staying comes first; then one user's step, and steps that two users trade."""
    steps = np.eye(users, dtype=int)
    pairs = permutations(steps, 2) if users <= _MOST_TRADERS else ()
    trades = [
        up * ups - down * downs for up, down in pairs for ups, downs in ((1, 1), (1, 2), (2, 1))
    ]
    return np.array([0 * steps[0], *steps, *-steps, *trades])
