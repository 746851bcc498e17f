"""`solve` and `solve_many`: every solver, ours or a user's, behind one name."""

import inspect
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from muascc.allocation import least_power
from muascc.allocation.access import turns
from muascc.allocation.ceilings import check_ceilings
from muascc.allocation.linear import solve_rzf, solve_wmmse, solve_zf_wf
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem, checked_channels
from muascc.allocation.scoring import make_plan, plan_of_slots, posed_on
from muascc.allocation.search.fast import solve_fast
from muascc.allocation.search.optimum import checked_limits, solve_global
from muascc.allocation.slots import Slot, numbers_of
from muascc.allocation.subbands import fast as fast_on_subbands
from muascc.allocation.subbands.prospects import Prospects
from muascc.allocation.user_order import solve_sorted
from muascc.errors import InputError
from muascc.plugins import evaluating, find_named, name_of
from muascc.radio.axes import AnyChannels, Channels, full_gains, with_gains


class Solver(Protocol):
    """The solver seam. Each user then gets its best option at the SINR that results."""

    def __call__(self, problem: Problem, /) -> tuple[ArrayLike, ArrayLike] | Sequence[Slot]:
        """Beams, (antennas, users) with unit columns, and powers in watts within the budget.

        With subbands, both lead with those. Or a list of `Slot`s, whatever `access` is.
        """


@dataclass(frozen=True)
class _Method:
    """A solver as `solve_many` runs it.

    Attributes:
        function: takes the problem, and a whole stack of channels too if `stacked`.
        fair: whether it takes ceilings, and the worst user as its objective.
    """

    name: str
    function: Callable[..., object]
    stacked: bool = False
    fair: bool = True


_STACKED = {
    "global": _Method("global", solve_global, stacked=True),
    "fast": _Method("fast", solve_fast, stacked=True),
    "zf_wf": _Method("zf_wf", solve_zf_wf, stacked=True, fair=False),
    "rzf": _Method("rzf", solve_rzf, stacked=True, fair=False),
    "wmmse": _Method("wmmse", solve_wmmse, stacked=True, fair=False),
}
METHODS = ("jrpb", *_STACKED)


def solve(problem: Problem, method: str | Solver = "jrpb", **options: object) -> Plan:
    """Plan, and check the plan.

    >>> from muascc import Problem, load_table
    >>> users = {"tasks": ["data", "data"], "weights": [0.5, 0.5], "channel_uses": 7000}
    >>> link = {"channels": [[1.0, 0.4j], [0.3, 1.2]], "power": 3.0, "blocklength": 256}
    >>> problem = Problem(table=load_table("cub50"), **users, **link)
    >>> plan = solve(problem, "global", gap=0.001)
    >>> plan.lower_bound <= plan.distortion <= 1.002 * plan.lower_bound
    True

    Args:
        method: "jrpb", "global", "fast", "zf_wf", "rzf" or "wmmse"; or your own `Solver`, or its
            name as "my_module.my_method".
        options: that solver's own.

    Raises:
        CeilingError: `problem.max_distortion` is not met.
    """
    (plan,) = solve_many(problem, problem.channels[None], method, None, **options)
    check_ceilings(problem, plan, is_own=method not in METHODS)
    return plan


def solve_many(
    problem: Problem,
    channels: ArrayLike,
    method: str | Solver = "jrpb",
    progress: Callable[[int], object] | None = None,
    **options: object,
) -> list[Plan]:
    """One plan for each of a stack of channels, which take the place of `problem.channels`.

    A draw whose ceilings are not met is an outage: its plan lists those users in `unmet`.

    >>> from muascc import Scenario
    >>> problem = (paper := Scenario()).problem(paper.channels())
    >>> draws = np.random.default_rng(0).normal(size=(10, 2, 2, 2)) @ [1, 1j] / np.sqrt(2)
    >>> len(solve_many(problem, draws, "fast"))
    10

    Args:
        channels: (draws, antennas, users), or `Channels` with a "draw" axis.
        progress: called with the number of draws just finished, like tqdm's `update`.
    """
    found = _find(method)
    _check_options(found, options)
    _check_fairness(found, problem)
    stack = checked_channels(channels, ("draws", "antennas", "users"), problem.users, problem.power)
    if isinstance(problem.channels, Channels) and not isinstance(channels, Channels):
        raise InputError(
            f"the problem's channels have the axes {', '.join(problem.channels.axes)}, and those "
            "given have no names, so they would be read as flat draws; give Channels"
        )
    problem = posed_on(problem, stack)
    if found.name in METHODS:
        problem, stack = _without_silent_antennas(problem, stack)
    size = _batch_size(found, problem, stack.shape[1])
    run = partial(_run, found, options=options)
    if _searches(found, problem):
        run = partial(solve_sorted, run)
    plans: list[Plan] = []
    for start in range(0, len(stack), size):
        batch = stack[start : start + size]
        started = time.perf_counter()
        solved = run(problem, batch)
        seconds = (time.perf_counter() - started) / len(batch)
        # In place, since copying every plan of a large stack would take as long as finding it.
        for plan in solved:
            # A closed form takes one step, and a stranger's solver an unknown number.
            steps = plan.iterations or (1 if found.name in METHODS else None)
            vars(plan).update(seconds=seconds, iterations=steps)
        plans += solved
        if progress is not None:
            progress(len(batch))
    return plans


