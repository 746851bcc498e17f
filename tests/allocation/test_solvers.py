import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import InputError, solve, solve_many
from muascc.distortion.digital import DistortionTable
from muascc.radio.beamforming import downlink_sinr

SEARCHES = ["global", "fast"]
TWINS = np.array([[1 + 1j, 1 + 1j], [0.5, 0.5]])
HARD = {
    "one user": {"users": 1},
    "one user, one antenna": {"users": 1, "antennas": 1},
    "one antenna": {"users": 3, "antennas": 1},
    "more users than antennas": {"users": 5, "antennas": 2},
    "many antennas": {"antennas": 64, "power": 0.1},
    "identical channels": {"channels": TWINS},
    "identical channels at 1e6 W": {"channels": TWINS, "power": 1e6},
    "identical users": {
        "channels": TWINS,
        "tasks": ["data"] * 2,
        "weights": 1,
        "channel_uses": 7e3,
    },
    "a zero channel": {"channels": TWINS * [0, 1]},
    "no channel": {"channels": TWINS * 0},
    "a zero weight": {"users": 3, "weights": [0.5, 0, 0.5]},
    "near and far": {"channels": np.array([[1e4, 1], [1e4j, 0.3]])},
    "no power": {"power": 0},
    "1e-6 W": {"power": 1e-6},
    "1e6 W": {"power": 1e6},
    "1e6 W, more users than antennas": {"users": 3, "power": 1e6},
    "five users at 1e-6 W": {"users": 5, "antennas": 5, "power": 1e-6},
    "five users at 1e6 W": {"users": 5, "antennas": 5, "power": 1e6},
    "140 dB": {"channels": np.array([[1e4, 5e3], [3e3j, 1e4]]), "power": 1e6},
}


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("case", HARD)
def test_hard_inputs_get_a_right_plan(seeded_problem, distortion_at, sinrs_at, method, case):
    problem = seeded_problem(**HARD[case])
    shares = np.random.default_rng(0).dirichlet(np.full(problem.users, 0.4), 1500)
    sampled = distortion_at(problem, sinrs_at(problem, shares)).min()

    plan = solve(problem, method)

    assert plan.powers.min() >= 0
    assert plan.powers.sum() == approx(problem.power)
    assert np.linalg.norm(plan.beams, axis=0) == approx(1)
    assert plan.sinrs == approx(downlink_sinr(problem.channels, plan.beams, plan.powers))
    assert plan.distortion <= sampled * (1.0001 if method == "global" else 1.02)
    if method == "global":
        assert plan.distortion * (1 - 1e-4) <= plan.lower_bound <= sampled


@pytest.mark.parametrize("method", [*SEARCHES, "zf_wf"])
def test_the_extremes_of_power_reach_the_ceiling_and_the_floor(seeded_problem, method):
    problem = seeded_problem()
    tops = [problem.ladder(user)[-1].logistic for user in range(2)]

    starved = solve(replace(problem, power=1e-6), method)
    flooded = solve(replace(problem, power=1e6, channel_uses=20000), method)

    assert starved.distortion == approx(problem.weights @ [0.85, 0.995], abs=1e-3)
    assert flooded.distortion == approx(problem.weights @ [top.d_source for top in tops], rel=2e-2)


@pytest.mark.parametrize("method", [*SEARCHES, "zf_wf"])
def test_one_user_gets_all_the_power_on_a_matched_beam(seeded_problem, method):
    problem = seeded_problem(users=1, antennas=3)

    plan = solve(problem, method)

    assert plan.sinrs == approx([problem.power * np.linalg.norm(problem.channels) ** 2])


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("users", [3, 6])
def test_no_power_goes_to_a_zero_weight_or_a_zero_channel(seeded_problem, method, users):
    problem = seeded_problem(users, users)
    index = np.arange(users)

    plan = solve(
        replace(problem, weights=1.0 * (index != 0), channels=problem.channels * (index != 1)),
        method,
    )

    assert plan.powers[:2].tolist() == [0, 0]


@pytest.mark.parametrize("method", SEARCHES)
def test_a_single_rung_is_planned(seeded_problem, smooth_table, distortion_at, sinrs_at, method):
    table = DistortionTable({task: rungs[8:9] for task, rungs in smooth_table.ladders.items()})
    problem = seeded_problem(table=table, power=5, blocklength=256)
    split = np.linspace(0, 1, 2001)
    best = distortion_at(problem, sinrs_at(problem, np.c_[split, 1 - split])).min()

    assert solve(problem, method).distortion == approx(best, rel=0.02 if method == "fast" else 2e-4)


def test_zero_forcing_gives_each_user_its_best_rung(seeded_problem, rough_table, distortion_at):
    problem = seeded_problem(3, 4, table=rough_table, curves="measured")

    plan = solve(problem, "zf_wf")

    assert plan.distortion == approx(distortion_at(problem, plan.sinrs[None])[0])


def test_fixed_code_rates_carry_the_highest_rung_that_fits(seeded_problem):
    problem = seeded_problem(channel_uses=7000)

    plan = solve(problem, "zf_wf", code_rates=[1.8, 9073 / 7000])

    assert plan.source_bits.tolist() == [10714, 9073]
    assert plan.code_rates == approx([1.8, 9073 / 7000])
    with pytest.raises(InputError, match=r"code_rates\[1\].*lowest rung has 2400"):
        solve(problem, "zf_wf", code_rates=[1.8, 0.1])


@pytest.mark.parametrize(
    ("method", "users"), [("global", 3), ("fast", 2), ("fast", 6), ("zf_wf", 2)]
)
def test_a_stack_is_planned_as_its_draws_are_alone(seeded_problem, method, users):
    problem = seeded_problem(users, users)
    stack = np.array([seeded_problem(users, users, seed).channels for seed in range(8)])

    plans = solve_many(problem, stack, method)

    alone = [solve(replace(problem, channels=draw), method).distortion for draw in stack]
    assert [plan.distortion for plan in plans] == approx(alone, rel=1e-4)


def test_progress_counts_every_draw(seeded_problem):
    problem, counts = seeded_problem(), []

    plans = solve_many(problem, np.tile(problem.channels, (2500, 1, 1)), "zf_wf", counts.append)

    assert len(counts) > 1
    assert sum(counts) == len(plans) == 2500


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("best", {}, "jrpb, global, fast, zf_wf"),
        ("global", {"gapp": 1}, "no option 'gapp'.*gap, time_limit_s"),
        ("global", {"gap": 0}, "gap is 0"),
        ("global", {"time_limit_s": "1m"}, "time_limit_s"),
        ("global", {"memory_limit_mb": -1}, "memory_limit_mb"),
        ("fast", {"gap": 1}, "options are: none"),
    ],
)
def test_bad_options_are_named(seeded_problem, method, options, message):
    with pytest.raises(InputError, match=message):
        solve(seeded_problem(), method, **options)


def test_planning_loads_neither_torch_nor_cvxpy(smooth_table):
    script = f"""
import sys, muascc
table = muascc.load_table({str(smooth_table.path)!r})
for method in "global", "fast", "zf_wf":
    muascc.solve(muascc.Problem(table, ["data"], [[1]], [1], 3, [7000], 256), method)
assert not {{"torch", "cvxpy"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
