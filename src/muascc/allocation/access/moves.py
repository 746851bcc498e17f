"""A good schedule for many users: greedy groups, and then moves and swaps between them."""

import math
from collections.abc import Iterator

import numpy as np

from muascc.allocation.access.timetable import Schedule, Timetable, padded
from muascc.allocation.search.exchange import trade
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.grouping import greedy_groups

_ROUNDS, _MOST_SWAPS, _MOST_MOVES = 14, 600, 1200
_FIRST_RADII, _RADII, _LAST_RADII = (4, 1.5, 0.5), (1.5, 0.4), (2, 1, 0.4, 0.1, 0.02)
# Moves are judged by a sum, which comes near the worst user's cost at this power.
_SHARPNESS = 8
# In a small schedule, a group that changes is tried with so many parts more.
_FEW_PLACES, _OTHER_PARTS = 80, (-28, -2, -1, 0, 1, 2, 4)


def search_moves(timetable: Timetable, channel: ComplexArray) -> tuple[Schedule, int]:
    """The best schedule found, and the rounds that it took."""
    starts = (
        _settled(timetable, channel, each, _FIRST_RADII) for each in _starts(timetable, channel)
    )
    best = current = min(starts, key=lambda schedule: schedule.cost)
    rng, rounds = np.random.default_rng(0), 0
    while rounds < _ROUNDS and (moved := _moved(timetable, channel, current, rng)):
        current, rounds = _settled(timetable, channel, moved, _RADII), rounds + 1
        best = min(best, current, key=lambda schedule: schedule.cost)
    last = _settled(timetable, channel, best, _LAST_RADII)
    return min(best, last, key=lambda schedule: schedule.cost), rounds + 1


