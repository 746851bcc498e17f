"""The solvers for users who take turns: their times, and their distance from the optimum.

OMP_NUM_THREADS=1 python benchmarks/access.py
"""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
from every_schedule import best_by_trying
from printing import print_table

from muascc import Problem, load_table, solve

TABLE = load_table("cub50_best")


def seeded(users, antennas, seed):
    """Rayleigh channels at 1 to 30 W, random weights, and data users alone in every third."""
    rng = np.random.default_rng([users, antennas, seed])
    channels = rng.normal(size=(antennas, users, 2)) @ [1, 1j] / np.sqrt(2)
    tasks = (["data", "data"] if seed % 3 == 2 else ["data", "semantic"]) * users
    weights, power = rng.dirichlet(np.full(users, 4)), 30 ** rng.random()
    keys = {"curves": "measured", "link": "nr", "access": "scheduled"}
    return Problem(TABLE, tasks[:users], channels, weights, power, 7000, 256, **keys)


def timed(work, problem, *more):
    """On a copy, which has none of the options that an earlier solve has made."""
    problem, started = replace(problem), time.perf_counter()
    return work(problem, *more), time.perf_counter() - started


def against_trying(antennas):
    problems = [seeded(4, antennas, seed) for seed in range(4)]
    plans, ours = zip(*(timed(solve, problem, "global") for problem in problems), strict=True)
    tried, theirs = zip(*(timed(best_by_trying, problem) for problem in problems), strict=True)
    apart = max(abs(plan.distortion / best - 1) for plan, best in zip(plans, tried, strict=True))
    times = f"{np.mean(ours):.2f}", f"{np.mean(theirs):.1f}", f"{sum(theirs) / sum(ours):.0f}"
    return f"4 × {antennas}", f"{apart:.0e}", *times


def against_optimum(users, antennas):
    rows = []
    for problem in (seeded(users, antennas, seed) for seed in range(12)):
        (best, proving), (fast, quick) = (timed(solve, problem, m) for m in ("global", "fast"))
        rivals = (solve(replace(problem, access=a), "fast").distortion for a in ("sdma", "tdma"))
        gaps = 1 - best.lower_bound / best.distortion, fast.distortion / best.distortion - 1
        rows.append([proving, quick, *gaps, fast.distortion > min(rivals) * (1 + 1e-9)])
    mean, worst = np.mean(rows, axis=0), np.max(rows, axis=0)
    proof = f"{mean[0]:.2f}", f"{worst[0]:.2f}", f"{worst[2]:.3%}"
    fast = f"{mean[1]:.2f}", f"{max(mean[3], 0):.2%}", f"{worst[3]:.2%}", round(mean[4] * len(rows))
    return f"{users} × {antennas}", *proof, *fast


def crowd(users, antennas):
    problems = [seeded(users, antennas, seed) for seed in range(3)]
    plans, seconds = zip(*(timed(solve, problem, "fast") for problem in problems), strict=True)
    plain, usual = zip(
        *(timed(solve, replace(p, access="sdma"), "fast") for p in problems), strict=True
    )
    grouped = [solve(problem, "wmmse") for problem in problems]
    tracemalloc.start()
    solve(replace(problems[0]), "fast")
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    means = (f"{np.mean([p.distortion for p in each]):.3f}" for each in (plans, grouped, plain))
    times = f"{np.mean(seconds):.2f}", f"{sum(seconds) / sum(usual):.1f}", f"{megabytes:.0f}"
    return f"{users} × {antennas}", *times, *means


if __name__ == "__main__":
    solve(seeded(2, 2, 0), "global")
    size = "users × antennas"
    head = [size, "largest difference", "`global` (s)", "trying all (s)", "times as fast"]
    print_table(head, map(against_trying, (2, 4)))
    head = [size, "`global`, mean (s)", "longest (s)", "widest gap", "`fast` (s)"]
    head += ["above the optimum, mean", "worst", "worse than `sdma` or `tdma`"]
    sizes = ((2, 2), (3, 2), (4, 2), (4, 4), (5, 3), (6, 2), (6, 4), (6, 6))
    print_table(head, (against_optimum(*each) for each in sizes))
    head = [size, "`fast` (s)", "times that of `sdma`", "peak memory (MB)", "distortion"]
    head += ["of `wmmse` in greedy groups", "of `fast` all at once"]
    print_table(head, (crowd(*each) for each in ((16, 4), (64, 8), (256, 16))))
