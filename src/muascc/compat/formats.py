"""What files of earlier versions leave unsaid, filled in as they are read."""

import re
from collections.abc import Mapping
from typing import Any

from muascc.tasks.metrics import POOLED_PSNR, in_order, pooled_columns, usual_metric

# What a result or a plan of version 1 lacks.
SINCE_VERSION_2: dict[str, Any] = {"modes": None, "packet_error_rates": None, "unmet": []}


def rung_with_codec(rung: Mapping[str, Any], provenance: Mapping[str, Any]) -> Mapping[str, Any]:
    """Version 1 knew HEVC by a `form` in a rung's details, and the hyperprior by its weights."""
    details = rung.get("details") or {}
    weights = details.get("weights", {})
    if "form" in details and "mean_image" in provenance:
        budget = details["form"] == "budget"
        arguments = {} if budget else {"crf": details["crf"]}
        codec = {"kind": "hevc", "receiver": "lose", "budget": budget, "arguments": arguments}
        weights = {**weights, "mean_image": provenance["mean_image"]}
        return {**rung, "codec": codec, "details": {**details, "weights": weights}}
    if "codec" in weights:
        return {**rung, "codec": {"kind": "hyperprior", "receiver": "read_on"}}
    return rung


def result_metrics(result: Any) -> dict[str, Any]:
    """The fields that a result lacks before version 3, from those that it has."""
    tasks, is_ms_ssim = result.tasks, "ms_ssim" in result.scores
    metrics = [usual_metric(task, result.metric, is_ms_ssim).pooled for task in tasks]
    columns = pooled_columns(tasks, metrics)
    firsts = map(tasks.index, in_order(tasks))
    pairs = zip(metrics, result.expected_user_distortions, strict=True)
    return {
        "table_files": [result.table_file] if result.table_file else [],
        "metrics": {columns[user]: metrics[user].label for user in firsts},
        "user_metrics": columns,
        "user_scores": [metric.score(distortion) for metric, distortion in pairs],
    }


def result_with_pooled_psnr(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Before version 4, the PSNR of an mse user's mean squared error was stored as `psnr_db`."""
    old_columns = stored.get("user_metrics")
    if not old_columns:
        old_columns = ["psnr_db" if task == "mse" else task for task in stored["tasks"]]
    pooled = {
        old: f"pooled_{old}" for old in old_columns if re.fullmatch(r"psnr_db(_user\d+)?", old)
    }

    def renamed(by_column: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
        return {names.get(column, column): value for column, value in by_column.items()}

    result = dict(stored)
    result["scores"] = renamed(stored["scores"], pooled)
    if stored.get("metrics"):
        labels = dict.fromkeys(pooled, POOLED_PSNR.label)
        result["metrics"] = renamed(stored["metrics"] | labels, pooled)
        result["user_metrics"] = [pooled.get(column, column) for column in old_columns]
    if stored.get("simulation") and "users" in stored["simulation"]:
        users = []
        for user, column in zip(stored["simulation"]["users"], old_columns, strict=False):
            # Beside MS-SSIM, `psnr_db` was the mean of the decibels already.
            if column in pooled:
                names = {column: pooled[column]}
                user = renamed(user, names) | {"scores": renamed(user.get("scores", {}), names)}
            users.append(user)
        result["simulation"] = stored["simulation"] | {"users": users}
    return result


def data_metric_name(result: Any) -> str:
    """`Result.data_metric`."""
    if "data" not in result.tasks:
        return result.metric or "distortion"
    return result.metrics[result.user_metrics[result.tasks.index("data")]].name


def simulation_scores(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Before version 3 all users had the same images, and a distortion was 1 − the score."""
    scores = (user.get("ms_ssim", user.get("accuracy")) for user in stored["users"])
    return {
        "objective": "sum",
        "user_distortions": [own and [1 - score for score in own] for own in scores],
        **stored,
        "user_names": [stored["names"]] * len(stored["users"]),
    }
