"""Plans for a channel that is known only as an estimate.

Each user's true SINR is its SINR on the estimate, with the noise raised by σ²P, times a random
factor. With the factors held fixed, its mean distortion is one more option that never rises, which
the usual search takes. The factors are then sampled anew for the plan found.

Rungs, modes and powers are chosen on 4,096 sampled errors. The distortion of the plan is its mean
over 16,384 others, and a simulation draws further ones. With ceilings, the plan without them is
made too, and taken if it is the better and meets them.
"""

from dataclasses import replace

import numpy as np

from muascc.allocation.averaged import Averages
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import make_plans
from muascc.allocation.search.envelope import Envelope
from muascc.allocation.search.incumbents import Incumbents
from muascc.allocation.search.quick import search_quickly
from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.beamforming import cross_gains, link_gains
from muascc.radio.estimation import cautious_channels, sampled_gains
from muascc.radio.precoding import regularised_zf

_ROUNDS = 2
_GAP = 1e-3
# The beams' caution, as multiples of σ²P. Outages come from the tail, which wants more than 1.
_CAUTIONS = (1, 3, 0.3)
# Ceilings are lowered by this much, since the plan is scored on other errors than it is chosen on.
_CEILING_MARGIN = 0.98


def plan_for_errors(problem: Problem, channels: ComplexArray, method: str) -> list[Plan]:
    """One plan for each of a stack of estimates."""
    averages = Averages(problem.options)

    def plans(posed: Problem) -> list[Plan]:
        found = (allocate_for_errors(posed, each, averages) for each in channels)
        beams, powers = map(np.array, zip(*found, strict=True))
        scored = make_plans(problem, channels, beams, powers, None, method)
        return [replace(plan, iterations=_ROUNDS * len(_CAUTIONS)) for plan in scored]

    free = plans(replace(problem, max_distortion=None))
    if problem.max_distortion is None:
        return free
    # The search is local, so it can miss the plan that it finds when no ceiling steers it.
    steered = plans(with_margin(problem))
    return [
        min(pair, key=lambda plan: (bool(plan.unmet), plan.distortion if not plan.unmet else 0))
        for pair in zip(steered, free, strict=True)
    ]


def with_margin(problem: Problem) -> Problem:
    """With its ceilings a little lower."""
    return replace(problem, max_distortion=tuple(_CEILING_MARGIN * problem.ceilings))


def allocate_for_errors(
    problem: Problem, estimate: ComplexArray, averages: Averages
) -> tuple[ComplexArray, FloatArray]:
    """Beams and powers for one estimate, on the options of `averages`."""
    variance = problem.channel_error
    beams, powers = regularised_zf(
        cautious_channels(estimate, variance, problem.power), problem.power
    )
    gains = sampled_gains(estimate, beams, powers, variance, "choice")
    best = _rank(problem, averages, gains * powers[:, None]), beams, powers, gains
    for caution in _CAUTIONS:
        cautious = cautious_channels(estimate, caution * variance, problem.power)
        _, beams, powers, gains = best
        for _ in range(_ROUNDS):
            nominal = link_gains(cautious, beams)
            nominal = nominal.diagonal() / (1 + cross_gains(nominal) @ powers)
            options = averages.spread(gains / np.maximum(nominal, 1e-100)[:, None])
            incumbents = Incumbents(
                problem, cautious[None], _GAP, Envelope(options, problem.weights)
            )
            search_quickly(incumbents, _GAP)
            (beams,), (powers,) = incumbents.allocation()
            gains = sampled_gains(estimate, beams, powers, variance, "choice")
            if (rank := _rank(problem, averages, gains * powers[:, None])) < best[0]:
                best = rank, beams, powers, gains
    return best[1], best[2]


def _rank(problem: Problem, averages: Averages, sinrs: FloatArray) -> tuple[bool, float]:
    """Whether a ceiling is broken, and then the objective, at each user's best option."""
    means = np.array([averages.of(user, own).min() for user, own in enumerate(sinrs)])
    allowed = problem.ceilings / np.sqrt(_CEILING_MARGIN)
    return bool((means > allowed).any()), float(problem.total(means))
