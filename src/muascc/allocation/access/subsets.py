"""The best schedule of a few users, over every grouping and every division of the frame.

A group's least cost in so many parts is the problem of one slot. A dynamic program over subsets
and parts joins those into the best schedule: from the best points seen, a schedule that can be
sent, and from lower bounds, a proof. Only a group that may yet stand in a better schedule is
searched, and only until it is known that it cannot.

A group's SINRs do not depend on its share, so every point that is tried is scored in all shares.
The gap closes in stages of 10%, 1% and `gap`, and `time_limit_s` holds for the whole schedule.
"""

import time

import numpy as np

from muascc.allocation.access.timetable import Schedule, Timetable, padded
from muascc.allocation.search.bound.frontier import Frontier
from muascc.allocation.search.exchange import trade
from muascc.allocation.search.incumbents import Incumbents
from muascc.arrays import ComplexArray, FloatArray, IntArray

# The seeded power shares that are first tried on a group, and on all groups together.
_SAMPLES, _ALL_SAMPLES = 48, 4000
# The local search takes so many of the most promising slots, so many times.
_PROMISING, _ROUNDS = 40, 3
_RADII = (2, 1, 0.4, 0.1, 0.02)
# A proof closes in by these gaps, each of which rules most slots out for the next.
_GAPS = (0.1, 0.01)
_AT_ONCE = 256


