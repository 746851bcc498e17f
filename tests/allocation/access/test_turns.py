"""Users who take turns, against trying every schedule with the solver of one slot."""

import json
import runpy
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from muascc import (
    CeilingError,
    InputError,
    Plan,
    Problem,
    Slot,
    load_table,
    rescore,
    solve,
    solve_many,
)
from muascc.distortion import load_analog_table

ROOT = Path(__file__).parents[3]
best_by_trying = runpy.run_path(ROOT / "benchmarks/every_schedule.py")["best_by_trying"]
TABLE = load_table("cub50_best")


def seeded(users, antennas, seed=0, table=TABLE, power=8, **keys):
    rng = np.random.default_rng([users, antennas, seed])
    channels = rng.normal(size=(antennas, users, 2)) @ [1, 1j] / np.sqrt(2)
    tasks, weights = (["data", "semantic"] * users)[:users], rng.dirichlet(np.full(users, 4))
    keys = {"curves": "measured", "link": "nr", "access": "scheduled"} | keys
    return Problem(table, tasks, channels, weights, power, 0.0356 * 3 * 256**2, 256, **keys)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"link": "ideal", "curves": "logistic"},
        {"objective": "worst"},
        {"max_distortion": [None, 0.275, 0.07]},
        {"table": load_table("cub50/hevc-strong")},
        {"table": load_analog_table("cub50/djscc"), "frame": 4},
        {"table": [TABLE, load_analog_table("cub50/djscc"), load_table("cub50")], "frame": 2},
    ],
    ids=["nr", "ideal", "worst", "ceilings", "hevc", "djscc", "mixed"],
)
def test_global_finds_and_bounds_the_best_of_every_schedule(keys, seed):
    problem = seeded(3, 2, seed, **{"frame": 6} | keys)

    (plan,), tried = solve_many(problem, [problem.channels], "global"), best_by_trying(problem)

    assert bool(plan.unmet) == (tried == np.inf) == ("max_distortion" in keys and seed == 0)
    if plan.unmet:
        return
    assert plan.lower_bound <= tried and plan.distortion <= tried * (1 + 2e-4)
    assert plan.distortion - plan.lower_bound <= 1e-4 * plan.distortion
    # A short DJSCC model may share a longer slot, which one slot's problem does not offer.
    assert plan.distortion >= tried * (1 - (0.02 if problem.frame < 6 else 2e-4))
    assert solve(problem, "fast").distortion == approx(plan.distortion, rel=0.01)


def test_tdma_is_the_best_division_of_the_frame():
    problem = seeded(3, 2, access="tdma", frame=10)
    snrs = problem.power * (np.abs(problem.channels) ** 2).sum(axis=0)
    values = [[problem.distortion_at(u, snrs[u], n / 10) for n in range(11)] for u in range(3)]

    tried = min(
        sum(problem.weights[user] * values[user][n] for user, n in enumerate(parts))
        for parts in product(range(11), repeat=3)
        if sum(parts) <= 10
    )

    for method in ("global", "fast", "zf_wf", "wmmse"):
        plan = solve(problem, method)
        assert plan.distortion == approx(tried) and {len(s.users) for s in plan.slots} == {1}


@pytest.mark.parametrize(("users", "antennas"), [(5, 2), (9, 3), (40, 4)])
@pytest.mark.parametrize("keys", [{}, {"objective": "worst"}, {"link": "ideal"}])
def test_fast_beats_each_simpler_access_with_slots_that_can_be_sent(users, antennas, keys):
    problem = seeded(users, antennas, power=20, **keys)

    plan = solve(problem, "fast")

    for access in ("sdma", "tdma"):
        assert plan.distortion <= solve(replace(problem, access=access), "fast").distortion
    parts = np.array([slot.share for slot in plan.slots]) * 28
    assert parts == approx(parts.round()) and parts.sum() < 28.01
    assert solve(problem, lambda _: plan.slots).distortion == approx(plan.distortion, rel=1e-4)


def test_moves_come_near_the_proven_schedule():
    problems = [seeded(8, 3, seed, frame=12) for seed in range(2)]

    for problem in problems:
        best = solve(problem, "global", gap=0.01)
        assert best.lower_bound <= solve(problem, "fast").distortion < 1.06 * best.distortion


def test_a_crowds_ceilings_are_kept():
    problem = seeded(12, 3, power=30)
    free = solve(problem, "fast")
    ceilings = [0.8 * free.user_distortions[0], *[None] * 11]

    assert (
        solve(replace(problem, max_distortion=ceilings), "fast").user_distortions[0] <= ceilings[0]
    )


