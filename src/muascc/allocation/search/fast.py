"""The solver `fast`: a plan near the optimum, with no proof."""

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
