from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from muascc import solve, solve_many
from muascc.radio import downlink_sinr, rayleigh_channels


def sum_rates(problem, channels, method):
    plans = solve_many(problem, channels, method)
    return np.log2(1 + np.array([plan.sinrs for plan in plans])) @ problem.weights


def test_rzf_is_the_textbook_precoder_with_equal_powers(seeded_problem):
    problem = seeded_problem(3, 4, power=6)
    h = problem.channels

    plan = solve(problem, "rzf")

    beams = h @ np.linalg.inv(h.conj().T @ h + 3 / 6 * np.eye(3))
    assert plan.beams == approx(beams / np.linalg.norm(beams, axis=0))
    assert plan.powers == approx([2, 2, 2])


@pytest.mark.parametrize("power", [0.1, 10, 1e4])
def test_wmmse_is_never_below_the_other_precoders(seeded_problem, power):
    problem = seeded_problem(4, 4, power=power, weights=0.25)
    channels = rayleigh_channels(4, 4, 60)

    ours, *others = (sum_rates(problem, channels, method) for method in ("wmmse", "zf_wf", "rzf"))

    assert (ours >= np.max(others, axis=0)).all()
    assert power > 10 or (ours / np.max(others, axis=0)).mean() > 1.02


def test_no_small_change_of_wmmses_precoder_raises_the_rate(seeded_problem):
    problem = seeded_problem(3, 2, power=5)
    plan = solve(problem, "wmmse", tolerance=1e-12, max_iterations=5000)

    def loss(parts):
        precoder = parts.view(complex).reshape(2, 3) * np.sqrt(5) / np.linalg.norm(parts)
        return -problem.weights @ np.log1p(downlink_sinr(problem.channels, precoder, np.ones(3)))

    start = (plan.beams * np.sqrt(plan.powers)).ravel().view(float)
    assert minimize(loss, start).fun == approx(loss(start), rel=1e-6)


@pytest.mark.parametrize("method", ["rzf", "wmmse"])
@pytest.mark.parametrize(
    "changes", [{"power": 0}, {"channels": np.zeros((2, 2))}, {"weights": [1, 0]}]
)
def test_edge_cases_get_a_plan_no_better_than_the_optimum(seeded_problem, method, changes):
    problem = replace(seeded_problem(), **changes)

    assert solve(problem, "global").lower_bound <= solve(problem, method).distortion < 1
