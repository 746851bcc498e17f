"""Plans for an estimated channel, on true channels that nothing in planning has seen.

python -m benchmarks.link.channel_error
"""

from dataclasses import replace

import numpy as np

from benchmarks.printing import print_table
from muascc import Problem, load_table, rescore, solve
from muascc.distortion import load_analog_table
from muascc.radio.beamforming import downlink_sinr
from muascc.radio.channels import paper_channel, rayleigh_channels

VARIANCES, DRAWS = (0.001, 0.01, 0.03, 0.1), 200_000


def on_true_channels(problem, plan):
    """On the ideal link, where an option is a rung."""
    errors = np.sqrt(problem.channel_error) * rayleigh_channels(2, 2, DRAWS, seed=99)
    sinrs = downlink_sinr(problem.channels + errors, plan.beams, plan.powers)
    numbers = [m.numbers[rung] for m, rung in zip(problem.options.menus, plan.rungs, strict=True)]
    return problem.total(problem.options.distortions(np.array(numbers), sinrs).mean(axis=0))


def column(known, variance):
    problem = replace(known, channel_error=variance)
    plan = solve(problem, "global")
    return [
        rescore(solve(known, "global"), problem, "measured").distortion,
        plan.distortion,
        on_true_channels(problem, plan),
        solve(replace(problem, link="nr"), "global").distortion,
        solve(replace(problem, table=load_analog_table("cub50/djscc")), "global").distortion,
    ]


if __name__ == "__main__":
    posed = ["data", "semantic"], paper_channel()[0], [0.8, 0.2], 3, 0.0356 * 3 * 256**2, 256
    known = Problem(load_table("cub50"), *posed, curves="measured")
    names = [
        "a plan that ignores the error",
        "a plan made for it",
        "the same, on new true channels",
    ]
    names += ["a plan made for it, on NR", "DJSCC, under `global`"]
    rows = zip(names, *([f"{x:.4f}" for x in column(known, v)] for v in VARIANCES), strict=True)
    print_table(["`channel_error`", *map(str, VARIANCES)], rows)
