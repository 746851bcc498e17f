import numpy as np
import pytest

from muascc import solve


@pytest.mark.parametrize(("users", "antennas"), [(2, 2), (3, 2), (4, 4), (5, 2), (6, 6)])
def test_fast_is_near_the_optimum(seeded_problem, users, antennas):
    problems = [seeded_problem(users, antennas, seed) for seed in range(8)]

    excess = [solve(p, "fast").distortion / solve(p, "global").lower_bound - 1 for p in problems]

    assert np.mean(excess) < 0.003
    assert max(excess) < 0.02


def test_fast_is_no_worse_than_jrpb_for_eight_users(seeded_problem):
    problem = seeded_problem(8, 8)

    assert solve(problem, "fast").distortion <= solve(problem, "jrpb").distortion


def test_fast_beats_zero_forcing_for_64_users_and_claims_no_proof(seeded_problem):
    problem = seeded_problem(64, 64, power=10)

    plan = solve(problem, "fast")

    assert plan.distortion < solve(problem, "zf_wf").distortion
    assert plan.lower_bound is None


def test_fast_serves_one_of_two_identical_channels_at_a_high_snr(seeded_problem):
    problem = seeded_problem(5, 5)
    problem = seeded_problem(5, 5, channels=problem.channels[:, [0, 1, 2, 3, 0]], power=1e6)

    plan = solve(problem, "fast")

    assert plan.distortion < 1.02 * solve(problem, "global", gap=5e-3).lower_bound
