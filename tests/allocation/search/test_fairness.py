from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import CeilingError, InputError, solve, solve_many

SPLIT = np.linspace(0, 1, 40_001)


@pytest.fixture
def fine_search(user_distortions_at, sinrs_at):
    """Every user's distortion, (2, points), over a fine split of the power."""
    return lambda problem: user_distortions_at(problem, sinrs_at(problem, np.c_[SPLIT, 1 - SPLIT]))


@pytest.mark.parametrize("objective", ["sum", "worst"])
@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_two_users_match_a_fine_search(seeded_problem, fine_search, seed, capped, objective):
    problem = seeded_problem(seed=seed, objective=objective)
    each = fine_search(problem)
    if capped:
        # Between the free optimum and the best that the first user could have.
        ceiling = 0.3 * solve(problem, "global").user_distortions[0] + 0.7 * each[0].min()
        problem = replace(problem, max_distortion=[ceiling, None])
        each = each[:, each[0] <= ceiling]
    weighted = problem.weights[:, None] * each
    best = (weighted.sum(axis=0) if objective == "sum" else weighted.max(axis=0)).min()

    plan = solve(problem, "global")

    assert plan.distortion == approx(best, rel=1e-3)
    assert plan.distortion * (1 - 1e-4) <= plan.lower_bound <= best
    assert (plan.user_distortions <= problem.ceilings).all() and plan.notes == ()


@pytest.mark.parametrize("objective", ["sum", "worst"])
@pytest.mark.parametrize(("users", "antennas"), [(3, 2), (4, 4), (6, 6)])
def test_no_sampled_point_within_the_ceilings_beats_the_bound(
    seeded_problem, user_distortions_at, sinrs_at, users, antennas, objective
):
    problem = seeded_problem(users, antennas, power=20, objective=objective)
    shares = np.random.default_rng(0).dirichlet(np.full(users, 3), 3000)
    each = user_distortions_at(problem, sinrs_at(problem, shares))
    ceilings = [np.quantile(each[1], 0.1) if user == 1 else None for user in range(users)]
    problem = replace(problem, max_distortion=ceilings)

    plan, quick = solve(problem, "global", gap=1e-3), solve(problem, "fast")

    assert plan.lower_bound <= problem.total(each[:, each[1] <= ceilings[1]].T).min()
    assert (
        plan.distortion * (1 - 1e-3)
        <= plan.lower_bound
        <= quick.distortion
        < 1.03 * plan.distortion
    )
    assert max(plan.user_distortions[1], quick.user_distortions[1]) <= ceilings[1]


@pytest.mark.parametrize("method", ["global", "fast"])
def test_ceilings_that_cannot_be_met_name_their_users(seeded_problem, fine_search, method):
    problem = seeded_problem(power=3)
    alone = fine_search(problem).min(axis=1)

    for ceilings, users in ([None, 0.99 * alone[1]], (1,)), (1.001 * alone, (0, 1)):
        with pytest.raises(CeilingError, match=r"cannot be met.*user 2 .semantic") as refusal:
            solve(replace(problem, max_distortion=ceilings), method)
        assert refusal.value.users == users


def test_a_draw_in_outage_gets_the_free_optimum_and_spoils_no_other(seeded_problem):
    problem = seeded_problem(power=10)
    stack = [problem.channels, problem.channels * [1e-3, 1]]

    met, outage = solve_many(replace(problem, max_distortion=[0.2, None]), stack, "global")

    assert (met.unmet, outage.unmet) == ((), (0,))
    free = solve(replace(problem, channels=stack[1]), "global")
    assert outage.distortion == approx(free.distortion, rel=1e-4)


def test_a_ceiling_wins_power_for_a_user_without_weight(seeded_problem):
    plan = solve(seeded_problem(power=10, weights=[0, 1], max_distortion=[0.2, None]), "global")

    assert plan.powers[0] > 0 and 0.15 < plan.user_distortions[0] <= 0.2


def test_power_that_the_worst_user_cannot_use_serves_the_others(seeded_problem):
    problem = seeded_problem(3, 3, weights=1)
    problem = replace(problem, channels=problem.channels * [0, 1, 1])

    plan = solve(replace(problem, objective="worst"), "global")

    assert plan.user_distortions.sum() == approx(solve(problem, "global").distortion, rel=0.02)


@pytest.mark.parametrize("method", ["jrpb", "zf_wf", "rzf", "wmmse"])
@pytest.mark.parametrize("demand", [{"max_distortion": 0.9}, {"objective": "worst"}])
def test_other_solvers_refuse_and_name_one_that_can(seeded_problem, method, demand):
    with pytest.raises(InputError, match=f"{method} cannot honour {next(iter(demand))}.*global"):
        solve(seeded_problem(**demand), method)
