"""The tables birds and pets on a clean link: on the held-out images, and beside HEVC.

python -m benchmarks.tasks.clean_link CUB_200_2011 oxford-iiit-pet
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.printing import print_table
from muascc import Problem, load_table, solve
from muascc.evaluation.simulation import SimulationSettings, simulate

TASKS = [("birds", "data"), ("birds", "mse"), ("birds", "picture_class"), ("pets", "segmentation")]
BITS = (3000, 6000, 12_000, 32_000)


def at_equal_bits(name, task):
    row = [f"`{task}`"]
    for bits in BITS:
        for table in (load_table(name), load_table(f"{name}/hevc-strong")):
            points = np.log([(r.source_bits, r.clean_distortion) for r in table.ladder(task)]).T
            metric = table.metric_of(task)
            score = metric.score(np.exp(np.interp(np.log(bits), *points)))
            row.append(metric.label.text(score) if metric.axis != "linear" else f"{score:.3g}")
    return row


def held_out(name, task, bits, root):
    table = load_table(name)
    (rung,) = (each for each in table.ladder(task) if each.source_bits == bits)
    problem = Problem(replace(table, ladders={task: (rung,)}), [task], [[30]], [1], 1, 7000, 256)
    settings = SimulationSettings(mode="bits", data={"root": root})
    found = simulate(problem, solve(problem, "rzf"), settings).distortion
    scores = rung.clean_distortion, rung.raw.distortion[0], found.mean
    return (
        f"`{task}`",
        f"{bits:,}",
        *(f"{1 - each:.3f}" for each in scores),
        f"{found.standard_error:.3f}",
    )


if __name__ == "__main__":
    cub, pets = sys.argv[1:]
    cases = [("birds", "semantic", 96, cub), ("birds", "semantic", 600, cub)]
    cases += [("birds", "picture_class", 12_000, cub), ("pets", "segmentation", 6000, pets)]
    head = ["task", "bits", "in the table", "raw", "held out", "its standard error"]
    print_table(head, (held_out(*case) for case in cases))
    head = [each for bits in BITS for each in (f"{bits:,} bits", "HEVC")]
    print_table(["task", *head], (at_equal_bits(*each) for each in TASKS))
