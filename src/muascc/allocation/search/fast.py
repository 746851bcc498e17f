"""The solver `fast`: a plan near the optimum, with no proof.

Up to four users, `fast` is the search of `global`, stopped at a gap of 1.5% or after 5 s. It
usually ends much nearer than that.

From five users on, it is a local search of nine moves. In each, the SINRs that can be reached
together are modelled as one shared budget, from the tangent at the current point. Dynamic
programming finds the best trade of that budget among all users, so several can change rungs at
once. A Newton step then finds the shares that give those SINRs. Six wide moves run from several
seeded starts, and three fine ones polish the best point. Where the channels are linearly dependent,
some starts serve only a group that can be separated. A move costs O(K³) for K users, and the same
problem always gives the same plan. `global` starts from this plan too.
"""

from muascc.allocation.plan import Plan, with_iterations
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import make_plans
from muascc.allocation.search.incumbents import Incumbents
from muascc.allocation.search.quick import search_quickly
from muascc.allocation.search.robust import plan_for_errors
from muascc.arrays import ComplexArray

_WORST_GAP = 1e-3


def solve_fast(problem: Problem, channels: ComplexArray) -> list[Plan]:
    """One plan for each of a stack of channels."""
    if problem.channel_error:
        return plan_for_errors(problem, channels, "fast")
    incumbents = Incumbents(problem, channels, _WORST_GAP)
    search_quickly(incumbents)
    plans = make_plans(problem, channels, *incumbents.allocation(), None, "fast")
    return with_iterations(plans, incumbents.iterations)
