"""Planning that does not depend on the order in which the users are listed.

A search has seeded starts and breaks ties by position, so its result depends on who comes first.
The users are therefore sorted by what they are, and the plan is put back in the given order.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.slots import Turn
from muascc.arrays import ComplexArray, IntArray
from muascc.radio.axes import AnyChannels, full_gains, with_gains

# The arrays of a plan whose last axis is the users.
_USER_ARRAYS = (
    "source_bits",
    "code_rates",
    "powers",
    "sinrs",
    "beams",
    "rungs",
    "log10_bers",
    "user_distortions",
    "packet_error_rates",
)


def solve_sorted(
    solve: Callable[[Problem, AnyChannels], list[Plan]], problem: Problem, channels: AnyChannels
) -> list[Plan]:
    """The plans of `solve` for a stack of channels, made with the users of each draw sorted.

    Users are sorted by their service, and those of one service by their channels. So all the draws
    share one sorted problem, and are still solved together.
    """
    sorted_problem, services = _sorted_by_service(problem)
    gains = full_gains(channels)
    orders = _user_orders(services, gains)
    sorted_gains = np.take_along_axis(gains, orders[:, None, None, :, None], axis=3)
    plans = solve(sorted_problem, with_gains(channels, sorted_gains))
    for draw in np.flatnonzero((orders != np.arange(problem.users)).any(axis=1)):
        plans[draw] = _in_given_order(plans[draw], orders[draw])
    return plans


@lru_cache(maxsize=1)
def _sorted_by_service(problem: Problem) -> tuple[Problem, IntArray]:
    """The problem with its users sorted by service, and the rank of each given user's service.

    A service is all that describes a user but its channel. The sorted problem's channels only give
    the shape, since each draw brings its own.
    """
    services = list(
        zip(
            problem.tasks,
            _table_ranks(problem),
            (-problem.weights).tolist(),
            problem.channel_uses.tolist(),
            problem.ceilings.tolist(),
            strict=True,
        )
    )
    distinct_services = sorted(set(services))
    ranks = np.array([distinct_services.index(service) for service in services])
    order = np.argsort(ranks, kind="stable")
    if (order == np.arange(problem.users)).all():
        return problem, ranks
    sorted_problem = replace(
        problem,
        table=tuple(problem.tables[user] for user in order),
        tasks=tuple(problem.tasks[user] for user in order),
        weights=problem.weights[order],
        channel_uses=problem.channel_uses[order],
        max_distortion=tuple(problem.ceilings[order]),
    )
    return sorted_problem, ranks


def _table_ranks(problem: Problem) -> list[int]:
    """The rank of each user's table, by its contents. Equal tables have the same rank."""
    tables = {id(table): table for table in problem.tables}
    if len(tables) == 1:
        return [0] * problem.users
    # Listing all of a table's contents is slow, and its summary usually tells it apart.
    contents = {key: table.summary for key, table in tables.items()}
    if len(set(contents.values())) < len(tables):
        contents = {key: repr(table.to_json()) for key, table in tables.items()}
    distinct_contents = sorted(set(contents.values()))
    return [distinct_contents.index(contents[id(table)]) for table in problem.tables]


def _user_orders(services: IntArray, gains: ComplexArray) -> IntArray:
    """Each draw's users by service, then strongest first, and then by their channels' entries.

    Args:
        gains: (draws, subbands, antennas, users, receive antennas).
    """
    draws, _, _, users, _ = gains.shape
    entries = np.moveaxis(gains, 3, 1).reshape(draws, users, -1)
    entries = np.ascontiguousarray(entries).view(float)
    strengths = (entries**2).sum(axis=2)
    # As one string of bytes, a whole channel is a single key.
    channel_bytes = entries.view(f"S{entries[0, 0].nbytes}")[..., 0]
    return np.lexsort((channel_bytes, -strengths, np.broadcast_to(services, (draws, users))))


def _in_given_order(plan: Plan, order: IntArray) -> Plan:
    """The plan whose user `order[n]` has what user n has in `plan`."""
    places = np.argsort(order)
    changes = {name: getattr(plan, name).take(places, axis=-1) for name in _USER_ARRAYS}
    if plan.modes is not None:
        changes["modes"] = tuple(plan.modes[place] for place in places)
    if plan.mcs is not None:
        changes["mcs"] = tuple(plan.mcs[place] for place in places)
    if plan.unmet:
        changes["unmet"] = tuple(sorted(order[list(plan.unmet)].tolist()))
    if plan.turns is not None:
        turns = [_renumbered(turn, order.tolist()) for turn in plan.turns]
        changes["turns"] = tuple(sorted(turns, key=lambda turn: turn.users))
    return replace(plan, **changes)


def _renumbered(turn: Turn, order: list[int]) -> Turn:
    cancels = {
        order[user]: tuple(order[other] for other in removed)
        for user, removed in zip(turn.users, turn.cancels, strict=True)
    }
    users = tuple(sorted(cancels))
    return Turn(turn.share, users, tuple(cancels[user] for user in users))
