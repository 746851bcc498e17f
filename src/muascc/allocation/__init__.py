"""Planning problems, plans and the solvers between them."""

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import rescore
from muascc.allocation.slots import Slot
from muascc.allocation.solvers import Solver, solve, solve_many

__all__ = ["Plan", "Problem", "Slot", "Solver", "rescore", "solve", "solve_many"]
