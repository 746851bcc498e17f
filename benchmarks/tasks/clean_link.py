"""The tables birds and pets on a clean link: on the held-out images, and beside HEVC.

    python -m benchmarks.tasks.clean_link CUB_200_2011 oxford-iiit-pet

It writes tasks.csv and tasks_against_hevc.csv in results/.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.results_file import write_result
from muascc import Problem, load_table, solve
from muascc.evaluation.simulation import SimulationSettings, simulate

BIRDS = "measure.pictures=CUB_200_2011 'measure.tasks=[data,mse,semantic,picture_class]'"
PETS = "measure.pictures=oxford-iiit-pet 'measure.tasks=[data,segmentation]'"
DJSCC = "'measure.codec={_target_:muascc.models.djscc_ladder,bandwidth_ratios:[0.0356]}'"
COMMANDS = [
    f"muascc-train measure=ladder {BIRDS} out_dir=runs/birds",
    f"muascc-train measure=hevc {BIRDS} out_dir=runs/birds-hevc",
    f"muascc-train measure=djscc {BIRDS} {DJSCC} out_dir=runs/birds-djscc",
    f"muascc-train measure=ladder {PETS} out_dir=runs/pets",
    f"muascc-train measure=hevc {PETS} out_dir=runs/pets",
    "python -m benchmarks.tasks.clean_link CUB_200_2011 oxford-iiit-pet",
]
# Each column's table, task, format and factor.
COLUMNS = {
    "MS-SSIM": ("birds", "data", ".4f", 1),
    "PSNR (dB)": ("birds", "mse", ".1f", 1),
    "accuracy (%)": ("birds", "picture_class", ".1f", 100),
    "IoU": ("pets", "segmentation", ".3f", 1),
}
BITS = (3000, 6000, 12_000, 32_000)


def score_at(table, task, bits):
    """Interpolated between the rungs, in the logarithms."""
    points = np.log([(rung.source_bits, rung.clean_distortion) for rung in table.ladder(task)]).T
    return table.metric_of(task).score(np.exp(np.interp(np.log(bits), *points)))


def beside_hevc():
    for bits in BITS:
        for codec, ending in (("ours", ""), ("HEVC", "/hevc-strong")):
            row = {"bits": bits, "codec": codec}
            for heading, (name, task, form, factor) in COLUMNS.items():
                score = score_at(load_table(name + ending), task, bits)
                row[heading] = format(factor * score, form)
            yield row


def held_out(name, task, bits, root):
    table = load_table(name)
    (rung,) = (rung for rung in table.ladder(task) if rung.source_bits == bits)
    problem = Problem(replace(table, ladders={task: (rung,)}), [task], [[30]], [1], 1, 7000, 256)
    settings = SimulationSettings(mode="bits", data={"root": root})
    simulated = simulate(problem, solve(problem, "rzf"), settings).distortion
    return {
        "task": f"{task}, {table.metric_of(task).name}",
        "bits": bits,
        "in the table": f"{1 - rung.clean_distortion:.3f}",
        "on the fit images": f"{1 - rung.raw.distortion[0]:.3f}",
        "held out": f"{1 - simulated.mean:.3f}",
        "standard error": f"{simulated.standard_error:.3f}",
    }


if __name__ == "__main__":
    cub, pets = sys.argv[1:]
    about = (
        "Our codec beside the strongest HEVC in the tables birds and pets, each with heads of its "
        "own by one recipe."
    )
    write_result("tasks_against_hevc", beside_hevc(), about, COMMANDS)

    cases = [
        ("birds", "semantic", 96, cub),
        ("birds", "semantic", 600, cub),
        ("birds", "data", 600, cub),
        ("birds", "picture_class", 12_000, cub),
        ("pets", "segmentation", 600, pets),
        ("pets", "segmentation", 6000, pets),
    ]
    about = (
        "The tables birds and pets on a clean link, from 695 and 149 fit images, beside the "
        "held-out ones. Measuring the five tables takes about three core-hours."
    )
    write_result("tasks", [held_out(*case) for case in cases], about, COMMANDS)