def _starts(timetable: Timetable, channel: ComplexArray) -> Iterator[Schedule]:
    """Groups of several sizes, of all the users or of each task by itself, with equal shares."""
    problem, (antennas, users) = timetable.problem, channel.shape
    fewest = math.ceil(users / timetable.frame)
    sizes = np.clip(np.ceil(antennas * np.array([0.3, 0.5, 0.7, 0.9, 1.2])), 2, users)
    by_task = [np.flatnonzero(np.array(problem.tasks) == task) for task in set(problem.tasks)]
    by_task.sort(key=lambda own: own[0])
    for size in sorted({*sizes.astype(int).tolist(), min(fewest, 2 * antennas)}):
        for classes in [[np.arange(users)], by_task][: 1 + (1 < len(by_task) < 4)]:
            groups = padded(
                [
                    own[group].tolist()
                    for own in classes
                    for group in greedy_groups(channel[:, own], _even(len(own), size))
                ]
            )
            shares = (groups >= 0) / (groups >= 0).sum(axis=1, keepdims=True)
            parts = np.full(len(groups), max(1, timetable.frame // len(groups)))
            yield Schedule(np.inf, groups, shares, parts)


def _even(users: int, size: int) -> int:
    return math.ceil(users / math.ceil(users / size))


def _settled(
    timetable: Timetable, channel: ComplexArray, schedule: Schedule, radii: tuple[float, ...]
) -> Schedule:
    """With better powers in each slot, and then the best division of the frame.

    Each slot is also tried with a part less and a part more, as its best powers differ there.
    """
    count = len(schedule.groups)
    groups, shares = np.tile(schedule.groups, (3, 1)), np.tile(schedule.shares, (3, 1))
    parts = np.clip(np.concatenate([schedule.parts + n for n in (0, -1, 1)]), 1, timetable.frame)
    incumbents, draws = timetable.incumbents(channel, groups, parts), np.arange(len(groups))
    if incumbents.floors is not None and timetable.problem.objective == "worst":
        shares = incumbents.floors.shares * (groups >= 0)
    else:
        incumbents.offer(draws, shares)
        trade(incumbents, draws, incumbents.shares, np.outer(radii, np.ones(len(draws))))
        shares = incumbents.shares
    costs = timetable.costs(groups, timetable.sinrs(channel, groups, shares)).reshape(3, count, -1)
    cost, parts = timetable.divide(costs.min(axis=0))
    chosen = costs[:, np.arange(count), parts].argmin(axis=0) * count + np.arange(count)
    return Schedule(cost, schedule.groups, shares[chosen], parts)


def _moved(
    timetable: Timetable, channel: ComplexArray, schedule: Schedule, rng: np.random.Generator
) -> Schedule | None:
    """After the best changes that share no group; None if no change gains.

    A change swaps what two places hold. One of them may be empty, which makes it a move, and may
    be in a new group. A group that changes may take more or less of the frame, at a price.
    """
    spare = (0, 1), (0, 1)
    groups, shares = (
        np.pad(schedule.groups, spare, constant_values=-1),
        np.pad(schedule.shares, spare),
    )
    parts = np.append(schedule.parts, 1)
    width, flat = groups.shape[1], groups.ravel()
    taken, free = (
        np.flatnonzero(flat >= 0),
        (groups < 0).argmax(axis=1) + width * np.arange(len(groups)),
    )
    moves = rng.permutation(np.transpose(np.meshgrid(taken, free)).reshape(-1, 2))[:_MOST_MOVES]
    pairs = np.concatenate([moves, rng.choice(taken, (_MOST_SWAPS, 2))])
    rows, places = np.divmod(pairs[pairs[:, 0] // width != pairs[:, 1] // width], width)
    if not len(rows):
        return None
    changes, ends = np.arange(len(rows))[:, None], np.arange(2)
    new_groups, new_shares = groups[rows], shares[rows]
    comers = groups[rows, places][:, ::-1]
    # A user brings its share of the power, and at least a fair part of it.
    brought = np.maximum(shares[rows, places][:, ::-1], 0.3 / width)
    new_groups[changes, ends, places], new_shares[changes, ends, places] = comers, brought
    new_shares = np.where(new_groups >= 0, new_shares + 1e-12, 0)
    new_shares /= np.maximum(new_shares.sum(axis=2, keepdims=True), 1e-300)

    is_worst = timetable.problem.objective == "worst"

    def values(groups: IntArray, shares: FloatArray, parts: IntArray) -> FloatArray:
        sinrs = timetable.sinrs(channel, groups, shares)[..., None, :]
        costs = timetable.user_costs(groups[..., None, :], parts, sinrs)
        return ((costs / schedule.cost) ** _SHARPNESS if is_worst else costs).sum(axis=-1)

    # What a part of the frame is worth where it is put to the best further use.
    every = values(groups, shares, np.arange(timetable.frame + 1))
    further = np.arange(timetable.frame + 1) - parts[:, None]
    saved = every[np.arange(len(parts)), parts, None] - every
    price = (saved / np.where(further > 0, further, np.inf)).max()
    before = (every + price * np.arange(timetable.frame + 1)).min(axis=1)[rows]
    few = len(schedule.groups) * width <= _FEW_PLACES
    tried = np.clip(parts[rows, None] + (_OTHER_PARTS if few else [0]), 0, timetable.frame)
    after = values(new_groups, new_shares, tried) + price * tried
    new_parts = np.take_along_axis(tried, after.argmin(axis=2)[..., None], 2)[..., 0]
    if not few:
        before = (every[np.arange(len(parts)), parts] + price * parts)[rows]
    gains = (before - after.min(axis=2)).sum(axis=1)
    touched: set[int] = set()
    for change in np.argsort(-gains, kind="stable")[: (gains > 1e-6 * before.sum(axis=1)).sum()]:
        if touched.isdisjoint(own := rows[change].tolist()):
            groups[own], shares[own] = new_groups[change], new_shares[change]
            parts[own] = new_parts[change]
            touched.update(own)
    order = np.argsort(groups < 0, axis=1, kind="stable")[
        :, : max((groups >= 0).sum(axis=1).max(), 2)
    ]
    groups, shares = np.take_along_axis(groups, order, 1), np.take_along_axis(shares, order, 1)
    kept = groups[:, 0] >= 0
    return Schedule(np.inf, groups[kept], shares[kept], parts[kept]) if touched else None
