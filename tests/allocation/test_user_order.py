"""The order in which the users are listed changes no plan."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import Channels, Problem, load_table, rescore, solve, solve_many
from muascc.distortion import load_analog_table
from muascc.radio.axes import with_gains

BEST = load_table("cub50_best")
PAPER = load_table("cub50")
AXES = ["subband", "antenna", "user", "receive_antenna"]


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def random_problem(rng, users, subbands=1, receive_antennas=1, **settings):
    """The first two users differ only in their channels, and the third also in its table."""
    gains = gaussian(rng, subbands, 2, users, receive_antennas)
    channels = Channels(gains, AXES)
    if subbands == receive_antennas == 1:
        channels = gains[0, ..., 0]
    return Problem(
        table=[BEST, BEST, PAPER] + [BEST] * (users - 3),
        tasks=["data"] * 3 + rng.choice(["data", "semantic"], users - 3).tolist(),
        channels=channels,
        weights=[0.5] * 3 + rng.uniform(0.2, 1, users - 3).tolist(),
        power=30,
        channel_uses=7000,
        blocklength=256,
        **{"curves": "measured", "link": "ideal", "frame": 8} | settings,
    )


def permuted(problem, order):
    return replace(
        problem,
        table=[problem.tables[user] for user in order],
        tasks=[problem.tasks[user] for user in order],
        channels=with_gains(problem.channels, problem.gains[:, :, order]),
        weights=problem.weights[order],
        channel_uses=problem.channel_uses[order],
        max_distortion=problem.ceilings[order].tolist(),
    )


CASES = {
    "flat": ("fast", {"users": 7, "link": "nr_mcs"}),
    "proven": ("global", {"users": 3}),
    "worst": ("fast", {"users": 5, "objective": "worst"}),
    "subbands": ("fast", {"users": 4, "subbands": 3}),
    "antennas": ("fast", {"users": 4, "receive_antennas": 2, "antenna_power": 12}),
    "tdma": ("fast", {"users": 3, "subbands": 2, "access": "tdma"}),
    "few scheduled": ("fast", {"users": 5, "access": "scheduled"}),
    "many scheduled": ("fast", {"users": 12, "access": "scheduled"}),
    "greedy groups": ("rzf", {"users": 6, "access": "scheduled"}),
    "noma": ("fast", {"users": 4, "access": "noma"}),
    "channel error": ("fast", {"users": 3, "channel_error": 0.01}),
    "least power": (
        "fast",
        {"users": 3, "subbands": 2, "objective": "power", "max_distortion": [0.3, 0.2, None]},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_search_gives_each_user_the_same_plan_in_any_order(case):
    method, settings = CASES[case]
    rng = np.random.default_rng(0)
    problem = random_problem(rng, **settings)
    # A cycle through all the users, so that none keeps its place.
    cycle = rng.permutation(problem.users)
    order = np.empty_like(cycle)
    order[cycle] = np.roll(cycle, 1)
    other_problem = permuted(problem, order)

    plan = solve(problem, method)
    other = solve(other_problem, method)

    assert other.objective_value == approx(plan.objective_value, rel=1e-9)
    assert other.powers == approx(plan.powers[..., order])
    assert other.shares == approx(plan.shares[order])
    assert other.user_distortions == approx(plan.user_distortions[order])
    rescored = rescore(other, other_problem, "measured")
    assert rescored.user_distortions == approx(other.user_distortions)
    assert rescored.mcs == other.mcs


def test_each_draw_of_a_stack_gets_the_plan_that_it_gets_alone():
    rng = np.random.default_rng(1)
    problem = random_problem(rng, 5, max_distortion=[None, None, None, None, 1e-6])
    draws = gaussian(rng, 6, 2, 5)

    for plan, channel in zip(solve_many(problem, draws, "fast"), draws, strict=True):
        (alone,) = solve_many(problem, channel[None], "fast")
        rescored = rescore(plan, replace(problem, channels=channel), "measured")
        assert plan.distortion == approx(alone.distortion)
        assert plan.user_distortions == approx(rescored.user_distortions)
        assert plan.unmet == (4,)


def test_greedy_groups_of_equally_strong_users_do_not_depend_on_their_order():
    channels = np.array([[1, 1, 1, 1, 1], [1, 1j, -1, -1j, 1]])
    weights = [0.9, 0.2, 0.5, 0.7, 0.3]
    problem = Problem(BEST, ["data"] * 5, channels, weights, 3, 7000, 256, curves="measured")
    problem = replace(problem, access="scheduled")
    expected = solve(problem, "rzf").distortion

    for shift in range(1, 5):
        other = permuted(problem, np.roll(np.arange(5), shift))
        assert solve(other, "rzf").distortion == approx(expected)


@pytest.mark.parametrize("subbands", [1, 2])
def test_the_sampled_channel_errors_do_not_depend_on_the_order(subbands):
    problem = random_problem(np.random.default_rng(2), 3, subbands, channel_error=0.05)
    order = [2, 0, 1]

    expected = solve(problem, "rzf").user_distortions[order]
    assert solve(permuted(problem, order), "rzf").user_distortions == approx(expected, rel=1e-9)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0]])
def test_fast_finds_the_best_pairing_of_four_users_on_two_subbands(order):
    gains = [
        [
            [0.29 + 0.39j, -0.21 - 0.41j, 0.33 + 0.85j, 0.5 + 0.21j],
            [0.49 - 0.14j, -0.51 - 1j, -0.8 - 0.25j, 0.05 - 0.31j],
        ],
        [
            [0.25 - 0.03j, -0.37 - 0.44j, 1.41 + 0.12j, -0.21 - 0.22j],
            [0.57 - 0.18j, 0.69 + 0.82j, -1.62 + 0.94j, -0.05 - 0.25j],
        ],
    ]
    problem = Problem(
        table=[BEST, load_table("cifar10"), BEST, load_analog_table("cub50/djscc")],
        tasks=["data", "data", "semantic", "data"],
        channels=Channels(gains, AXES[:3]),
        weights=[0.74, 0.75, 0.99, 0.66],
        power=138.1,
        channel_uses=[7000, 150, 7000, 7000],
        blocklength=256,
        curves="measured",
        link="nr_mcs",
    )

    plan = solve(permuted(problem, order), "fast")

    # A local optimum with another pairing has 10% more distortion.
    pairing = np.array([[False, True, False, True], [True, False, True, False]])
    assert ((plan.powers > 0) == pairing[:, order]).all()
