from itertools import product

import numpy as np
import pytest

from muascc.allocation.search.knapsack import best_exchange, relax


def test_the_relaxation_bounds_every_choice_within_the_budget():
    random = np.random.default_rng(0)
    values = -np.sort(-random.random((50, 3, 6)))
    costs = random.random((50, 3, 6)).cumsum(axis=2)
    costs -= costs[..., :1]
    budget = random.uniform(0, 8, 50)
    choices, users = np.array(list(product(range(6), repeat=3))), np.arange(3)
    within = costs[:, users, choices].sum(axis=2) <= budget[:, None]
    totals = np.where(within, values[:, users, choices].sum(axis=2), np.inf)

    dual = relax(values, costs, budget)

    assert (dual.floors[:, users, choices].max(axis=2) <= totals + 1e-12).all()
    assert (dual.bound <= totals.min(axis=1) + 1e-12).all()
    assert dual.bound.mean() > 0.9 * totals.min(axis=1).mean()
    assert (np.take_along_axis(costs, dual.choice[..., None], 2).sum(axis=(1, 2)) <= budget).all()


@pytest.mark.parametrize("users", [1, 2, 3])
def test_the_best_exchange_is_that_of_trying_all(users):
    values = np.random.default_rng(users).random((30, users, 7))
    values[:, 0, :2] = np.inf
    trades = np.array([k for k in product(range(-3, 4), repeat=users) if sum(k) == 0])

    expected = trades[values[:, np.arange(users), trades + 3].sum(axis=2).argmin(axis=1)]

    assert np.array_equal(best_exchange(values), expected)


def test_a_trade_is_found_across_many_users():
    wanted = np.array([2, 0, 0, -1, 0, 1, 0, 0, 0, 0, -2])

    assert np.array_equal(
        best_exchange((np.arange(-3.0, 4) - wanted[None, :, None]) ** 2)[0], wanted
    )


def test_a_trade_is_found_between_users_who_are_sorted_by_what_they_want():
    wanted = np.repeat([1, -1], 16)

    assert np.array_equal(
        best_exchange((np.arange(-3.0, 4) - wanted[None, :, None]) ** 2)[0], wanted
    )
