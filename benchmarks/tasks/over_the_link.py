"""A simulated sweep of two schemes, task by task and paired, and each against its prediction.

    python -m benchmarks.tasks.over_the_link runs/tasks

results/README.md has the sweep.
"""

import sys

from benchmarks.link.agreement import miss
from benchmarks.printing import print_table
from muascc import read_sweep
from muascc.evaluation.simulation import compare


def paired(ours, theirs):
    changes, row = compare(ours.folder, theirs.folder), [ours.overrides["power_dbw"]]
    for column, user, change in zip(
        ours.result.user_metrics, ours.result.simulation.users, changes.users, strict=True
    ):
        found = change[column].difference
        row += [
            f"{user.scores[column].mean:.3f}",
            f"{found.mean:+.3f} ± {found.standard_error:.3f}",
        ]
    return row


def foreseen(*points):
    row = [points[0].overrides["power_dbw"]]
    for found in (point.result.simulation.distortion for point in points):
        row += [f"{found.predicted['measured']:.4f}", f"{found.mean:.4f}", f"{miss(found):+.1f}"]
    return row


if __name__ == "__main__":
    points = read_sweep(sys.argv[1]).points
    pairs = list(
        zip(
            *(
                [p for p in points if (p.overrides["scheme"] == "ascc") == is_ours]
                for is_ours in (True, False)
            ),
            strict=True,
        )
    )
    head = [each for task in points[0].result.tasks for each in (f"`{task}`", "lead")]
    print_table(["dBW", *head], (paired(*pair) for pair in pairs))
    head = ["dBW", "ours, predicted", "simulated", "z", "HEVC, predicted", "simulated", "z"]
    print_table(head, (foreseen(*pair) for pair in pairs))
