"""Every user's distortion in every share of the frame, and sharing the frame among groups.

A group is an array of users, which −1 pads. It takes a whole number of the frame's parts, and with
none its users are unserved. Its powers are shares q of the budget on the dual uplink.
"""

from copy import copy
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from muascc.allocation.problem import Problem
from muascc.allocation.search.envelope import Envelope
from muascc.allocation.search.incumbents import Incumbents
from muascc.allocation.slots import Slot
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.beamforming import mmse_beams
from muascc.radio.duality import downlink_powers
from muascc.radio.interference import Interference, gram_matrix

# Samples of an SINR are averaged in bins of this width.
_BIN_DB = 0.1


class Schedule(NamedTuple):
    """Groups that take turns.

    Attributes:
        groups, shares: (groups, size), their users and those users' shares of the power.
        parts: (groups,), of the frame.
    """

    cost: float
    groups: IntArray
    shares: FloatArray
    parts: IntArray


class Timetable:
    """What a problem's users can get in each number of parts, from 0 to `frame`.

    A cost is the objective, plus a `penalty` for each user above its ceiling.
    """

    def __init__(self, problem: Problem) -> None:
        self.frame, users = problem.frame, range(problem.users)
        pairs, shape = list(product(users, range(self.frame + 1))), (problem.users, self.frame + 1)
        firsts: dict[object, int] = {}
        alike = [firsts.setdefault((id(problem.tables[u]), problem.demand(u)), u) for u in users]
        can_serve = cache(problem.can_serve)
        self._heard = np.reshape([can_serve(alike[u], n / self.frame) for u, n in pairs], shape)
        shares = np.where(self._heard, np.arange(self.frame + 1) / self.frame, 1)
        self._options = problem.options_for([u for u, _ in pairs], shares.ravel().tolist())
        self._envelope = Envelope(self._options, np.ones(len(pairs)))
        self._menus = np.arange(len(pairs)).reshape(shape)
        self._pose(problem)
        unserved = self.envelope(np.arange(problem.users), np.array(0))(
            np.zeros((problem.users, 1))
        )
        self.penalty = 4 * float(unserved.sum()) + 1e-100

    def _pose(self, problem: Problem) -> None:
        self.problem = problem
        self._weights = np.append(problem.weights, 0)
        self._ceilings = np.append(problem.ceilings, np.inf)
        self.combine = np.maximum if problem.objective == "worst" else np.add

    def posed(self, **changes: object) -> "Timetable":
        """For other ceilings, or the other objective."""
        other = copy(self)
        other._pose(replace(self.problem, **changes))  # type: ignore[arg-type]
        return other

    def envelope(self, groups: IntArray, parts: IntArray) -> Envelope:
        """For groups (..., size) in so many parts (...). The two are broadcast."""
        groups, parts = np.broadcast_arrays(groups, parts[..., None])
        heard = self._heard[groups, parts] & (groups >= 0)
        return self._envelope.of_menus(self._menus[groups, parts], self._weights[groups], heard)

    def user_costs(self, groups: IntArray, parts: IntArray, sinrs: FloatArray) -> FloatArray:
        """Each user's part of its group's cost, in the shape of `groups` broadcast."""
        envelope = self.envelope(groups, parts)
        found = envelope.unweighted(np.broadcast_to(sinrs, envelope.weights.shape)[..., None])
        return self._penalised(groups, found[..., 0])

    def costs(self, groups: IntArray, sinrs: FloatArray) -> FloatArray:
        """Of each group at these SINRs in each number of parts, (groups, frame + 1)."""
        own = self.user_costs(groups[:, None], np.arange(self.frame + 1), sinrs[:, None])
        return self.combine.reduce(own, axis=2)

    def mean_costs(self, users: IntArray, sinrs: FloatArray) -> FloatArray:
        """`costs` of one group, whose users each keep one option over samples (users, samples)."""
        means = np.empty((self.frame + 1, len(users)))
        for place, (user, own) in enumerate(zip(users, sinrs, strict=True)):
            _, bins = np.unique(np.log10(own + 1e-6) * 10 // _BIN_DB, return_inverse=True)
            counts = np.bincount(bins)
            centres = np.bincount(bins, own) / counts
            for parts, menu in enumerate(self._menus[user]):
                numbers = self._options.menus[menu].numbers[:, None]
                values = self._options.distortions(numbers, centres * self._heard[user, parts])
                means[parts, place] = (values @ counts).min() / len(own)
        return self.combine.reduce(self._penalised(users, means), axis=1)

    def _penalised(self, groups: IntArray, distortions: FloatArray) -> FloatArray:
        costs = distortions * self._weights[groups]
        if self.problem.max_distortion is None:
            return costs
        # It grows with the excess, which leads a local search back under the ceiling.
        excess = distortions - self._ceilings[groups]
        return costs + self.penalty * np.where(excess > 0, 1 + excess, 0)

    def divide(self, costs: FloatArray) -> tuple[float, IntArray]:
        """The least cost of some groups, (groups, frame + 1), and the parts that give it."""
        best, taken = np.zeros(self.frame + 1), []
        for own in costs:
            best, choice = self.merged(best, own)
            taken.append(choice)
        parts, left = np.empty(len(costs), int), self.frame
        for group in reversed(range(len(costs))):
            parts[group] = taken[group][left]
            left -= parts[group]
        return float(best[-1]), parts

    def merged(self, rest: FloatArray, own: FloatArray) -> tuple[FloatArray, IntArray]:
        """The least cost within each number of parts, and how many of them `own` then takes.

        Of equal choices it takes the most, so that no time is left idle for nothing.
        """
        left = np.arange(self.frame + 1)[:, None] - np.arange(self.frame, -1, -1)
        both = np.where(left >= 0, self.combine(rest[..., left], own[..., None, ::-1]), np.inf)
        return both.min(axis=-1), self.frame - both.argmin(axis=-1)

    def incumbents(
        self, channel: ComplexArray, groups: IntArray, parts: IntArray, gap: float = 1e-2
    ) -> Incumbents:
        """For the search of one slot, with each group in so many parts as a draw."""
        own, envelope = group_channels(channel, groups), self.envelope(groups, parts)
        return Incumbents(self.problem, own, gap, envelope, self._ceilings[groups])

    def sinrs(self, channel: ComplexArray, groups: IntArray, shares: FloatArray) -> FloatArray:
        """Under MMSE beams."""
        gram = gram_matrix(group_channels(channel, groups), self.problem.power)
        return shares / Interference.at(gram, shares).level

    def slots(self, channel: ComplexArray, schedule: Schedule) -> list[Slot]:
        """On the downlink. Power that would reach a user who is unserved goes to the others."""
        slots = []
        for group, shares, parts in zip(*schedule[1:], strict=True):
            kept = (group >= 0) & self._heard[group, parts] & (shares > 1e-100)
            if kept.any():
                own = channel[:, group[kept]]
                uplink = self.problem.power * shares[kept] / shares[kept].sum()
                beams = mmse_beams(own, uplink)
                slots.append(
                    self.slot(parts, group[kept], beams, downlink_powers(own, beams, uplink))
                )
        return sorted(slots, key=lambda slot: slot.users)

    def slot(self, parts: int, users: IntArray, beams: ComplexArray, powers: FloatArray) -> Slot:
        """From the beams and powers of `users` alone."""
        count = self.problem.users
        all_beams, all_powers = np.eye(len(beams), 1) * np.ones(count, complex), np.zeros(count)
        all_beams[:, users], all_powers[users] = beams, powers * self._heard[users, parts]
        return Slot(int(parts) / self.frame, all_beams, all_powers)


def group_channels(channel: ComplexArray, groups: IntArray) -> ComplexArray:
    """(groups, antennas, size), with no channel for the padding."""
    return np.moveaxis(np.pad(channel, ((0, 0), (0, 1)))[:, groups], 0, -2)


def padded(groups: list[list[int]], spare: int = 0) -> IntArray:
    """Groups of any sizes as one array, with so many places to spare in the largest."""
    size = max(map(len, groups)) + spare
    return np.array([[*group, *[-1] * (size - len(group))] for group in groups])
