"""Time the solvers beside the plain box search, and measure their distance from the optimum.

    OMP_NUM_THREADS=1 python benchmarks/solvers.py [--table NAME_OR_PATH] [--only PART ...]

Times are CPU seconds. Each pair of figures comes from the same seeded problems.
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from box_search import box_search

from muascc import Plan, Problem, Scenario, load_table, run_point, solve, solve_many
from muascc.arrays import FloatArray
from muascc.coding import load_link
from muascc.distortion.digital import DistortionTable
from muascc.radio.channels import rayleigh_channels
from muascc.tasks.metrics import TASKS

Row = tuple[str, str, str, bool | None]

MADE_UP_TABLE = Path(__file__).parents[1] / "tests" / "cases" / "made_up_table.csv"


def problems(table: DistortionTable, users: int, count: int, antennas: int = 0) -> list[Problem]:
    """Rayleigh channels at 1 to 20 W, with random weights, bandwidths and blocklengths."""
    antennas = antennas or users
    random = np.random.default_rng([users, antennas])
    return [
        Problem(
            table=table,
            tasks=[TASKS[user % 2] for user in range(users)],
            channels=random.normal(size=(antennas, users, 2)) @ [1, 1j] / np.sqrt(2),
            weights=random.dirichlet(np.full(users, 2)),
            power=20 ** random.random(),
            channel_uses=random.integers(4000, 11000, users),
            blocklength=random.choice([256, 1024, 4096]),
        )
        for _ in range(count)
    ]


def timed(function: Callable[[Any], Any], cases: Sequence[Any]) -> tuple[list[Any], float]:
    """The results, and the mean seconds for one."""
    start = time.process_time()
    results = [function(case) for case in cases]
    return results, (time.process_time() - start) / len(cases)


def peak_mb(function: Callable[[], object]) -> float:
    """The most memory that Python and NumPy allocate during a call."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def excess(plans: Sequence[Plan], references: Sequence[Plan]) -> FloatArray:
    return np.array(
        [a.distortion / b.distortion - 1 for a, b in zip(plans, references, strict=True)]
    )


def require_proofs(plans: Sequence[Plan], gap: float, rivals: Sequence[float]) -> None:
    """A time means nothing unless every gap closed and the baseline found the same optimum."""
    closed = all(plan.lower_bound >= plan.distortion * (1 - gap) for plan in plans)
    agreed = all(
        plan.lower_bound <= rival <= plan.distortion / (1 - gap)
        for plan, rival in zip(plans, rivals, strict=False)
    )
    if not (closed and agreed):
        raise SystemExit("global left a gap open or disagrees with the box search")


def proofs(table: DistortionTable) -> Iterator[Row]:
    for users, count, gap, target in (4, 20, 1e-4, 10), (6, 2, 1e-3, 20):
        cases = problems(table, users, count)
        prove = partial(solve, method="global", gap=gap)
        plans, ours = timed(prove, cases)
        found, baseline = timed(partial(box_search, gap=gap), cases)
        optima, boxes = zip(*found, strict=True)
        require_proofs(plans, gap, optima)
        memory = max(peak_mb(partial(prove, case)) for case in cases)
        yield (
            f"`global`, {users} users, gap {gap:g}, {count} problems",
            f"{baseline / ours:.0f}×: {ours * 1e3:.0f} ms and {memory:.0f} MB; baseline "
            f"{baseline * 1e3:,.0f} ms and {np.mean(boxes):,.0f} boxes",
            f"{target}×" + (", under 1 GB" if users == 6 else ""),
            baseline / ours >= target and memory < 1000,
        )


def draws(table: DistortionTable) -> Iterator[Row]:
    stack = rayleigh_channels(users=2, antennas=2, draws=10_000, seed=0)
    cases = [Problem(table, TASKS, draw, [0.8, 0.2], 3, 7000, 256) for draw in stack[:1000]]
    (plans,), ours = timed(lambda channels: solve_many(cases[0], channels, "global"), [stack])
    found, each = timed(partial(box_search, gap=1e-4), cases)
    require_proofs(plans, 1e-4, [optimum for optimum, _ in found])
    baseline = each * len(stack)
    yield (
        "10,000 two-user Rayleigh draws, each proven",
        f"{baseline / ours:.0f}×: {ours:.1f} s; baseline {baseline:.0f} s, "
        f"scaled from the first {len(cases):,}",
        "10×",
        baseline / ours >= 10,
    )
    _, alone = timed(partial(solve, method="global"), cases[:100])
    yield (
        "`global`, one two-user problem",
        f"{alone * 1e3:.1f} ms; baseline {each * 1e3:.1f} ms",
        "1×",
        alone <= each,
    )


