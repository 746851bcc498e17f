from dataclasses import replace

import numpy as np

from muascc import Problem, load_table, solve
from muascc.radio import paper_channel


def test_the_best_rounding_is_near_the_optimum_on_the_shipped_table():
    tasks = ["data", "semantic"]
    paper = Problem(load_table("cub50"), tasks, paper_channel()[0], [0.8, 0.2], 3, 7000, 256)
    problems = [replace(paper, power=power) for power in (1, 3, 5, 8, 11, 15)]

    excess = [
        solve(problem, "jrpb", rounding="best").distortion / solve(problem, "global").lower_bound
        for problem in problems
    ]

    assert min(excess) >= 1 and np.mean(excess) < 1.015


def test_it_is_never_worse_than_rounding_down(seeded_problem):
    for users, antennas in (1, 1), (3, 2), (4, 4):
        problem = seeded_problem(users, antennas)

        best = solve(problem, "jrpb", rounding="best")

        assert best.history[-1].objective <= solve(problem, "jrpb").distortion * (1 + 1e-12)
        assert abs(best.history[-1].objective / best.distortion - 1) < 1e-9
