"""The plans of `fast` with subbands, receive antennas or a limit on each antenna."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from muascc.allocation.access.turns import Group, best_plan, divided_plan, slot_choices
from muascc.allocation.linear import solve_wmmse
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.reception import subband_sinrs
from muascc.allocation.scoring import make_plan
from muascc.allocation.search.fast import solve_fast
from muascc.allocation.slots import silence
from muascc.allocation.subbands.lone_user import full_power_allocations
from muascc.allocation.subbands.prospects import Prospects
from muascc.allocation.subbands.search import search_subbands
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.antennas import antenna_powers
from muascc.radio.axes import AXES, Channels
from muascc.radio.beamforming import beams_and_powers, precoder_of
from muascc.radio.combining import combined
from muascc.radio.effective import effective_sinr
from muascc.radio.estimation import cautious_channels
from muascc.radio.grouping import greedy_groups

# With a channel error: the beams' caution as multiples of σ²P, and the share of true channels that
# a user's SINR is backed off to cover.
_CAUTIONS, _COVERED = (1, 3), 0.98

# The users of each group.
_Grouping = tuple[tuple[int, ...], ...]
# A slot's users, and its parts of the frame.
_SlotShare = tuple[tuple[int, ...], int]


def plan_at_once(problem: Problem) -> Plan:
    """For all users in one slot. Without antenna limits, it is never worse than WMMSE's."""
    if not problem.power or not problem.gains.any():
        return make_plan(problem, *silence(problem), None, "fast")
    if problem.antenna_power is not None:
        free = problem.varied(antenna_power=None)
        plan = solve_fast(free, free.channels[None])[0] if free.is_flat else plan_at_once(free)
        if keeps_limits(problem, plan):
            return plan
    prospects, everyone = Prospects(problem), np.arange(problem.users)
    groups, rounds = zip(*_searched(prospects, everyone, problem.frame), strict=True)
    plans = [make_plan(problem, beams, powers, None, "fast") for _, beams, powers in groups]
    if problem.antenna_power is None:
        plans += solve_wmmse(problem, problem.channels[None])
        if len(problem.gains) == 1:
            flat = problem.varied(channels=combined(problem.gains)[0])
            (found,) = solve_fast(flat, flat.channels[None])
            beams = found.beams.reshape(problem.beam_shape)
            plans.append(
                make_plan(problem, beams, found.powers + 0 * beams.real[..., 0, :], None, "fast")
            )
    if problem.max_distortion and all(plan.unmet for plan in plans):
        # A draw whose ceilings cannot be met goes without them.
        prospects = prospects.posed(max_distortion=None)
        (_, beams, powers), _ = next(_searched(prospects, everyone, problem.frame))
        plans = [make_plan(problem, beams, powers, None, "fast")]
    return replace(best_plan(plans), method="fast", iterations=sum(rounds))


def plan_in_turns(problem: Problem) -> Plan:
    """For "tdma" and "scheduled". A schedule is never worse than all at once, or one at a time."""
    if not problem.power or not problem.gains.any():
        return plan_at_once(problem)
    prospects = Prospects(problem)
    alone = cache(partial(full_power_allocations, problem))
    rounds = 0

    @cache
    def searched(users: tuple[int, ...], parts: int) -> Group:
        nonlocal rounds
        *_, (group, steps) = _searched(prospects, np.array(users), parts)
        rounds += steps
        return group

    @cache
    def divided(slots: tuple[_SlotShare, ...]) -> Plan:
        groups = [searched(users, parts) for users, parts in slots]
        choices = slot_choices(range(problem.users), groups, alone)
        return divided_plan(prospects, problem, choices, "fast")

    plans = []
    if problem.access == "scheduled":
        plans.append(plan_at_once(problem))
    for grouping in _groupings(problem):
        # Groups are planned for an even share, and then again for the shares that they were given.
        even_parts = max(1, problem.frame // len(grouping))
        first_plan = divided(tuple((users, even_parts) for users in grouping if len(users) > 1))
        plans += [first_plan, divided(_slots_to_replan(first_plan, grouping, problem.frame))]
    return replace(best_plan(plans), iterations=rounds)


def _slots_to_replan(plan: Plan, grouping: _Grouping, frame: int) -> tuple[_SlotShare, ...]:
    """The slots of a plan. The longest of each group also takes that group's unserved users."""
    plan_slots = sorted(plan.slots, key=lambda slot: -slot.share)
    slots = [(slot.users, round(slot.share * frame)) for slot in plan_slots if slot.users]
    served = {user for users, _ in slots for user in users}
    replanned = []
    for group in grouping:
        unserved = set(group) - served
        for users, parts in slots:
            if users[0] in group:
                replanned.append((tuple(sorted({*users, *unserved})), parts))
                unserved.clear()
    return tuple(replanned)


def keeps_limits(problem: Problem, plan: Plan) -> bool:
    """Whether no slot overruns `antenna_power`."""
    precoders = (precoder_of(plan.beams, np.asarray(slot.powers)) for slot in plan.slots)
    loads = (antenna_powers(each.reshape(problem.gains.shape[:3])) for each in precoders)
    return problem.antenna_power is None or all(
        (own <= problem.antenna_power * (1 + 1e-9)).all() for own in loads
    )


def _groupings(problem: Problem) -> list[_Grouping]:
    """Each user alone; then nearly orthogonal groups, of all the users or of each task."""
    channels, users = combined(problem.gains), np.arange(problem.users)
    found: set[_Grouping] = {tuple((user,) for user in users.tolist())}
    by_task = [np.flatnonzero(np.array(problem.tasks) == task) for task in set(problem.tasks)]
    antennas = channels.shape[1]
    for size in {antennas // 2, antennas, 2 * antennas} if problem.access == "scheduled" else ():
        for classes in [[users], by_task][: 1 + (len(by_task) < 4)]:
            groups = (
                own[g] for own in classes for g in greedy_groups(channels[..., own], max(size, 2))
            )
            found.add(tuple(sorted(tuple(sorted(group.tolist())) for group in groups)))
    return [groups for groups in sorted(found) if len(groups) > 1 or problem.access == "tdma"]


def _searched(prospects: Prospects, users: IntArray, parts: int) -> Iterator[tuple[Group, int]]:
    """A group's beams and powers, and the rounds taken. A channel error gives several to try."""
    problem, margins = prospects.problem, np.ones(len(users))
    shape = (*problem.beam_shape[:-1], len(users))
    for caution in (_CAUTIONS[0], *_CAUTIONS) if problem.channel_error else (0,):
        gains = cautious_channels(
            problem.gains[:, :, users], caution * problem.channel_error, problem.power
        )
        precoder, rounds = search_subbands(prospects, gains, users, parts, margins)
        yield (users, *beams_and_powers(precoder.reshape(shape))), rounds
        if problem.channel_error:
            margins = _margins(problem, users, precoder)


def _margins(problem: Problem, users: IntArray, precoder: ComplexArray) -> FloatArray:
    """How far each user's effective SINR falls below its usual one on a bad true channel."""
    channel, (beams, powers) = (
        Channels(problem.gains[:, :, users], AXES[1:]),
        beams_and_powers(precoder),
    )
    margins = []
    for place, used in enumerate(powers.T > 0):
        (sinrs,) = subband_sinrs(problem, channel, beams, powers, [place], "choice")
        bad, usual = np.quantile(effective_sinr(sinrs, used=used), [1 - _COVERED, 0.5]) + 1e-100
        margins.append(usual / bad)
    return np.array(margins)
