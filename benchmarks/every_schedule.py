"""The best schedule by brute force: `global` on one slot, for every group and every share."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from muascc import InputError, solve


def best_by_trying(problem):
    """The least objective of any grouping and any division of the frame; infinite if none fits."""
    join = max if problem.objective == "worst" else sum
    whole = replace(problem, access="sdma")

    @cache
    def slot(group, parts):
        own = list(group)
        if not parts:
            dead = np.array([problem.distortion_at(user, 0) for user in own])
            return (
                join(dead * problem.weights[own]) if all(dead <= problem.ceilings[own]) else np.inf
            )
        try:
            part = replace(
                whole,
                table=[problem.tables[user] for user in own],
                tasks=[problem.tasks[user] for user in own],
                channels=problem.channels[:, own],
                weights=problem.weights[own],
                channel_uses=problem.channel_uses[own] * parts / problem.frame,
                max_distortion=problem.ceilings[own],
            )
            return solve(part, "global").distortion
        except InputError:  # The slot is too small for a user, or misses a ceiling.
            return np.inf

    @cache
    def best(users, parts):
        if not users:
            return 0
        first, *others = users
        groups = ((first, *more) for n in range(len(users)) for more in combinations(others, n))
        return min(
            join([slot(group, own), best(tuple(u for u in users if u not in group), parts - own)])
            for group in groups
            for own in range(parts + 1)
        )

    return best(tuple(range(problem.users)), problem.frame)
