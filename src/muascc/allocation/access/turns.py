"""Every solver's plan for users who take turns: `access="tdma"` and `access="scheduled"`.

**`fast`.** Up to 10 users it runs the program of `access.subsets` on sampled powers, with a local
search in the most promising slots. With more, it starts from greedy groups of several sizes, and
then moves and swaps users between them and into new ones, trading power within each slot and
dividing the frame anew. It returns the plan of `sdma` or `tdma` if that is better.

**Greedy groups** take in turn the user with most gain outside the group's span, among those whose
correlation with it is under a limit (Yoo and Goldsmith, 2006). The limits 0.3, 0.5, 0.7 and 0.9 are
all tried. The solver plans each group for an equal share, and the frame is then divided at its
best. A user to whom the solver gives no power may get a slot of its own.

**With `channel_error`,** groups are chosen on channels with the noise raised by once and by three
times σ²P. Each slot then gets beams for the error, and the frame is divided by the mean
distortions.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from muascc.allocation.access.frame import Frame
from muascc.allocation.access.moves import search_moves
from muascc.allocation.access.subsets import Subsets
from muascc.allocation.access.timetable import Schedule, Timetable
from muascc.allocation.averaged import Averages
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import plan_of_slots
from muascc.allocation.search.fast import solve_fast
from muascc.allocation.search.optimum import checked_limits
from muascc.allocation.search.robust import allocate_for_errors, with_margin
from muascc.allocation.slots import Slot, silence
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.errors import InputError
from muascc.radio.axes import with_gains
from muascc.radio.beamforming import unit_columns
from muascc.radio.combining import combined
from muascc.radio.estimation import cautious_channels
from muascc.radio.grouping import greedy_groups

# Up to so many users every grouping is tried: by `fast`, and with a proof by `global`.
FEW_USERS = 10
# Greedy groups are made at each of these limits on the correlation of two channels.
_ALIKE = (0.3, 0.5, 0.7, 0.9)
# A group's users, with their beams and powers.
Group = tuple[IntArray, ComplexArray, FloatArray]

timetable_of = lru_cache(maxsize=1)(Timetable)


def plan_tdma(posed: Problem, channel: ComplexArray, method: str) -> Plan:
    """Each user alone, with a matched beam and all of the power. The division is exact."""
    timetable, problem = timetable_of(posed), replace(posed, channels=channel)
    beams, power = unit_columns(channel), np.array([problem.power])
    choices = [[(np.array([user]), beams[:, [user]], power)] for user in range(problem.users)]
    plan = divided_plan(timetable, problem, choices, method)
    is_proven = method == "global" and not problem.channel_error
    return replace(plan, iterations=1, lower_bound=plan.distortion if is_proven else None)


def plan_fast(posed: Problem, channel: ComplexArray, method: str = "fast") -> Plan:
    """A good schedule, which is never worse than serving all at once, or one at a time."""
    timetable, problem = timetable_of(posed), replace(posed, channels=channel)
    plans = [*solve_fast(posed, channel[None]), plan_tdma(posed, channel, "fast")]
    # Outages come from the tail, which wants more caution than the errors' mean.
    for caution in (1, 3) if problem.channel_error else (0,):
        cautious = cautious_channels(channel, caution * problem.channel_error, problem.power)
        schedule, rounds = _searched(timetable, cautious)
        if schedule.cost >= timetable.penalty:
            schedule, rounds = _searched(timetable.posed(max_distortion=None), cautious)
        slots = timetable.slots(cautious, schedule)
        if problem.channel_error:
            choices = [[_for_errors(problem, slot)] for slot in slots if slot.users]
            plans.append(divided_plan(timetable, problem, choices, method))
        else:
            plans.append(plan_of_slots(problem, slots, method))
    return replace(best_plan(plans), method=method, iterations=rounds)


def plan_global(posed: Problem, channel: ComplexArray, **limits: float) -> Plan:
    """The best schedule, with a `lower_bound` on every one in this frame."""
    gap, seconds, megabytes = checked_limits(**limits)
    if posed.channel_error:
        return plan_fast(posed, channel, "global")
    check_provable(posed)
    deadline, timetable = time.perf_counter() + seconds, timetable_of(posed)
    for timetable in (timetable, timetable.posed(max_distortion=None)):  # noqa: B020
        subsets = Subsets(timetable, channel)
        subsets.improve()
        # The margin keeps the gap closed when the plan is scored again on the downlink.
        bound = subsets.prove(0.99 * gap, deadline, megabytes)
        # A draw whose ceilings cannot be met goes without them.
        if (schedule := subsets.best()).cost < timetable.penalty:
            break
        if subsets.is_late and bound < timetable.penalty:
            raise InputError(
                f"global reached time_limit_s={seconds:g} or memory_limit_mb={megabytes:g} before "
                "it knew whether max_distortion can be met; raise the limit"
            )
    problem = replace(posed, channels=channel)
    slots = timetable.slots(channel, _with_spare_power(timetable, channel, schedule, gap))
    plan = plan_of_slots(problem, slots, "global")
    if bound < plan.distortion * (1 - gap):
        plan = plan_of_slots(problem, slots, "global", tie=0)
    notes = plan.notes
    if subsets.is_late and bound < plan.distortion * (1 - gap):
        notes += (
            f"global reached time_limit_s={seconds:g} or memory_limit_mb={megabytes:g} with the "
            f"gap still open at {1 - bound / plan.distortion:.2g}, above the {gap:g} asked for; "
            "this is its best schedule. Raise the limit or the gap to finish the proof",
        )
    bound = min(bound, plan.distortion)
    return replace(plan, lower_bound=bound, notes=notes, iterations=subsets.iterations)


def check_provable(problem: Problem) -> None:
    """Refuse more users than `global` can schedule."""
    if problem.users > FEW_USERS:
        raise InputError(
            f"global proves schedules of up to {FEW_USERS} users, and there are "
            f"{problem.users}; use the solver fast"
        )


def plan_in_groups(
    timetable: Frame, problem: Problem, method: str, solve: Callable[[Problem], Plan]
) -> Plan:
    """A solver of one slot, on greedy groups of nearly orthogonal users, with the best shares.

    It plans each group for an equal share of the time, and a lone user for all of it.
    """
    channel = combined(problem.gains)
    wanted = np.flatnonzero((problem.weights > 0) & channel.any(axis=(0, 1)))
    size = 1 if problem.access == "tdma" else channel.shape[1]
    steps = 0

    @cache
    def planned(users: tuple[int, ...], share: float) -> Group:
        nonlocal steps
        fits = all(problem.can_serve(u, share) and not problem.tables[u].is_analog for u in users)
        plan = solve(_part(problem, np.array(users), share if fits else 1))
        steps += plan.iterations or 0
        return np.array(users), plan.beams, plan.powers

    def alone(user: int) -> list[Group]:
        return [planned((user,), 1.0)]

    plans = []
    tried = (greedy_groups(channel[..., wanted], size, alike) for alike in _ALIKE)
    for grouping in dict.fromkeys(tuple(map(tuple, map(sorted, groups))) for groups in tried):
        share = 1 / min(max(len(grouping), 1), problem.frame)
        members = [tuple(wanted[list(group)].tolist()) for group in grouping]
        groups = [planned(users, share) for users in members if len(users) > 1]
        choices = slot_choices(wanted.tolist(), groups, alone)
        plans.append(divided_plan(timetable, problem, choices, method))
    return replace(best_plan(plans), iterations=steps)


def slot_choices(
    users: Iterable[int], groups: Iterable[Group], alone: Callable[[int], list[Group]]
) -> list[list[Group]]:
    """For each slot, the allocations among which `divided_plan` may choose.

    A group is planned for one share of the time, and a user who fails in that share gets no power.
    It may succeed in a longer one, so each of `users` without power is offered a slot of its own.

    Args:
        alone: gives a user's allocations at full power.
    """
    choices = []
    unserved = set(users)
    for members, beams, powers in groups:
        has_power = (np.atleast_2d(powers) > 0).any(axis=0)
        served = members[has_power]
        unserved.difference_update(served.tolist())
        group = served, beams[..., has_power], powers[..., has_power]
        if len(served) == 1:
            choices.append([group, *alone(int(served[0]))])
        elif len(served) > 1:
            choices.append([group])
    return choices + [alone(user) for user in sorted(unserved)]


def best_plan(plans: Iterable[Plan]) -> Plan:
    """The one with the least objective, among those that keep the ceilings if any does."""
    return min(plans, key=lambda plan: (bool(plan.unmet), plan.distortion))


def _searched(timetable: Timetable, channel: ComplexArray) -> tuple[Schedule, int]:
    if channel.shape[1] > FEW_USERS:
        return search_moves(timetable, channel)
    subsets = Subsets(timetable, channel)
    subsets.improve()
    return _with_spare_power(timetable, channel, subsets.best(), 1e-3), subsets.iterations


def _with_spare_power(
    timetable: Timetable, channel: ComplexArray, schedule: Schedule, gap: float
) -> Schedule:
    """Once the worst user's objective is settled, what is left over serves the sum."""
    problem = timetable.problem
    if problem.objective == "sum" or schedule.cost >= timetable.penalty:
        return schedule
    with np.errstate(divide="ignore", invalid="ignore"):
        ceilings = np.fmin(schedule.cost * (1 + gap / 200) / problem.weights, problem.ceilings)
    subsets = Subsets(timetable.posed(objective="sum", max_distortion=ceilings), channel)
    subsets.adopt(schedule)
    subsets.improve()
    return best if (best := subsets.best()).cost < timetable.penalty else schedule


