"""A plan with a lower bound."""

from dataclasses import replace

from muascc.allocation.fast import solve_fast
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.arrays import ComplexArray


def solve_global(
    problem: Problem,
    channels: ComplexArray,
    *,
    gap: float = 1e-4,
    time_limit_s: float | None = 60.0,
    memory_limit_mb: float = 512.0,
) -> list[Plan]:
    """The fast plan with the trivial bound."""
    plans = solve_fast(problem, channels)
    return [replace(p, method="global", lower_bound=0.0, notes=("gap open",)) for p in plans]
