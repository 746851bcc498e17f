import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import differential_evolution

from muascc import Problem, solve, solve_many
from muascc.radio.beamforming import downlink_sinr

OPTIMA = (Path(__file__).parents[2] / "cases" / "optima.jsonl").read_text().splitlines()
MODELS = [(curves, model) for curves in ("logistic", "measured") for model in ("exact", "paper")]


@pytest.mark.parametrize("line", range(len(OPTIMA)))
def test_known_optima_are_matched_within_the_gap(smooth_table, line):
    case = json.loads(OPTIMA[line])
    optimum = case.pop("optimum")
    channels = np.array(case.pop("channels_real")) + 1j * np.array(case.pop("channels_imag"))

    plan = solve(Problem(table=smooth_table, channels=channels, **case), "global")

    # The known optima are themselves good to 3e-6.
    assert plan.distortion * (1 - 1e-4) <= plan.lower_bound <= optimum + 3e-6
    assert plan.distortion >= optimum - 3e-6


@pytest.mark.parametrize(("curves", "ber_model"), MODELS)
@pytest.mark.parametrize(("users", "antennas"), [(2, 1), (2, 2), (3, 2), (3, 4), (4, 4), (5, 5)])
def test_no_solver_is_below_the_bound(
    seeded_problem, rough_table, curves, ber_model, users, antennas
):
    seed = MODELS.index((curves, ber_model))
    problem = seeded_problem(
        users, antennas, seed, table=rough_table, curves=curves, ber_model=ber_model
    )
    rivals = [solve(problem, "fast"), solve(problem, "global", gap=1e-5)]
    if antennas >= users:
        rivals.append(solve(problem, "zf_wf"))
    if curves == "logistic" and users <= 3:
        rivals.append(solve(problem, "jrpb"))

    plan = solve(problem, "global")

    assert plan.distortion * (1 - 1e-4) <= plan.lower_bound <= min(r.distortion for r in rivals)


@pytest.mark.parametrize(("curves", "ber_model"), MODELS)
def test_a_direct_search_of_the_downlink_finds_nothing_better(
    seeded_problem, rough_table, distortion_at, curves, ber_model
):
    seed = MODELS.index((curves, ber_model))
    problem = seeded_problem(2, 2, seed, table=rough_table, curves=curves, ber_model=ber_model)

    def distortion(point):
        tilts, phases, split, used = point[:2].T, point[2:4].T, point[4], point[5]
        beams = np.stack([np.cos(tilts), np.sin(tilts) * np.exp(1j * phases)], axis=1)
        powers = problem.power * used[:, None] * np.c_[split, 1 - split]
        return distortion_at(problem, downlink_sinr(problem.channels, beams, powers))

    # The objective has many valleys, so each part of the power split is searched on its own.
    found = min(
        differential_evolution(
            distortion,
            [(0, np.pi / 2)] * 2 + [(-4, 4)] * 2 + [(low, low + 0.2), (0, 1)],
            seed=0,
            maxiter=150,
            tol=1e-5,
            polish=False,
            vectorized=True,
            updating="deferred",
        ).fun
        for low in np.arange(5) / 5
    )

    plan = solve(problem, "global")

    assert plan.lower_bound <= found
    assert found == approx(plan.distortion, rel=0.02), "the search is too weak to tell anything"


@pytest.mark.parametrize("gap", [0.1, 1e-2, 1e-7])
def test_the_gap_is_the_users(seeded_problem, distortion_at, sinrs_at, gap):
    problem, split = seeded_problem(), np.linspace(0, 1, 20001)
    best = distortion_at(problem, sinrs_at(problem, np.c_[split, 1 - split])).min()

    plan = solve(problem, "global", gap=gap, time_limit_s=None)

    assert plan.distortion * (1 - gap) <= plan.lower_bound <= best
    assert plan.notes == ()


@pytest.mark.parametrize("limit", [{"time_limit_s": 0}, {"memory_limit_mb": 0.01}])
@pytest.mark.parametrize("users", [4, 6])
def test_a_limit_leaves_a_plan_a_true_bound_and_a_note(seeded_problem, limit, users):
    problem = seeded_problem(users, users)
    optimum = solve(problem, "global").distortion

    plan = solve(problem, "global", **limit)

    assert 0 < plan.lower_bound < optimum * (1 - 1e-3)
    assert plan.powers.sum() == approx(problem.power)
    (note,) = plan.notes
    assert "gap still open" in note
    assert next(iter(limit)) in note


def test_the_memory_limit_holds(seeded_problem):
    problem = seeded_problem(20, 20)

    tracemalloc.start()
    plan = solve(problem, "global", memory_limit_mb=12, time_limit_s=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert "memory_limit_mb" in plan.notes[0]
    assert peak < 12e6


def test_a_hard_draw_does_not_stop_the_easy_ones(seeded_problem):
    problem = seeded_problem(4, 4)
    easy = problem.channels * [1, 1, 0, 0]

    plans = solve_many(problem, [easy, problem.channels, easy], "global", memory_limit_mb=0.015)

    assert [len(plan.notes) for plan in plans] == [0, 1, 0]


@pytest.mark.parametrize(("ber_model", "covered"), [("exact", True), ("paper", False)])
def test_the_bound_covers_higher_code_rates_only_with_the_exact_ber(
    seeded_problem, ber_model, covered
):
    problem = seeded_problem(blocklength=4096, channel_uses=7000, ber_model=ber_model)
    rates = np.geomspace(0.5, 1000, 30)

    least = min(solve(problem, "zf_wf", code_rates=rate).distortion for rate in rates)

    assert (solve(problem, "global").lower_bound <= least) == covered


def test_a_gap_that_rounding_leaves_open_is_noted(seeded_problem):
    problems = [seeded_problem(seed=seed, power=1e10) for seed in range(6)]

    plans = [solve(replace(p, channels=p.channels[:, [0, 0]]), "global") for p in problems]

    left_open = [plan.lower_bound < plan.distortion * (1 - 1e-4) for plan in plans]
    assert [any("gap" in note for note in plan.notes) for plan in plans] == left_open
    assert any(left_open), "no case tests the note"
