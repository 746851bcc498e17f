"""Refusing a plan that leaves users above their ceilings."""

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.distortion.options.menu import best_distortions
from muascc.errors import CeilingError
from muascc.radio.combining import combined


def check_ceilings(problem: Problem, plan: Plan, is_own: bool) -> None:
    """Refuse a plan that leaves users above their ceilings, and say whose fault that is.

    Args:
        is_own: whether the solver is a user's own, whose failure proves nothing.
    """
    if not plan.unmet:
        return
    # With several subbands this is no bound, as a user may put all of the power into a few.
    gains = (np.abs(combined(problem.gains)) ** 2).sum(axis=1)
    alone = problem.power * gains[0] if len(gains) == 1 else np.full(problem.users, 1e15)
    best = [float(best_distortions(problem.options, i, alone[i])) for i in range(problem.users)]
    ceilings = problem.ceilings
    most = "all of the" if len(gains) == 1 else "any"
    if users := tuple(i for i in plan.unmet if best[i] > ceilings[i]):
        causes = [
            f"{_named(problem, i)} reaches only {best[i]:.4g} with {most} power" for i in users
        ]
        lead = "max_distortion cannot be met"
    elif (
        is_own
        or problem.channel_error
        or not (problem.is_flat or plan.method == "global")
        or (problem.access != "sdma" and plan.method != "global")
        or problem.access == "noma"
    ):
        users = plan.unmet
        causes = [f"{_named(problem, i)} is left at {plan.user_distortions[i]:.4g}" for i in users]
        lead = f"the plan of {plan.method} does not meet max_distortion"
    else:
        users = tuple(np.isfinite(ceilings).nonzero()[0].tolist())
        causes = [
            f"{' and '.join(_named(problem, i) for i in users)} need more power than there is, "
            f"in any plan of access={problem.access}"
        ]
        lead = "max_distortion cannot be met"
    raise CeilingError(
        f"{lead}: {'; '.join(causes)}. Raise a ceiling, the power or the bandwidth", users
    )


def _named(problem: Problem, user: int) -> str:
    return f"user {user + 1} ({problem.tasks[user]}, ceiling {problem.ceilings[user]:.4g})"
