"""Choosing options where users cancel each other's streams, which ties their fates together.

A user who fails to decode a stream that it is to remove loses its own packet too. So a stream's
option bears on its own user, and on all who cancel it.
"""

from collections.abc import Sequence
from graphlib import TopologicalSorter

import numpy as np

from muascc.allocation.problem import Problem
from muascc.arrays import FloatArray, IntArray
from muascc.distortion.options.menu import SendableOptions

_SWEEPS = 2
# Less distortion is never worth a ceiling, and among the worst user's ties the sum decides.
_PENALTY, _TIE = 1e3, 1e-6


class Chains:
    """Each receiver's chain of decodings, in several cases at once.

    Args:
        cancels: for each user, whom it removes, in order.
        sinrs: for each user, those of its chain with its own last, (len(cancels) + 1, cases).
    """

    def __init__(
        self,
        problem: Problem,
        options: SendableOptions,
        cancels: Sequence[Sequence[int]],
        sinrs: Sequence[FloatArray],
    ) -> None:
        self._problem, self._options, self._cancels, self._sinrs = problem, options, cancels, sinrs

    def outcomes(self, numbers: IntArray) -> FloatArray:
        """The distortions, packet error rates and log10 BERs, (3, users, cases).

        Args:
            numbers: the options, (users, cases) or (users, 1).
        """
        found = [
            self._options.outcomes(own, self._sinrs[user][-1], self._hazards(user, numbers))
            for user, own in enumerate(numbers)
        ]
        return np.stack(found, axis=1)

    def best_options(self, pooled: bool, allowed: Sequence[np.ndarray] | None = None) -> IntArray:
        """Each user's in turn, for the least objective while the others keep theirs.

        Args:
            pooled: the cases are samples of one channel, and share their options.
            allowed: for each user, a mask of its options.
        """
        options, users = self._options, range(len(self._cancels))
        menus = [menu.numbers[:, None] for menu in options.menus]
        menus = menus if allowed is None else [menus[user][allowed[user]] for user in users]

        def mean(values: FloatArray) -> FloatArray:
            return values.mean(axis=-1, keepdims=True) if pooled else values

        def least(user: int, costs: FloatArray) -> IntArray:
            return menus[user][costs.argmin(axis=0), 0]

        # Each stream starts from what its weakest decoder can take.
        numbers = np.array(
            [least(u, mean(options.distortions(menus[u], self._weakest(u)))) for u in users]
        )
        distortions = mean(self.outcomes(numbers)[0])
        order = list(TopologicalSorter(dict(enumerate(self._cancels))).static_order())
        for user in order * _SWEEPS:
            tried = {
                user: options.outcomes(
                    menus[user], self._sinrs[user][-1], self._hazards(user, numbers)
                )[0]
            }
            for other in (other for other in users if user in self._cancels[other]):
                sinrs = self._sinrs[other][self._cancels[other].index(user)]
                hazards = self._hazards(other, numbers, user) + self._hazard(menus[user], sinrs)
                tried[other] = options.outcomes(numbers[other], self._sinrs[other][-1], hazards)[0]
            every = np.repeat(distortions.T[None], len(menus[user]), axis=0)
            for other, values in tried.items():
                every[..., other] = mean(values)
            costs = ranking(self._problem, every)
            numbers[user] = least(user, costs)
            distortions = np.take_along_axis(every, costs.argmin(axis=0)[None, :, None], 0)[0].T
        return numbers

    def _weakest(self, user: int) -> FloatArray:
        chains = zip(self._cancels, self._sinrs, strict=True)
        others = [sinrs[removed.index(user)] for removed, sinrs in chains if user in removed]
        return np.min([self._sinrs[user][-1], *others], axis=0)

    def _hazards(self, user: int, numbers: IntArray, without: int | None = None) -> FloatArray:
        total = np.zeros(self._sinrs[user].shape[1])
        for other, sinrs in zip(self._cancels[user], self._sinrs[user], strict=False):
            total += 0 if other == without else self._hazard(numbers[other], sinrs)
        return total

    def _hazard(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return -np.log1p(-self._options.errors(numbers, sinrs)[0])


def ranking(problem: Problem, distortions: FloatArray) -> FloatArray:
    """The objective, with a penalty for each ceiling that is broken. Users are the last axis."""
    found = problem.total(distortions) + _TIE * (distortions @ problem.weights)
    if problem.max_distortion is None:
        return found
    excess = np.maximum(distortions - problem.ceilings, 0)
    return found + _PENALTY * problem.weights.sum() * (excess + (excess > 0)).sum(axis=-1)
