"""Choosing one option for each user so that the values sum to least within a shared budget."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from muascc.arrays import FloatArray, IntArray

_PRICE_STEPS = 4


class Dual(NamedTuple):
    """The Lagrangian relaxation of a batch of knapsacks.

    Attributes:
        bound: (batch,), no choice within the budget has a lower sum of values.
        floors: (batch, users, options), the same for the choices that include this option.
        choice: (batch, users), a good choice within the budget.
    """

    bound: FloatArray
    floors: FloatArray
    choice: IntArray


def relax(values: FloatArray, costs: FloatArray, budget: FloatArray) -> Dual:
    """Σ_i min_k (value_ik + λ cost_ik) − λ budget is a bound for any price λ ≥ 0; find a good one.

    Args:
        values: (batch, users, options), falling along the options.
        costs: the same shape, rising from 0.
        budget: (batch,), 0 or more.
    """
    batch, users, options = values.shape
    starts = np.arange(0, values.size, options).reshape(batch, users)
    both = np.stack([values, costs]).reshape(2, -1)

    def totals(choice: IntArray) -> FloatArray:
        return np.einsum("tnu->tn", both.take(starts + choice, axis=1))

    choice = np.zeros_like(starts)
    cheap, dear = totals(choice), totals(choice + options - 1)
    unlimited = dear[0]
    bound, best_price = unlimited, np.zeros(batch)
    # The dual is concave in λ. Each step tries where the tangents from either side cross.
    for _ in range(_PRICE_STEPS):
        price = np.maximum(cheap[0] - dear[0], 0) / np.maximum(dear[1] - cheap[1], 1e-30)
        tried = (values + price[:, None, None] * costs).argmin(axis=2)
        point = totals(tried)
        dual = point[0] + price * (point[1] - budget)
        best_price = np.where(dual > bound, price, best_price)
        bound = np.maximum(dual, bound)
        within = point[1] <= budget
        choice = np.where(within[:, None], tried, choice)
        cheap, dear = np.where(within, point, cheap), np.where(within, dear, point)

    priced = values + best_price[:, None, None] * costs
    least = priced.take(starts + priced.argmin(axis=2))
    floors = np.maximum(
        priced + (bound[:, None] - least)[..., None],
        values + (unlimited[:, None] - values[..., -1])[..., None],
    )
    return Dual(bound, floors, choice)


def best_exchange(values: FloatArray) -> IntArray:
    """The steps k_i, Σk = 0, with the least Σ_i values[i, reach + k_i], by dynamic programming.

    Users are merged in pairs, then the pairs in pairs, and so on. No such group gains or gives
    more than `reach` steps in all. Users come sorted, so neighbours all want to gain or all to
    give. Each is therefore paired with the one that is half the list away.

    Args:
        values: (batch, users, 2 reach + 1), infinite where a step is not allowed.
    """
    batch, users, width = values.shape
    reach = width // 2
    # The padding holds users who can only stay, up to a power of two, and steps beyond the reach.
    level = np.full((batch, 1 << max(users - 1, 1).bit_length(), width + 2 * reach), np.inf)
    level[:, users:, 2 * reach] = 0
    level[:, :users, reach:-reach] = values
    merges = []
    while True:
        # At [j, s], the first of a pair takes reach − j steps and the two take s − reach.
        front, back = np.split(level, 2, axis=1)
        first = front[..., reach:-reach][..., ::-1]
        second = as_strided(back, (*first.shape, width), (*back.strides, back.itemsize))
        merges.append((first, second))
        if first.shape[1] == 1:
            break
        level = np.full((batch, first.shape[1], width + 2 * reach), np.inf)
        level[..., reach:-reach] = (first[..., None] + second).min(axis=2)

    steps = np.zeros((batch, 1), dtype=int)
    for first, second in reversed(merges):
        rest = second[np.arange(batch)[:, None], np.arange(steps.shape[1]), :, steps + reach]
        own = reach - (first + rest).argmin(axis=2)
        steps = np.concatenate([own, steps - own], axis=1)
    return steps[:, :users]
