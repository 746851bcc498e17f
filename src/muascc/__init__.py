"""Adaptive source-channel coding for multi-user semantic and data communication."""

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import rescore
from muascc.allocation.solvers import solve, solve_many
from muascc.distortion.loading import load_table
from muascc.errors import InputError

__all__ = ["InputError", "Plan", "Problem", "load_table", "rescore", "solve", "solve_many"]
