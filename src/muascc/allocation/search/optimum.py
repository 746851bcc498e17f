"""The solver `global`: branch and bound on (P1), which proves how good its plan is."""

from dataclasses import replace

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import make_plans
from muascc.allocation.search.bound.branching import NEGLIGIBLE
from muascc.allocation.search.bound.frontier import Frontier
from muascc.allocation.search.bound.line import search_line, suits_a_line_search
from muascc.allocation.search.exchange import exchange_power
from muascc.allocation.search.incumbents import Incumbents
from muascc.allocation.search.quick import search_quickly
from muascc.allocation.search.robust import plan_for_errors
from muascc.arrays import ComplexArray
from muascc.validation import Number

# From this many users on, starting from `fast` saves more than it costs.
_WARM_START_USERS = 5


def checked_limits(
    gap: float = 1e-4, time_limit_s: float | None = 60.0, memory_limit_mb: float = 512.0
) -> tuple[float, float, float]:
    """The options of `solve_global`, with infinity for no time limit."""
    seconds = np.inf if time_limit_s is None else time_limit_s
    return (
        Number(1e-8, 0.5).check("gap", gap),
        Number(0, np.inf).check("time_limit_s", seconds),
        Number(0, np.inf).check("memory_limit_mb", memory_limit_mb),
    )


def solve_global(
    problem: Problem,
    channels: ComplexArray,
    *,
    gap: float = 1e-4,
    time_limit_s: float | None = 60.0,
    memory_limit_mb: float = 512.0,
) -> list[Plan]:
    """One plan, with a proven `lower_bound`, for each of a stack of channels.

    With a `channel_error` there is no proof, and no bound.

    Args:
        gap: stop when distortion − lower_bound ≤ gap × distortion.
        time_limit_s: for each draw; None for no limit.
        memory_limit_mb: for the open boxes.
    """
    gap, seconds, megabytes = checked_limits(gap, time_limit_s, memory_limit_mb)
    if problem.channel_error:
        return plan_for_errors(problem, channels, "global")

    # The margin keeps the gap closed when the plan is scored again on the downlink.
    incumbents, stopped = Incumbents(problem, channels, 0.999 * gap), {}
    if incumbents.floors is not None and problem.objective == "worst":
        # That objective is settled. Any power that it leaves over serves the sum.
        search_quickly(incumbents)
        proven = incumbents.floors.worst_bound
    elif suits_a_line_search(incumbents, gap):
        proven = search_line(incumbents, 0.999 * gap)
    else:
        if problem.users >= _WARM_START_USERS:
            exchange_power(incumbents)
        frontier = Frontier(incumbents, 0.999 * gap)
        proven, stopped = frontier.run(seconds, megabytes), frontier.stopped

    negligible = 2 * NEGLIGIBLE * problem.weights.sum()
    plans = []
    found = make_plans(problem, channels, *incumbents.allocation(), None, "global")
    is_open = proven < np.array([plan.distortion for plan in found]) * (1 - gap)
    if is_open.any():
        exact = make_plans(problem, channels, *incumbents.allocation(), None, "global", tie=0)
        found = [each[int(gapped)] for *each, gapped in zip(found, exact, is_open, strict=True)]
    for draw, plan in enumerate(found):
        bound, notes = min(float(proven[draw]), plan.distortion), plan.notes
        if draw in stopped and bound < plan.distortion * (1 - gap):
            notes += (
                f"global reached {stopped[draw]} with the gap still open at "
                f"{1 - bound / plan.distortion:.2g}, above the {gap:g} asked for; this is its best "
                "plan. Raise the limit or the gap to finish the proof",
            )
        elif plan.distortion - bound > max(gap * plan.distortion, negligible):
            notes += (
                f"rounding error leaves global's gap open at {1 - bound / plan.distortion:.4g}, "
                f"above the {gap:g} asked for. Lower the power or raise the gap to close it",
            )
        plans.append(
            replace(
                plan, lower_bound=bound, notes=notes, iterations=int(incumbents.iterations[draw])
            )
        )
    return plans
