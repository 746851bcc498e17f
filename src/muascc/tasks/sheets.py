"""The metrics that a spreadsheet's rows name. Its numbers are always distortions."""

import re
from collections.abc import Mapping
from typing import Any

from muascc.tasks.metrics import ACCURACY, PSNR, Metric, names_ms_ssim, usual_metric

# Each task's cell in the column `metric`.
Named = Mapping[str, str | None]
# How far past 1 the sum of two rounded parameters may lie.
ROUNDING = 0.02
_CLASS_ERROR = re.compile(
    r"(1\s*-\s*)?(classification.|top.?\d.)?(accuracy|error(.rate)?)", re.IGNORECASE
)
_SQUARED_ERROR = re.compile(r"mse|mean.squared?.error|psnr\W*(db\W*)?", re.IGNORECASE)


def fewest_bits(task: str) -> int:
    """No image fits in fewer bits than an uncoded pixel has. A class may fit in one."""
    return 24 if task in ("data", "mse") else 0


def sheet_metric(task: str, named: Named) -> Metric | None:
    """None for the data task, of which a table keeps only the name."""
    name = named[task]
    if task == "data":
        return None
    if name is None or _is_filled_down(task, named):
        return usual_metric(task)
    if name.lower() == "accuracy" or (task == "semantic" and _CLASS_ERROR.fullmatch(name)):
        return ACCURACY
    if _SQUARED_ERROR.fullmatch(name):
        return PSNR
    if names_ms_ssim(name):
        return usual_metric("data", name)
    score = re.fullmatch(r"1\s*-\s*(\S.*)", name)
    return Metric(score[1], higher_is_better=True) if score else Metric(name)


def sheet_metrics(named: Named) -> tuple[dict[str, Any], list[str]]:
    """A table's `metric`, `is_ms_ssim` and `metrics`, and remarks on how they were read."""
    data_metric = named.get("data")
    remarks = []
    if data_metric is None and "data" in named:
        remarks.append("1 − MS-SSIM is assumed, as no column metric names another")
    metrics = {}
    for task in named:
        metric = sheet_metric(task, named)
        if metric is None:
            continue
        if metric != usual_metric(task):
            metrics[task] = metric
        if _is_filled_down(task, named):
            remarks.append(f"the {task} rows are read as error rates, not as {data_metric}")
        if not metric.higher_is_better:
            remarks.append(
                f"the {task} rows are read as {metric.name}, of which less is better; if they are "
                "1 − a score, name that in the column metric, as in 1 - IoU"
            )
    is_ms_ssim = names_ms_ssim(data_metric or "MS-SSIM")
    return {"metric": data_metric, "is_ms_ssim": is_ms_ssim, "metrics": metrics}, remarks


def _is_filled_down(task: str, named: Named) -> bool:
    """Whether the rows of classes repeat the images' MS-SSIM, as early reports' rungs.csv do."""
    name = named[task] or ""
    return task == "semantic" and name == named.get("data") and names_ms_ssim(name)
