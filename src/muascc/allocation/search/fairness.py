"""Ceilings, and the worst user's objective, as floors under the SINRs.

f_i never rises, so f_i ≤ a limit means that γ_i is at least some threshold. Balancing then
settles whether all thresholds can be reached together.

The shares with the highest min γ_i/floor_i spend the whole budget, so if they leave every user
short, no others serve all. The search then runs with the floors as its lowest SINRs.

For `objective=worst`, a value t stands for the ceilings t/β_i. Bisection on t ends when the highest
t that was shown impossible, which is the `lower_bound`, lies within the gap of the plan.
"""

from dataclasses import dataclass

import numpy as np

from muascc.allocation.problem import Problem
from muascc.allocation.search.envelope import Envelope
from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.balancing import balance

_MOST_HALVINGS = 80


@dataclass(frozen=True)
class Floors:
    """What fairness demands in each draw. A draw whose ceilings cannot be met goes without them.

    Attributes:
        sinrs: (draws, users), the least SINRs.
        shares: (draws, users), uplink shares that reach them.
        worst_bound: (draws,), no plan has a lower max β_i f_i.
        met: (draws,), whether the ceilings can be.
    """

    sinrs: FloatArray
    shares: FloatArray
    worst_bound: FloatArray
    met: np.ndarray


@dataclass(frozen=True)
class _Trial:
    """An attempt to bring every user within a limit. It may be neither `met` nor `impossible`."""

    met: np.ndarray
    impossible: np.ndarray
    floors: FloatArray
    shares: FloatArray
    sinrs: FloatArray


def fair_floors(
    problem: Problem,
    envelope: Envelope,
    gram: ComplexArray,
    gap: float,
    ceilings: FloatArray | None,
) -> Floors | None:
    """The floors of the ceilings and, to within `gap`, of the worst user's objective."""
    if problem.max_distortion is None and problem.objective == "sum":
        return None
    ceilings = np.ones(gram.shape[:2]) * (problem.ceilings if ceilings is None else ceilings)
    met = _try(envelope, gram, ceilings).met
    ceilings[~met] = np.inf
    best = _try(envelope, gram, ceilings)
    floors, shares = best.floors, best.shares

    def worst(sinrs: FloatArray) -> FloatArray:
        return envelope(sinrs[..., None]).max(axis=(1, 2))

    low, high = worst(np.einsum("nii->ni", gram).real), worst(best.sinrs)
    if problem.objective == "sum":
        return Floors(floors, shares, low, met)

    def within(values: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.fmin(values[:, None] / envelope.weights, ceilings)

    for halving in range(_MOST_HALVINGS):
        if (low >= high * (1 - gap / 2)).all():
            break
        # The middle moves a little, so that a trial which rounding leaves open is not repeated.
        middle = low + (high - low) * (0.45 if halving % 2 else 0.55)
        trial = _try(envelope, gram, within(middle))
        shares[trial.met] = trial.shares[trial.met]
        high = np.where(trial.met, worst(trial.sinrs), high)
        low = np.where(trial.impossible, middle, low)
    return Floors(envelope.thresholds(within(high * (1 + gap / 4)))[1], shares, low, met)


def _try(envelope: Envelope, gram: ComplexArray, limits: FloatArray) -> _Trial:
    too_low, enough = envelope.thresholds(limits)
    hopeless = (too_low >= np.einsum("nii->ni", gram).real).any(axis=1)
    shares, sinrs = balance(gram, np.where(hopeless[:, None], 0, enough))
    # All of the power is spent, so no other shares do better for every user who has some.
    short = ((sinrs <= too_low) | (shares == 0)).all(axis=1)
    return _Trial((sinrs >= enough).all(axis=1), hopeless | short, enough, shares, sinrs)
