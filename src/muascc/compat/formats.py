"""What files of earlier versions leave unsaid, filled in as they are read."""

from collections.abc import Mapping
from typing import Any

from muascc.tasks.metrics import in_order, score_columns, usual_metric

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
    metrics = [usual_metric(task, result.metric, is_ms_ssim) for task in tasks]
    columns = score_columns(tasks, metrics)
    firsts = map(tasks.index, in_order(tasks))
    pairs = zip(metrics, result.expected_user_distortions, strict=True)
    return {
        "table_files": [result.table_file] if result.table_file else [],
        "metrics": {columns[user]: metrics[user].label for user in firsts},
        "user_metrics": columns,
        "user_scores": [metric.score(distortion) for metric, distortion in pairs],
    }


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