def _find(method: str | Solver) -> _Method:
    if callable(method):
        return _Method(name_of(method), method)
    if method == "jrpb":
        # cvxpy takes about a second to load, and only this solver needs it.
        from muascc.allocation.jrpb import solve_jrpb

        return _Method("jrpb", solve_jrpb, fair=False)
    if isinstance(method, str) and method in _STACKED:
        return _STACKED[method]
    if isinstance(method, str) and {".", ":"} & set(method):
        function = find_named("solver.method", method)
        if callable(function):
            return _Method(method, function)
    raise InputError(
        f"method is {method!r}; choose one of {', '.join(METHODS)}, "
        "or name a function of your own as my_module.my_method"
    )


def _searches(method: _Method, problem: Problem) -> bool:
    """Whether it is one of our searches. A precoder of one slot treats all its users alike."""
    return method.name in METHODS and (method.fair or problem.access != "sdma")


def _without_silent_antennas(problem: Problem, stack: AnyChannels) -> tuple[Problem, AnyChannels]:
    """An antenna whose limit is 0 reaches nobody, and then no solver spends any power on it."""
    if (limits := problem.antenna_power) is None or limits.all():
        return problem, stack
    if not limits.any():
        return problem.varied(power=0, antenna_power=None), stack
    reaching = with_gains(stack, full_gains(stack) * (limits > 0)[:, None, None])
    return problem.varied(antenna_power=np.where(limits > 0, limits, limits.max())), reaching


def _run(
    method: _Method, problem: Problem, channels: Any, options: Mapping[str, object]
) -> list[Plan]:
    function = partial(method.function, **options)
    if method.name in METHODS:
        if not problem.is_flat and (method.fair or method.name == "jrpb"):
            return [_beyond_flat(method, problem.varied(channels=channels[0]), options)]
        if problem.objective == "power":
            return [_for_least_power(method, problem, channels[0], options)]
        if problem.access != "sdma":
            return [_with_access(method, problem, channels[0], options)]
    if method.stacked:
        return function(problem, channels)  # type: ignore[return-value]
    problem = replace(problem, channels=channels[0])
    with evaluating(function):
        answer: Any = function(problem)
    if method.name in METHODS:
        return [answer]
    if isinstance(answer, Plan):
        answer = answer.slots
    answer = [answer] if isinstance(answer, Slot) else answer
    if isinstance(answer, list | tuple) and answer and all(isinstance(s, Slot) for s in answer):
        return [plan_of_slots(problem, answer, method.name)]
    try:
        beams, powers = map(numbers_of, answer)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{method.name} returned {answer!r:.60}; return (beams, powers) as two arrays, or Slots"
        ) from error
    if np.iscomplexobj(np.real_if_close(powers)):
        raise InputError(
            f"{method.name} returned complex powers; return (beams, powers) in that order"
        )
    return [make_plan(problem, beams, powers.real, None, method.name)]


def _with_access(
    method: _Method, problem: Problem, channel: Any, options: Mapping[str, Any]
) -> Plan:
    """One of our solvers, where the users take turns or cancel."""
    if problem.access == "noma":
        if not method.fair:
            raise InputError(
                f"the solver {method.name} cannot cancel; for access=noma use the solver fast, and "
                "a scheme that takes it, as hevc_adaptive and djscc_adaptive do"
            )
        # Loads a part of SciPy that nothing else needs.
        from muascc.allocation.access.noma import plan_noma

        return plan_noma(problem, channel, method.name)
    if options.get("code_rates") is not None:
        raise InputError(
            "fixed code_rates leave a slot's share no choice of rung; leave them out, as "
            "scheme=hevc_best does, or use access=sdma"
        )
    if problem.access == "tdma" and problem.is_flat:
        return turns.plan_tdma(problem, channel, method.name)
    if method.name == "global":
        return turns.plan_global(problem, channel, **options)
    if method.name == "fast":
        return turns.plan_fast(problem, channel)

    def one_slot(part: Problem) -> Plan:
        return _run(method, part, part.channels[None], options)[0]

    frame = turns.timetable_of(problem) if problem.is_flat else Prospects(problem)
    return turns.plan_in_groups(frame, problem.varied(channels=channel), method.name, one_slot)


