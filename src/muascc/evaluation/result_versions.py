"""Bringing a result.json of an earlier version up to date, as it is read."""

import re
from collections.abc import Mapping
from typing import Any

from muascc.allocation.plan import FORMAT_VERSION
from muascc.tasks.metrics import POOLED_PSNR, in_order, pooled_columns, usual_metric


def migrated(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The document in today's format."""
    result = dict(stored)
    version = result.get("format_version", FORMAT_VERSION)
    if version < 2:
        result = {"modes": None, "packet_error_rates": None, "unmet": []} | result
    if version < 4:
        result = _with_pooled_psnr(result)
        result = _without_power_in_outage(result)
    if not result.get("metrics"):
        result = _with_metrics(result)
    return result


def _with_metrics(result: dict[str, Any]) -> dict[str, Any]:
    """Before version 3, a result did not name its metrics, since its tasks were all built in."""
    tasks = result["tasks"]
    is_ms_ssim = "ms_ssim" in result["scores"]
    metrics = [usual_metric(task, result["metric"], is_ms_ssim).pooled for task in tasks]
    columns = pooled_columns(tasks, metrics)
    first_users = [tasks.index(task) for task in in_order(tasks)]
    distortions = zip(metrics, result["expected_user_distortions"], strict=True)
    return result | {
        "table_files": [result["table_file"]] if result.get("table_file") else [],
        "metrics": {columns[user]: metrics[user].label for user in first_users},
        "user_metrics": columns,
        "user_scores": [metric.score(distortion) for metric, distortion in distortions],
    }


def _without_power_in_outage(result: dict[str, Any]) -> dict[str, Any]:
    """Before version 4, a point with every draw in outage stored the cap as its least power."""
    scores = result["scores"]
    if result.get("objective") != "power" or scores.get("outage", {}).get("mean") != 1:
        return result
    in_watts = ("objective_value", "lower_bound")
    kept_scores = {name: score for name, score in scores.items() if name not in in_watts}
    return result | dict.fromkeys(in_watts) | {"scores": kept_scores}


def _with_pooled_psnr(stored: dict[str, Any]) -> dict[str, Any]:
    """Before version 4, the PSNR of an mse user's mean squared error was stored as `psnr_db`."""
    old_columns = stored.get("user_metrics")
    if not old_columns:
        old_columns = ["psnr_db" if task == "mse" else task for task in stored["tasks"]]
    pooled = {
        old: f"pooled_{old}" for old in old_columns if re.fullmatch(r"psnr_db(_user\d+)?", old)
    }
    result = dict(stored)
    result["scores"] = _renamed(stored["scores"], pooled)
    if stored.get("metrics"):
        labels = dict.fromkeys(pooled, POOLED_PSNR.label)
        result["metrics"] = _renamed(stored["metrics"] | labels, pooled)
        result["user_metrics"] = [pooled.get(column, column) for column in old_columns]
    if stored.get("simulation") and "users" in stored["simulation"]:
        users = []
        for user, column in zip(stored["simulation"]["users"], old_columns, strict=False):
            # Beside MS-SSIM, `psnr_db` was the mean of the decibels already.
            if column in pooled:
                names = {column: pooled[column]}
                user = _renamed(user, names) | {"scores": _renamed(user.get("scores", {}), names)}
            users.append(user)
        result["simulation"] = stored["simulation"] | {"users": users}
    return result


def _renamed(by_column: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    return {names.get(column, column): value for column, value in by_column.items()}