class Subsets:
    """Every group as a bit mask, with bounds on its cost in each number of parts.

    Attributes:
        upper, lower: (masks, frame + 1).
        iterations: the rounds of search so far.
        is_late: whether a limit stopped the proof.
    """

    def __init__(self, timetable: Timetable, channel: ComplexArray) -> None:
        self._lay_out(timetable, channel)
        users, rng = channel.shape[1], np.random.default_rng(0)
        snrs = timetable.problem.power * (np.abs(channel) ** 2).sum(axis=0)
        for size in range(1, users + 1):
            masks = np.flatnonzero(self._sizes == size)
            # Nobody does better than with all of the power and no interference.
            self.lower[masks] = timetable.costs(groups := self._groups(masks), snrs[groups])
            count = 1 if size == 1 else max(4, min(_SAMPLES, _ALL_SAMPLES // 2**users))
            shares = rng.dirichlet(np.full(size, 0.6), (len(masks), count))
            shares[:, 0] = 1 / size
            self.offer(masks.repeat(count), shares.reshape(-1, size))

    def _lay_out(self, timetable: Timetable, channel: ComplexArray) -> None:
        self._timetable, self._channel, users = timetable, channel, channel.shape[1]
        self._members = (np.arange(2**users)[:, None] >> np.arange(users) & 1).astype(bool)
        self._sizes = self._members.sum(axis=1)
        self.upper = np.full((2**users, timetable.frame + 1), np.inf)
        self.lower, self._points = self.upper.copy(), np.zeros((*self.upper.shape, users))
        self.iterations, self.is_late = 0, False

    def offer(self, masks: IntArray, shares: FloatArray) -> None:
        """Score power shares for groups of one size in every number of parts, and keep the best."""
        groups = self._groups(masks)
        costs = self._timetable.costs(groups, self._timetable.sinrs(self._channel, groups, shares))
        np.minimum.at(self.upper, masks, costs)
        rows, parts = (costs == self.upper[masks]).nonzero()
        self._points[masks[rows, None], parts[:, None], groups[rows]] = shares[rows]

    def adopt(self, schedule: Schedule) -> None:
        """`offer` the groups of a schedule that `best` gave."""
        for group, shares in zip(schedule.groups, schedule.shares, strict=True):
            self.offer((1 << group[group >= 0]).sum()[None], shares[group >= 0][None])

    def improve(self) -> None:
        """Search locally in the slots that come nearest to standing in the best schedule."""
        for _ in range(_ROUNDS):
            totals = self._totals(self.upper, self._least(self.upper))[0]
            totals[self._sizes < 2], totals[:, 0] = np.inf, np.inf
            first = np.argsort(totals, axis=None, kind="stable")[:_PROMISING]
            masks, parts = np.unravel_index(first[np.isfinite(totals.flat[first])], totals.shape)
            for size in np.unique(self._sizes[masks]):
                own = self._sizes[masks] == size
                incumbents = self._incumbents(masks[own], parts[own], 1e-2)
                draws = np.arange(own.sum())
                if self._timetable.problem.objective == "sum":
                    trade(incumbents, draws, incumbents.shares, np.outer(_RADII, draws * 0 + 1))
                self.offer(masks[own], self._found(incumbents))
            self.iterations += 1

    def prove(self, gap: float, deadline: float, megabytes: float) -> float:
        """Improve the schedule until none can beat it by `gap`, and return the lower bound."""
        for stage in (*(each for each in _GAPS if each > 2 * gap), gap):
            for size in range(2, self._members.shape[1] + 1):
                settled = np.zeros(self.upper.shape, bool)
                settled[self._sizes != size], settled[:, 0] = True, True
                while self._refine(settled, stage, gap, deadline, megabytes):
                    self.iterations += 1
        return self.bound()

    def bound(self) -> float:
        """No schedule costs less."""
        return float(self._least(self.lower)[-1, -1])

    def best(self) -> Schedule:
        """Of the points seen."""
        timetable, least = self._timetable, self._least(self.upper)
        left, time_left, chosen = len(least) - 1, timetable.frame, []
        while left:
            masks = self._led_by_first(left)
            costs, taken = timetable.merged(least[left ^ masks], self.upper[masks])
            best = costs[:, time_left].argmin()
            chosen.append((masks[best], taken[best, time_left]))
            left, time_left = left ^ chosen[-1][0], time_left - chosen[-1][1]
        groups = padded([np.flatnonzero(self._members[mask]).tolist() for mask, _ in chosen])
        masks, parts = np.transpose(chosen)
        shares = self._points[masks[:, None], parts[:, None], groups] * (groups >= 0)
        return Schedule(float(least[-1, -1]), groups, shares, parts)

    def _refine(
        self, settled: np.ndarray, stage: float, gap: float, deadline: float, megabytes: float
    ) -> bool:
        """Search some slots that are still open. False if there are none."""
        goal = self._least(self.upper)[-1, -1] * (1 - gap)
        totals, rest = self._totals(self.lower, self._least(self.lower))
        is_open = ~settled & (totals < goal) & (self.lower < self.upper * (1 - stage))
        self.is_late |= bool(is_open.any()) and time.perf_counter() > deadline
        if not is_open.any() or time.perf_counter() > deadline:
            return False
        first = np.argsort(np.where(is_open, totals, np.inf), axis=None, kind="stable")
        masks, parts = np.unravel_index(first[: min(is_open.sum(), _AT_ONCE)], totals.shape)
        settled[masks, parts] = True
        incumbents = self._incumbents(masks, parts, stage)
        floors = incumbents.floors
        if floors is not None and self._timetable.problem.objective == "worst":
            bounds = floors.worst_bound
        else:
            # A slot that costs more than this is in no better schedule, however much more.
            enough = (goal - rest[masks, parts]) / (1 - stage) * (1 + 1e-12)
            enough = enough if floors is None else np.where(floors.met, enough, 1e-300)
            incumbents.distortion = np.minimum(incumbents.distortion, enough)
            frontier = Frontier(incumbents, stage)
            bounds = frontier.run(np.inf, megabytes, deadline)
            self.is_late |= bool(frontier.stopped)
        bounds = bounds if floors is None else np.where(floors.met, bounds, np.inf)
        self.lower[masks, parts] = np.maximum(self.lower[masks, parts], bounds)
        self.offer(masks, self._found(incumbents))
        return True

    def _incumbents(self, masks: IntArray, parts: IntArray, gap: float) -> Incumbents:
        groups = self._groups(masks)
        incumbents = self._timetable.incumbents(self._channel, groups, parts, gap)
        incumbents.offer(
            np.arange(len(masks)), self._points[masks[:, None], parts[:, None], groups]
        )
        return incumbents

    def _found(self, incumbents: Incumbents) -> FloatArray:
        is_worst = self._timetable.problem.objective == "worst"
        return incumbents.floors.shares if is_worst and incumbents.floors else incumbents.shares

    def _least(self, costs: FloatArray) -> FloatArray:
        """For each set of users, its least cost within each number of parts."""
        least = np.zeros(costs.shape)
        for users in range(1, len(costs)):
            masks = self._led_by_first(users)
            least[users] = self._timetable.merged(least[users ^ masks], costs[masks])[0].min(axis=0)
        return least

    def _totals(self, costs: FloatArray, least: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The least cost of a schedule that holds each slot, and what the other users add."""
        rest = least[::-1, ::-1]
        return self._timetable.combine(costs, rest), rest

    def _led_by_first(self, users: int) -> IntArray:
        """The groups among `users` that hold the first of them, the smallest first."""
        masks = np.arange(1, users + 1)
        return masks[(masks & ~users == 0) & (masks & users & -users != 0)]

    def _groups(self, masks: IntArray) -> IntArray:
        return self._members[masks].nonzero()[1].reshape(len(masks), -1)
