"""A simulated sweep of two schemes, task by task and paired, and each against its prediction.

    python -m benchmarks.tasks.over_the_link runs/tasks

That is the folder of `SWEEP`. It writes tasks_over_the_link.csv and tasks_prediction.csv.
"""

import sys

from benchmarks.link.agreement import miss
from benchmarks.results_file import write_result
from muascc import read_sweep
from muascc.evaluation.simulation import compare

SWEEP = (
    "muascc-evaluate -m experiment=three_tasks scheme=ascc,hevc_features "
    "'table=[birds,birds,birds,pets]' 'tasks=[data,picture_class,semantic,segmentation]' "
    "channel.draws=1 simulation=symbols simulation.images=120 "
    "'simulation.data.root=[CUB_200_2011,CUB_200_2011,CUB_200_2011,oxford-iiit-pet]' "
    "out_dir=runs/tasks"
)
COMMANDS = [SWEEP, "python -m benchmarks.tasks.over_the_link runs/tasks"]


def paired(ours, hevc):
    result = ours.result
    changes = compare(ours.folder, hevc.folder).users
    row = {"power (dBW)": ours.overrides["power_dbw"]}
    users = zip(result.tasks, result.user_metrics, result.simulation.users, changes, strict=True)
    for task, column, user, change in users:
        lead = change[column].difference
        row[task] = f"{user.scores[column].mean:.3f}"
        row[f"{task} lead"] = f"{lead.mean:.3f}"
        row[f"{task} error"] = f"{lead.standard_error:.3f}"
    return row


def against_prediction(ours, hevc):
    row = {"power (dBW)": ours.overrides["power_dbw"]}
    for name, point in (("ours", ours), ("HEVC", hevc)):
        distortion = point.result.simulation.distortion
        row[f"{name} predicted"] = f"{distortion.predicted['measured']:.4f}"
        row[f"{name} simulated"] = f"{distortion.mean:.4f}"
        row[f"{name} z"] = f"{miss(distortion):.1f}"
    return row


if __name__ == "__main__":
    points = read_sweep(sys.argv[1]).points
    our_points = [point for point in points if point.overrides["scheme"] == "ascc"]
    hevc_points = [point for point in points if point.overrides["scheme"] != "ascc"]
    pairs = list(zip(our_points, hevc_points, strict=True))
    about = (
        "Four scheduled users on two antennas and one Rayleigh draw, each sent 120 held-out images "
        "over NR. A lead is ours over HEVC, paired, with its standard error; the semantic user "
        "gets the same features under both. An unserved user scores as for a lost image. HEVC's "
        "rungs begin at 2,400 bits and ours at 600, which adds to the leads at low power."
    )
    write_result("tasks_over_the_link", [paired(*pair) for pair in pairs], about, COMMANDS)
    about = (
        "Predicted and simulated weighted distortion of those four users. z is the miss in "
        "standard errors, with those of the table."
    )
    write_result("tasks_prediction", [against_prediction(*pair) for pair in pairs], about, COMMANDS)
