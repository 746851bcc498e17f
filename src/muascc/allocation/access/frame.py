"""Sharing the frame among groups of users.

A group is an array of users, which −1 pads. It takes a whole number of the frame's parts, and with
none its users are unserved.
"""

from abc import ABC, abstractmethod
from copy import copy
from typing import Self

import numpy as np

from muascc.allocation.problem import Problem
from muascc.allocation.slots import Slot, silence
from muascc.arrays import ComplexArray, FloatArray, IntArray


class Frame(ABC):
    """What groups cost in each number of parts, from 0 to `frame`.

    A cost is the objective, plus a `penalty` for each user above its ceiling.
    """

    penalty: float

    def __init__(self, problem: Problem) -> None:
        self.problem, self.frame = problem, problem.frame
        self._weights = np.append(problem.weights, 0)
        self._ceilings = np.append(problem.ceilings, np.inf)
        self.combine = np.add if problem.objective == "sum" else np.maximum

    def posed(self, **changes: object) -> Self:
        """For other ceilings, or another objective."""
        other = copy(self)
        Frame.__init__(other, self.problem.varied(**changes))
        return other

    @abstractmethod
    def costs_under(
        self, problem: Problem, users: IntArray, beams: ComplexArray, powers: FloatArray
    ) -> FloatArray:
        """Of one group with these beams and powers on `problem.channels`, (frame + 1,)."""

    def penalised(self, groups: IntArray, distortions: FloatArray) -> FloatArray:
        """Each user's cost."""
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

    def slot(self, parts: int, users: IntArray, beams: ComplexArray, powers: FloatArray) -> Slot:
        """From the beams and powers of `users` alone. Those whom it cannot serve get no power."""
        (all_beams, all_powers), share = silence(self.problem), int(parts) / self.frame
        shares = share * (np.atleast_2d(powers) > 0).mean(axis=0)
        pairs = zip(users.tolist(), shares.tolist(), strict=True)
        is_served = [bool(own) and self.problem.can_serve(user, own) for user, own in pairs]
        all_beams[..., users], all_powers[..., users] = beams, powers * is_served
        return Slot(share, all_beams, all_powers)
