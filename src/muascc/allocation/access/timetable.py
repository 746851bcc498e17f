"""Every user's distortion in every share of the frame, on a flat channel.

A group's powers are shares q of the budget on the dual uplink.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from muascc.allocation.access.frame import Frame
from muascc.allocation.problem import Problem
from muascc.allocation.search.envelope import Envelope
from muascc.allocation.search.incumbents import Incumbents
from muascc.allocation.slots import Slot
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.beamforming import downlink_sinr, mmse_beams
from muascc.radio.duality import downlink_powers
from muascc.radio.estimation import sampled_gains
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


class Timetable(Frame):
    """The exact costs of groups, from their SINRs."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        users = range(problem.users)
        pairs, shape = list(product(users, range(self.frame + 1))), (problem.users, self.frame + 1)
        firsts: dict[object, int] = {}
        alike = [firsts.setdefault((id(problem.tables[u]), problem.demand(u)), u) for u in users]
        can_serve = cache(problem.can_serve)
        self._heard = np.reshape(
            [n > 0 and can_serve(alike[u], n / self.frame) for u, n in pairs], shape
        )
        shares = np.where(self._heard, np.arange(self.frame + 1) / self.frame, 1)
        self._options = problem.options_for([u for u, _ in pairs], shares.ravel().tolist())
        self._envelope = Envelope(self._options, np.ones(len(pairs)))
        self._menus = np.arange(len(pairs)).reshape(shape)
        unserved = self.envelope(np.arange(problem.users), np.array(0))(
            np.zeros((problem.users, 1))
        )
        self.penalty = 4 * float(unserved.sum()) + 1e-100

    def envelope(self, groups: IntArray, parts: IntArray) -> Envelope:
        """For groups (..., size) in so many parts (...). The two are broadcast."""
        groups, parts = np.broadcast_arrays(groups, parts[..., None])
        heard = self._heard[groups, parts] & (groups >= 0)
        return self._envelope.of_menus(self._menus[groups, parts], self._weights[groups], heard)

    def user_costs(self, groups: IntArray, parts: IntArray, sinrs: FloatArray) -> FloatArray:
        """Each user's part of its group's cost, in the shape of `groups` broadcast."""
        envelope = self.envelope(groups, parts)
        found = envelope.unweighted(np.broadcast_to(sinrs, envelope.weights.shape)[..., None])
        return self.penalised(groups, found[..., 0])

    def costs(self, groups: IntArray, sinrs: FloatArray) -> FloatArray:
        """Of each group at these SINRs in each number of parts, (groups, frame + 1)."""
        own = self.user_costs(groups[:, None], np.arange(self.frame + 1), sinrs[:, None])
        return self.combine.reduce(own, axis=2)

    def costs_under(
        self, problem: Problem, users: IntArray, beams: ComplexArray, powers: FloatArray
    ) -> FloatArray:
        own = problem.channels[:, users]
        if not problem.channel_error:
            return self.costs(users[None], downlink_sinr(own, beams, powers)[None])[0]
        gains = sampled_gains(own, beams, powers, problem.channel_error, "choice")
        return self._mean_costs(users, gains * powers[:, None])

    def _mean_costs(self, users: IntArray, sinrs: FloatArray) -> FloatArray:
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
        return self.combine.reduce(self.penalised(users, means), axis=1)

    def incumbents(
        self, channel: ComplexArray, groups: IntArray, parts: IntArray, gap: float = 1e-2
    ) -> Incumbents:
        """For the search of one slot, with each group in so many parts as a draw."""
        own, envelope = group_channels(channel, groups), self.envelope(groups, parts)
        return Incumbents(self.problem, own, gap, envelope, self._ceilings[groups])

    def thresholds(self) -> tuple[FloatArray, FloatArray]:
        """As `Envelope.thresholds`, of each user's ceiling in each number of parts."""
        users = np.tile(np.arange(self.problem.users), (self.frame + 1, 1))
        return self.envelope(users, np.arange(self.frame + 1)).thresholds(self._ceilings[users])

    def sinrs(self, channel: ComplexArray, groups: IntArray, shares: FloatArray) -> FloatArray:
        """Under MMSE beams."""
        gram = gram_matrix(group_channels(channel, groups), self.problem.power)
        return shares / Interference.at(gram, shares).level

    def slots(
        self, channel: ComplexArray, schedule: Schedule, spent: FloatArray | None = None
    ) -> list[Slot]:
        """On the downlink. Power that would reach a user who is unserved goes to the others.

        Args:
            spent: the watts of each slot, if not all that there are.
        """
        slots, budgets = (
            [],
            np.full(len(schedule.parts), self.problem.power) if spent is None else spent,
        )
        for group, shares, parts, power in zip(*schedule[1:], budgets, strict=True):
            kept = (group >= 0) & self._heard[group, parts] & (shares > 1e-100)
            if kept.any():
                own = channel[:, group[kept]]
                uplink = power * shares[kept] / shares[kept].sum()
                beams = mmse_beams(own, uplink)
                slots.append(
                    self.slot(parts, group[kept], beams, downlink_powers(own, beams, uplink))
                )
        return sorted(slots, key=lambda slot: slot.users)


def group_channels(channel: ComplexArray, groups: IntArray) -> ComplexArray:
    """(groups, antennas, size), with no channel for the padding."""
    return np.moveaxis(np.pad(channel, ((0, 0), (0, 1)))[:, groups], 0, -2)


def padded(groups: list[list[int]]) -> IntArray:
    """Groups of any sizes as one array."""
    size = max(map(len, groups))
    return np.array([[*group, *[-1] * (size - len(group))] for group in groups])