def _beyond_flat(method: _Method, problem: Problem, options: Mapping[str, Any]) -> Plan:
    """`fast`, `global` or JRPB, with subbands, receive antennas or a limit on each antenna."""
    subbands, _, _, receivers = (gains := problem.gains).shape
    cause = f"{subbands} subbands" if subbands > 1 else f"{receivers} receive antennas"
    if subbands == receivers == 1:
        flat = problem.varied(channels=gains[0, ..., 0], antenna_power=None)
        (plan,) = _run(method, flat, flat.channels[None], options)
        beams = plan.beams.reshape(problem.beam_shape)
        plan = replace(plan, beams=beams, powers=plan.powers.reshape(beams[..., 0, :].shape))
        # The best plan under fewer limits is the best under these, if it keeps them.
        if fast_on_subbands.keeps_limits(problem, plan):
            return plan
        if plan.unmet and problem.objective == "power":
            return _outage(problem, method.name, plan.lower_bound is not None)
        cause = "an antenna_power that binds"
    if method.name != "fast":
        others = "" if problem.max_distortion or problem.objective != "sum" else ", or wmmse or rzf"
        raise InputError(f"the solver {method.name} cannot plan with {cause}; use fast{others}")
    if problem.objective == "power":
        return _for_least_power(method, problem, problem.channels, options)
    if problem.access == "noma":
        return _with_access(method, problem, problem.channels, options)
    if problem.access == "sdma":
        return fast_on_subbands.plan_at_once(problem)
    return fast_on_subbands.plan_in_turns(problem)


def _for_least_power(
    method: _Method, problem: Problem, channel: Any, options: Mapping[str, Any]
) -> Plan:
    """`global` or `fast`. A draw whose ceilings cannot be met is planned at full power."""
    checked_limits(**options)

    def solve_for(posed: Problem) -> Plan:
        return _run(method, posed, posed.channels[None], options)[0]

    own = problem.varied(channels=channel)
    is_exact = problem.is_flat and not problem.channel_error and problem.access != "noma"
    if is_exact and problem.access == "scheduled":
        if method.name == "global":
            turns.check_provable(problem)
        is_exact = problem.users <= turns.FEW_USERS
    if not is_exact:
        return replace(least_power.plan_by_halving(own, solve_for), method=method.name)
    exact = least_power.plan_at_once if problem.access == "sdma" else least_power.plan_in_turns
    return exact(problem, channel, method.name) or _outage(
        own, method.name, method.name == "global"
    )


def _outage(problem: Problem, method: str, is_proven: bool) -> Plan:
    """Where no plan meets the ceilings within the power, which is then a bound too."""
    free = problem.varied(objective="sum", max_distortion=None)
    slots = _run(_STACKED["fast"], free, free.channels[None], {})[0].slots
    plan = plan_of_slots(problem, slots, method)
    return replace(plan, lower_bound=problem.power if is_proven else None)


def _batch_size(method: _Method, problem: Problem, antennas: int) -> int:
    """Enough draws to hide Python's overhead, and few enough for progress to show."""
    is_plain = problem.is_flat and problem.access == "sdma" and problem.objective != "power"
    if not (method.stacked and is_plain):
        return 1
    users = problem.users
    size = min(4096 // users**2, 2**18 // (antennas * users))
    if method.name == "global":
        size = min(size, 4096 // 4 ** (users - 1))
    return max(min(size, 16) if problem.channel_error else size, 1)


def _check_options(method: _Method, options: Mapping[str, object]) -> None:
    if not options:
        return
    parameters = list(inspect.signature(method.function).parameters.values())[1 + method.stacked :]
    known = [parameter.name for parameter in parameters]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    for name in options:
        if name not in known:
            raise InputError(
                f"the solver {method.name} has no option {name!r}; "
                f"its options are: {', '.join(known) or 'none'}"
            )


def _check_fairness(method: _Method, problem: Problem) -> None:
    asked = ["max_distortion"] * bool(problem.max_distortion)
    asked += [] if problem.objective == "sum" else [f"objective={problem.objective}"]
    if asked and not method.fair:
        raise InputError(
            f"the solver {method.name} cannot honour {' or '.join(asked)}; "
            + ("use the solver global, or fast for many users" if problem.is_flat else "use fast")
        )