def real_link(table: DistortionTable) -> Iterator[Row]:
    ideal = problems(table, 4, 20)
    real = [replace(case, link="nr") for case in ideal]
    for case in real:
        load_link("nr").modes(1, case.blocklength)  # A process reads each file of curves once.
    (_, usual), (plans, ours) = (timed(partial(solve, method="global"), c) for c in (ideal, real))
    require_proofs(plans, 1e-4, [])
    yield (
        "`global` on `link=nr`, 4 users, 20 problems",
        f"{ours / usual:.1f}× the time: {ours * 1e3:.0f} ms against {usual * 1e3:.0f} ms",
        "3×",
        ours <= 3 * usual,
    )


def precoders(table: DistortionTable) -> Iterator[Row]:
    cases = problems(table, 4, 200)
    zf_wf, rzf, wmmse = (
        np.array([case.weights @ np.log1p(solve(case, method).sinrs) for case in cases])
        for method in ("zf_wf", "rzf", "wmmse")
    )
    gains = wmmse / np.maximum(zf_wf, rzf) - 1
    yield (
        "`wmmse`'s weighted sum rate over the better of `zf_wf` and `rzf`, 4 × 4, 200 problems",
        f"{gains.mean():+.1%} on average, {gains.min():+.2%} at least",
        "2%, 0%",
        bool(gains.mean() >= 0.02 and gains.min() >= 0),
    )


def rounding(_table: DistortionTable) -> Iterator[Row]:
    points = [Scenario(power_w=power, curves="logistic") for power in range(1, 16)]
    optima = [run_point(replace(point, solver="global")) for point in points]
    for rule in "down", "best":
        solver = {"method": "jrpb", "rounding": rule}
        above = excess([run_point(replace(point, solver=solver)) for point in points], optima)
        yield (
            f"`jrpb` with `rounding={rule}`, on `cub50` from 1 to 15 W",
            f"{above.mean():.3%} above the optimum, {above.max():.3%} at worst",
            "1.5%" * (rule == "best"),
            bool(above.mean() <= 0.015) if rule == "best" else None,
        )


def distances(table: DistortionTable) -> Iterator[Row]:
    for users, antennas in (2, 2), (3, 3), (4, 4), (4, 2), (6, 6):
        cases = problems(table, users, 40, antennas)
        optima = [solve(case, "global") for case in cases]
        require_proofs(optima, 1e-4, [])
        for method, count in ("fast", 40), ("zf_wf", 40), ("jrpb", 40 // users):
            if method == "zf_wf" and antennas < users:
                continue
            plans, seconds = timed(partial(solve, method=method), cases[:count])
            above = excess(plans, optima[:count])
            judged = method == "fast" and users <= 4
            yield (
                f"`{method}`, {users} users × {antennas} antennas, {count} problems",
                f"{above.mean():.2%} above the optimum, {above.max():.2%} at worst; "
                f"{seconds * 1e3:,.0f} ms",
                "0.3%, 2%" if judged else "",
                bool(above.mean() <= 0.003 and above.max() <= 0.02) if judged else None,
            )


def many_users(table: DistortionTable) -> Iterator[Row]:
    for users, count in (8, 6), (16, 3):
        cases = problems(table, users, count)
        references, theirs = timed(solve, cases)
        plans, ours = timed(partial(solve, method="fast"), cases * 10)
        change = excess(plans[:count], references).mean()
        yield (
            f"`fast` beside `jrpb`, {users} users, {count} problems",
            f"distortion {change:+.1%}; {theirs / ours:.0f}×: "
            f"{ours * 1e3:.0f} ms against {theirs:.1f} s",
            "no worse, 100×",
            change <= 0 and theirs / ours >= 100,
        )


def growth(table: DistortionTable) -> Iterator[Row]:
    for users in 16, 32, 64, 128, 256:
        cases = problems(table, users, 2)
        _, seconds = timed(partial(solve, method="fast"), cases)
        memory = peak_mb(partial(solve, cases[0], "fast"))
        yield (
            f"`fast`, {users} users × {users} antennas",
            f"{seconds * 1e3:,.0f} ms, {memory:.0f} MB",
            "seconds" if users == 64 else "",
            seconds < 10 if users == 64 else None,
        )


def main() -> None:
    every = proofs, draws, real_link, precoders, rounding, distances, many_users, growth
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--table", default=MADE_UP_TABLE, help="default: the tests' made-up table")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    table = load_table(arguments.table)
    # No solver is charged for loading its libraries.
    solve(problems(table, 2, 1)[0], "jrpb")

    print("| what | measured | target | met |\n|---|---|---|---|")
    for name in arguments.only:
        for *cells, met in parts[name](table):
            verdict = "" if met is None else "yes" if met else "no"
            print(f"| {' | '.join(cells)} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
