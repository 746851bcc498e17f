"""`fast` on subbands and the least power: their times, and their distance from other methods.

OMP_NUM_THREADS=1 python benchmarks/subbands.py
"""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
from gradient_search import by_gradients
from printing import print_table

from muascc import Problem, load_table, solve
from muascc.radio import rayleigh_channels, tdl_channels

TABLE = load_table("cub50_best")
DRAWS, STARTS = 5, 8


def posed(channels, users, power=3, tasks=("data", "semantic"), **more):
    """The default users, repeated."""
    weights = np.resize([0.8, 0.2] if len(set(tasks)) > 1 else 1, users)
    keys = {"curves": "measured", "link": "nr", **more}
    tasks = np.resize(tasks, users).tolist()
    return Problem(TABLE, tasks, channels, weights / weights.sum(), power, 7000, 256, **keys)


def on_tdl(users, antennas, subbands, draws=DRAWS, **more):
    width = max(256 // subbands, 12)
    stack = tdl_channels(users, antennas, draws, subbands=subbands, subcarriers_per_subband=width)
    return [posed(channels, users, **more) for channels in stack]


def timed(work, problems, *more):
    """The distortions and the mean time, on copies that have no earlier solve's options."""
    started = time.perf_counter()
    found = [work(replace(problem), *more).distortion for problem in problems]
    return np.array(found), (time.perf_counter() - started) / len(problems)


def against_others(users, antennas, power, tasks):
    problems = on_tdl(users, antennas, 8, power=power, tasks=tasks)
    (ours, seconds), (searched, slow) = (
        timed(solve, problems, "fast"),
        timed(by_gradients, problems, STARTS),
    )
    rzf, wmmse = (timed(solve, problems, method)[0] for method in ("rzf", "wmmse"))
    return (
        f"{users} × {antennas}, {power} W, {' and '.join(tasks)}",
        *(f"{each.mean():.4f}" for each in (ours, searched, rzf, wmmse)),
        f"{(ours / searched).max() - 1:+.1%}",
        int((ours > wmmse).sum()),
        f"{seconds:.2f}",
        f"{slow / seconds:.0f}",
    )


def large(subbands):
    problems = on_tdl(16, 32, subbands, draws=2)
    seconds = timed(solve, problems, "fast")[1]
    tracemalloc.start()
    solve(replace(problems[0]), "fast")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return subbands, f"{seconds:.2f}", f"{peak / 1e6:.0f}"


def least_power(access):
    problems = [posed(each, 4, 30, access=access) for each in rayleigh_channels(4, 4, DRAWS)]
    aims = {"objective": "power", "max_distortion": [0.05, 0.3] * 2}
    usual = timed(solve, [replace(each, power=3) for each in problems], "global")[1]
    seconds = timed(solve, [replace(each, **aims) for each in problems], "global")[1]
    return f"`{access}`", f"{1e3 * seconds:.0f}", f"{1e3 * usual:.0f}"


if __name__ == "__main__":
    solve(on_tdl(2, 2, 2)[0], "fast")  # Loads the curves.
    both, data = ("data", "semantic"), ("data",)
    cases = [(2, 2, 3, both), (4, 4, 3, both), (4, 4, 3, data), (8, 8, 3, both), (8, 4, 10, both)]
    head = ["users × antennas", "`fast`", "gradient search", "`rzf`", "`wmmse`"]
    head += ["`fast` beside the search, at worst", "draws worse than `wmmse`", "`fast` (s)"]
    print_table([*head, "times as fast as the search"], (against_others(*case) for case in cases))
    print_table(["subbands", "`fast` (s)", "peak memory (MB)"], map(large, (27, 273)))
    head = ["access", "least power (ms)", "least distortion (ms)"]
    print_table(head, map(least_power, ("sdma", "tdma", "scheduled")))
