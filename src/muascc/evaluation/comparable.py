"""Whether two results can be compared: they must rest on the same images, metric and classifier."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from itertools import combinations

from muascc.allocation.problem import Problem
from muascc.distortion.table import Table
from muascc.tasks.metrics import ACCURACY, IOU

_CAUSES = {
    "images": "were measured on other images",
    "metric": "have other metrics",
    "classifier": "were measured with another classifier",
}


def measured_on(problem: Problem) -> dict[str, str]:
    """What bears on each task, as far as its users' tables record it."""
    found: dict[str, set[str]] = {}
    for table, task in zip(problem.tables, problem.tasks, strict=True):
        for key, value in _grounds(table, task).items():
            found.setdefault(f"{key} of {task}", set()).add(value)
    return {key: " and ".join(sorted(values)) for key, values in found.items()}


def why_unlike(grounds: Sequence[Mapping[str, str] | None]) -> str | None:
    """How any two of them differ, as "their tables …"; None if none is known to."""
    distinct = {json.dumps(each, sort_keys=True): each or {} for each in grounds}
    for first, second in combinations(distinct.values(), 2):
        for key in (key for key in first if first[key] != second.get(key, first[key])):
            cause = _CAUSES[key.partition(" ")[0]]
            return f"their tables {cause} ({first[key]}, and {second[key]})"
        ours, theirs = (
            {each[k] for k in each if k.startswith("metric")} for each in (first, second)
        )
        if ours - theirs and theirs - ours:
            return (
                f"their users have other metrics ({min(ours - theirs)}, and {min(theirs - ours)})"
            )
    return None


def _grounds(table: Table, task: str) -> dict[str, str]:
    """A classifier counts by its settings, since its weights differ a little between processors."""
    images, config = (
        _section(table, "data") or _section(table, "pictures"),
        _section(table, "config"),
    )
    metric, found = table.metric_of(task), {}
    if "fingerprint" in images:
        name, size = images.get("name", "pictures"), images.get("image_size", "their own size")
        found["images"] = f"{name} {images['fingerprint'][:8]} at {size}"
    found["metric"] = metric.name.lower()
    if metric in (ACCURACY, IOU) and "backbone" in config:
        found["classifier"] = f"a head on {config['backbone']}"
    elif metric == ACCURACY and isinstance(settings := config.get("classifier"), Mapping):
        recipe = json.dumps([settings, config.get("seed")], sort_keys=True).encode()
        found["classifier"] = f"{settings.get('name')} {hashlib.sha256(recipe).hexdigest()[:8]}"
    return found


def _section(table: Table, key: str) -> Mapping:
    section = table.provenance.get(key)
    return section if isinstance(section, Mapping) else {}
