"""The metrics that a spreadsheet's rows name. Its numbers are always distortions."""

import re
from collections.abc import Mapping
from typing import Any

from muascc.tasks.metrics import ACCURACY, PSNR, Metric, names_ms_ssim, usual_metric

# Each task's cell in the column `metric`.
Named = Mapping[str, str | None]
# How far past 1 the sum of two rounded parameters may lie.
ROUNDING = 0.02


def fewest_bits(task: str) -> int:
    """No picture fits in fewer bits than an uncoded pixel has. A class may fit in one."""
    return 24 if task in ("data", "mse") else 0


def sheet_metric(task: str, named: Named) -> Metric | None:
    """None for the data task, of which a table keeps only the name."""
    name = named[task]
    if task == "data":
        return None
    # A metric that was filled down the whole column is the pictures', and not the classes'.
    if name is None or (task == "semantic" and name == named.get("data")):
        return usual_metric(task)
    if re.search("error|accuracy" if task == "semantic" else "^accuracy$", name, re.IGNORECASE):
        return ACCURACY
    if re.fullmatch(r"mse|mean.squared?.error|psnr\W*(db\W*)?", name, re.IGNORECASE):
        return PSNR
    if names_ms_ssim(name):
        return usual_metric("data", name)
    found = re.fullmatch(r"1\s*[-−–]\s*(\S.*)", name)
    return Metric(found[1], higher_is_better=True) if found else Metric(name)


def sheet_metrics(named: Named, highest: Mapping[str, float]) -> tuple[dict[str, Any], list[str]]:
    """A table's `metric`, `is_ms_ssim` and `metrics`, and what was assumed in reading them.

    Args:
        highest: each task's largest distortion.
    """
    name, remarks = named.get("data"), []
    is_ms_ssim = names_ms_ssim(name or "MS-SSIM")
    if is_ms_ssim and highest.get("data", 0) > 1 + ROUNDING:
        name, is_ms_ssim = None, False
        remarks.append(
            f"the data distortion reaches {highest['data']:.3g}, so it is read as a metric of your "
            "own and not as 1 − MS-SSIM; if it is in percent, give fractions"
        )
    elif name is None and "data" in named:
        remarks.append("1 − MS-SSIM is assumed, as no column metric names another")
    if name is not None and name == named.get("semantic"):
        remarks.append(f"the semantic rows are read as classification error rates, not as {name}")
    metrics = {}
    for task in named:
        metric = sheet_metric(task, named)
        if metric is not None and metric != usual_metric(task):
            metrics[task] = metric
        if metric is not None and not metric.higher_is_better:
            remarks.append(
                f"the {task} rows are read as {metric.name}, of which less is better; if they are "
                "1 − a score, name that in the column metric, as in 1 - IoU"
            )
    return {"metric": name, "is_ms_ssim": is_ms_ssim, "metrics": metrics}, remarks
