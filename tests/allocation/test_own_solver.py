import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import CeilingError, InputError, solve, solve_many
from muascc.radio import zf_water_filling


def matched(problem, share=1.0):
    beams = problem.channels / np.linalg.norm(problem.channels, axis=0)
    return beams, np.full(problem.users, share * problem.power / problem.users)


def test_a_function_is_scored_as_the_built_in_solver_that_it_copies(seeded_problem):
    problem = seeded_problem(3, 4)
    stack = [seeded_problem(3, 4, seed).channels for seed in range(3)]

    theirs = solve_many(problem, stack, lambda p: zf_water_filling(p.channels, p.power))

    ours = solve_many(problem, stack, "zf_wf")
    assert [plan.distortion for plan in theirs] == approx([plan.distortion for plan in ours])
    assert [plan.rungs.tolist() for plan in theirs] == [plan.rungs.tolist() for plan in ours]


def test_a_name_is_found_in_the_current_folder_and_takes_its_options(
    seeded_problem, tmp_path, monkeypatch
):
    (tmp_path / "half_hearted.py").write_text(
        "def plan(problem, share):\n    return [[1, 0], [0, 1]], [share, share]\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])

    plan = solve(seeded_problem(power=3), "half_hearted.plan", share=0.5)

    assert plan.method == "half_hearted.plan" and plan.powers.tolist() == [0.5, 0.5]
    for name, cause in (
        ("half_hearted.plna", "no attribute 'plna'"),
        ("absent.plan", "no absent.py"),
    ):
        with pytest.raises(InputError, match=cause):
            solve(seeded_problem(), name)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda w, p: (w, p * 1.001), "above the power budget"),
        (lambda w, p: (w * [1, 1.001], p), "beam of user 2 has a length"),
        (lambda w, p: (w, p * [2.5, -0.5]), "user 2 has a negative power"),
        (lambda w, p: (w * np.nan, p), "NaN"),
        (lambda w, p: (w.T, p), r"shape \(2, 3\)"),
        (lambda w, p: (w, p[:1]), "one for each of 2 users"),
        (lambda w, p: (p, w), "in that order"),
        (lambda w, p: None, r"return \(beams, powers\)"),
    ],
)
def test_a_plan_that_cannot_be_sent_is_refused_with_the_cause(seeded_problem, spoil, cause):
    with pytest.raises(InputError, match=cause):
        solve(seeded_problem(2, 3), lambda problem: spoil(*matched(problem)))


def test_a_forged_plan_is_scored_anew(seeded_problem):
    problem = seeded_problem()
    honest = solve(problem, "rzf")

    plan = solve(problem, lambda _: replace(honest, distortion=0.0, lower_bound=0.0))

    assert plan.distortion == approx(honest.distortion) and plan.lower_bound is None


def test_a_function_is_held_to_the_ceilings(seeded_problem):
    problem = seeded_problem(power=10, max_distortion=[0.2, None])

    with pytest.raises(CeilingError, match=r"matched does not meet.*user 1") as refusal:
        solve(problem, matched, share=1e-6)

    assert refusal.value.users == (0,)
