"""`solve` and `solve_many`: every solver behind one name."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from muascc import checks
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem, checked_channels
from muascc.allocation.search.fast import solve_fast
from muascc.allocation.search.optimum import solve_global
from muascc.allocation.zero_forcing import solve_zf_wf
from muascc.errors import InputError

# These take a whole stack of channels at once.
_STACK_SOLVERS: dict[str, Callable[..., list[Plan]]] = {
    "global": solve_global,
    "fast": solve_fast,
    "zf_wf": solve_zf_wf,
}
METHODS = ("jrpb", *_STACK_SOLVERS)


def solve(problem: Problem, method: str = "jrpb", **options: Any) -> Plan:
    """Plan with "jrpb", "global", "fast" or "zf_wf". `options` are that solver's own."""
    return solve_many(problem, problem.channels[None], method, **options)[0]


def solve_many(
    problem: Problem,
    channels: ArrayLike,
    method: str = "jrpb",
    progress: Callable[[int], object] | None = None,
    **options: Any,
) -> list[Plan]:
    """One plan for each of a stack of channels, which take the place of `problem.channels`.

    Args:
        channels: (draws, antennas, users).
        progress: called with the number of draws just finished, like tqdm's `update`.
    """
    checks.choice("method", method, METHODS)
    stack = checked_channels(channels, ("draws", "antennas", "users"), problem.users, problem.power)
    size = _batch_size(method, *stack.shape[1:])
    plans: list[Plan] = []
    for start in range(0, len(stack), size):
        batch = stack[start : start + size]
        if method == "jrpb":
            plans.append(_solve_jrpb(replace(problem, channels=batch[0]), options))
        else:
            _check_options(method, _STACK_SOLVERS[method], options)
            plans += _STACK_SOLVERS[method](problem, batch, **options)
        if progress is not None:
            progress(len(batch))
    return plans


def _batch_size(method: str, antennas: int, users: int) -> int:
    """Enough draws to hide Python's overhead, and few enough for progress to show."""
    if method == "jrpb":
        return 1
    size = min(4096 // users**2, 2**18 // (antennas * users))
    if method == "global":
        size = min(size, 4096 // 4 ** (users - 1))
    return max(size, 1)


def _solve_jrpb(problem: Problem, options: Mapping[str, Any]) -> Plan:
    # cvxpy takes about a second to load, and only this solver needs it.
    from muascc.allocation.jrpb import solve_jrpb

    _check_options("jrpb", solve_jrpb, options)
    return solve_jrpb(problem, **options)


def _check_options(method: str, solver: Callable[..., object], options: Mapping[str, Any]) -> None:
    parameters = inspect.signature(solver).parameters
    known = [name for name in parameters if name not in ("problem", "channels")]
    for name in options:
        if name not in known:
            raise InputError(
                f"the solver {method} has no option {name!r}; "
                f"its options are: {', '.join(known) or 'none'}"
            )