def divided_plan(
    timetable: Frame, problem: Problem, choices: Sequence[Sequence[Group]], method: str
) -> Plan:
    """The plan in which some slots share the frame at their best. Other users are unserved.

    Args:
        choices: for each slot, allocations to the same users. It takes the best for its share.
    """
    left = set(range(problem.users)).difference(*(groups[0][0].tolist() for groups in choices))
    beams, powers = silence(problem)
    silent = [[(np.array([user]), beams[..., :1], powers[..., :1])] for user in left]
    posed = timetable
    if problem.channel_error and problem.max_distortion:
        posed = timetable.posed(max_distortion=with_margin(problem).max_distortion)

    def divided(posed: Frame) -> tuple[float, list[Slot]]:
        costs = [
            np.array([posed.costs_under(problem, *group) for group in groups])
            for groups in (*choices, *silent)
        ]
        cost, division = posed.divide(np.array([slot_costs.min(axis=0) for slot_costs in costs]))
        slots = []
        for groups, slot_costs, parts in zip(choices, costs, division, strict=False):
            best = int(slot_costs[:, parts].argmin())
            slots.append(timetable.slot(parts, *groups[best]))
        return cost, slots

    cost, slots = divided(posed)
    if cost >= timetable.penalty:
        cost, slots = divided(timetable.posed(max_distortion=None))
    if problem.objective == "worst" and not problem.channel_error:
        # The time that the worst user leaves over serves the sum.
        with np.errstate(divide="ignore", invalid="ignore"):
            ceilings = cost * (1 + 1e-9) / problem.weights
        ceilings = np.fmin(ceilings, posed.problem.ceilings)
        spare_cost, spare = divided(timetable.posed(objective="sum", max_distortion=ceilings))
        if spare_cost < timetable.penalty:
            slots = spare
    return plan_of_slots(problem, [slot for slot in slots if slot.users], method, tie=0)


def _for_errors(problem: Problem, slot: Slot) -> Group:
    """A slot's users, with the beams and powers that suit an estimate."""
    users = np.array(slot.users, int)
    if len(users) < 2 or not problem.weights[users].any():
        return users, np.asarray(slot.beams)[:, users], np.asarray(slot.powers)[users]
    averages = Averages(problem.options_for(slot.users, [slot.share] * len(users)))
    part = with_margin(_part(problem, users, 1))
    return users, *allocate_for_errors(part, part.matrix, averages)


def _part(problem: Problem, users: IntArray, share: float) -> Problem:
    """The problem of one slot."""
    return replace(
        problem,
        table=tuple(problem.tables[user] for user in users),
        tasks=tuple(problem.tasks[user] for user in users),
        channels=with_gains(problem.channels, problem.gains[:, :, users]),
        weights=problem.weights[users],
        channel_uses=np.maximum(share * problem.channel_uses[users], 1),
        max_distortion=tuple(problem.ceilings[users]),
        access="sdma",
    )