@pytest.mark.parametrize("method", ["zf_wf", "rzf", "wmmse", "jrpb"])
def test_a_baseline_keeps_like_channels_apart_and_joins_orthogonal_ones(method):
    channels = [[1, 0, 0.9, 0.05], [0, 1, 0.05j, 0.9]]
    problem = replace(seeded(4, 2, table=load_table("cub50"), curves="logistic"), channels=channels)

    plan = solve(problem, method)

    assert sorted(slot.users for slot in plan.slots) == [(0, 1), (2, 3)]
    assert plan.distortion >= solve(problem, "global").lower_bound


@pytest.mark.parametrize("access", ["tdma", "scheduled"])
def test_channel_error_is_planned_for(access):
    known = seeded(3, 2, access=access)
    unsure = replace(known, channel_error=0.02)

    plan, naive = solve(unsure, "global"), rescore(solve(known, "global"), unsure, "measured")

    assert plan.lower_bound is None
    assert solve(known, "global").distortion < plan.distortion < 0.9 * naive.distortion


def test_those_whom_no_share_fits_are_unserved():
    problem = seeded(5, 1, access="tdma", frame=2)

    plan = solve(problem, "fast")

    for user in np.flatnonzero(plan.shares == 0):
        assert plan.user_distortions[user] == approx(problem.distortion_at(user, 0))
    assert (plan.shares == 0).sum() == 3


def test_a_ceiling_that_no_schedule_meets_is_refused_or_an_outage():
    problem = seeded(3, 2, max_distortion=[0.001, None, None])

    with pytest.raises(CeilingError, match="user 1"):
        solve(problem, "global")
    (plan,) = solve_many(problem, problem.channels[None], "fast")

    assert plan.unmet == (0,)


def test_a_proof_that_runs_out_of_time_says_so_and_stays_true():
    problem = seeded(4, 4)

    plan = solve(problem, "global", time_limit_s=0)

    assert plan.lower_bound < solve(problem, "global").lower_bound
    assert "gap still open" in plan.notes[-1]


def test_a_schedule_is_stored_and_scored_again():
    problem = seeded(4, 2)
    plan = solve(problem, "fast")

    stored = Plan.from_json(json.loads(json.dumps(plan.to_json())))

    assert stored.turns == plan.turns and len(plan.slots) > 1
    assert rescore(stored, problem, "measured").distortion == approx(plan.distortion)
    assert "slots" not in solve(replace(problem, access="sdma"), "fast").to_json()


@pytest.mark.parametrize(
    ("keys", "method", "options", "message"),
    [
        ({"users": 11}, "global", {}, "up to 10 users.*fast"),
        ({"access": "noma"}, "rzf", {}, "cannot cancel; .* use the solver fast"),
        ({}, "zf_wf", {"code_rates": [1, 1]}, "fixed code_rates"),
        ({"objective": "worst"}, "wmmse", {}, "use the solver global"),
    ],
)
def test_what_a_solver_cannot_do_names_one_that_can(keys, method, options, message):
    with pytest.raises(InputError, match=message):
        solve(seeded(**{"users": 2, "antennas": 2} | keys), method, **options)


def test_a_limit_that_stops_global_is_no_proof_that_the_ceilings_cannot_be_met():
    problem = replace(seeded(3, 3, power=3), tasks=["data"] * 3)
    ceilings = solve(problem, "global").user_distortions * 0.9

    with pytest.raises(InputError, match="before it knew"):
        solve(replace(problem, max_distortion=ceilings), "global", time_limit_s=0)
    with pytest.raises(CeilingError, match="cannot be met"):
        solve(replace(problem, max_distortion=ceilings), "global")


@pytest.mark.parametrize("seed", range(3))
def test_the_search_for_many_users_comes_near_the_best_of_eight(seed, monkeypatch):
    best = solve(seeded(8, 2, seed, power=3), "fast").distortion
    monkeypatch.setattr("muascc.allocation.access.turns.FEW_USERS", 3)

    assert solve(seeded(8, 2, seed, power=3), "fast").distortion < 1.08 * best


def test_the_papers_ber_is_refused_in_a_part_of_the_time():
    with pytest.raises(InputError, match="ber_model=exact"):
        solve(seeded(2, 2, link="ideal", ber_model="paper", access="tdma"), "global")


def test_no_power_on_an_estimate_serves_nobody():
    assert not solve(seeded(2, 2, power=0, channel_error=0.01), "fast").powers.any()


def test_a_slot_of_no_time_can_be_given_back_and_cancels_must_be_a_mapping():
    problem = seeded(2, 2)
    idle = solve(problem, lambda _: [Slot(0, np.eye(2), [1, 1])])

    assert solve(problem, lambda _: idle).distortion == idle.distortion
    with pytest.raises(InputError, match="cancels is"):
        solve(problem, lambda _: [Slot(1, np.eye(2), [1, 1], np.eye(2))])
