from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import Problem, load_table, solve
from muascc.coding.blocklength import log10_ber
from muascc.radio import downlink_sinr, paper_channel

# Rungs and powers chosen on sampled errors by a separate prototype, at the paper's 3 W point.
PROTOTYPE = {0.001: 0.097, 0.01: 0.100, 0.03: 0.105, 0.1: 0.126}


@pytest.fixture(scope="module")
def paper():
    tasks = ["data", "semantic"]
    return Problem(load_table("cub50"), tasks, paper_channel()[0], [0.8, 0.2], 3, 7000, 256)


def on_true_channels(plan, problem, variance):
    """Each user's mean distortion over errors that no solver has seen."""
    shape = (100_000, *problem.channels.shape, 2)
    errors = np.random.default_rng(7).normal(0, np.sqrt(variance / 2), shape) @ [1, 1j]
    sinrs = downlink_sinr(problem.channels + errors, plan.beams, plan.powers)
    bers = log10_ber(sinrs, plan.code_rates, problem.blocklength)
    rungs = [problem.ladder(user)[rung] for user, rung in enumerate(plan.rungs)]
    return np.array([r.curve(plan.curves)(b).mean() for r, b in zip(rungs, bers.T, strict=True)])


@pytest.mark.parametrize("variance", PROTOTYPE)
def test_a_plan_holds_on_true_channels_and_predicts_itself(paper, variance):
    problem = replace(paper, curves="measured", channel_error=variance)

    plan = solve(problem, "global")

    found = problem.weights @ on_true_channels(plan, problem, variance)
    assert found <= PROTOTYPE[variance]
    assert plan.distortion == approx(found, rel=0.01)
    assert plan.lower_bound is None


@pytest.mark.parametrize("method", ["jrpb", "fast", "zf_wf", "rzf", "wmmse"])
def test_every_solver_backs_off_from_the_plan_that_ignores_the_error(paper, method):
    naive = paper.weights @ on_true_channels(solve(paper, method), paper, 0.03)

    plan = solve(replace(paper, channel_error=0.03), method)

    assert plan.user_distortions == approx(on_true_channels(plan, paper, 0.03), rel=0.03)
    assert plan.distortion < naive


def test_more_users_than_antennas_are_scored_on_the_right_errors(seeded_problem):
    problem = seeded_problem(3, 2, channel_error=0.05, power=20)

    plan = solve(problem, "fast")

    assert plan.user_distortions == approx(on_true_channels(plan, problem, 0.05), rel=0.03)


def test_a_ceiling_holds_for_the_mean_over_true_channels(paper):
    problem = replace(paper, channel_error=0.01, max_distortion=[0.035, None])

    plan = solve(problem, "global")

    assert solve(replace(problem, max_distortion=None), "global").user_distortions[0] > 0.035
    assert on_true_channels(plan, problem, 0.01)[0] <= 0.035
