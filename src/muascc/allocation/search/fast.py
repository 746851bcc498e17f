"""The solver `fast`: a plan near the optimum, with no proof."""

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.search.exchange import exchange_power
from muascc.allocation.search.frontier import Frontier
from muascc.allocation.search.incumbents import Incumbents
from muascc.arrays import ComplexArray

# Up to this many users, a coarse branch and bound costs about as much as the local search, which
# at very low power can serve the wrong users.
_FEW_USERS = 4
_COARSE_GAP = 0.015


def solve_fast(problem: Problem, channels: ComplexArray) -> list[Plan]:
    """One plan for each of a stack of channels."""
    incumbents = Incumbents(problem, channels)
    if problem.users <= _FEW_USERS:
        Frontier(incumbents, _COARSE_GAP).run(seconds=5, megabytes=512)
    else:
        exchange_power(incumbents)
    return incumbents.plans("fast")
