"""Whether two results can be compared: they must rest on the same images, metric and classifier."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from itertools import combinations

from muascc.distortion.analog import AnalogTable
from muascc.distortion.table import DistortionTable

_CAUSES = {
    "images": "were measured on other images",
    "metric": "have other metrics",
    "classifier": "were measured with another classifier",
}


def measured_on(table: DistortionTable | AnalogTable, tasks: Sequence[str]) -> dict[str, str]:
    """What bears on these tasks, as far as the table records it.

    A classifier counts by its settings, since its weights differ a little between processors.
    """
    data, config = (_section(table, key) for key in ("data", "config"))
    found = {}
    if "fingerprint" in data:
        found["images"] = (
            f"{data.get('name')} {data['fingerprint'][:8]} at {data.get('image_size')}"
        )
    if "data" in tasks:
        found["metric"] = "MS-SSIM" if table.is_ms_ssim else (table.metric or "unnamed").lower()
    if "semantic" in tasks and isinstance(settings := config.get("classifier"), Mapping):
        recipe = json.dumps([settings, config.get("seed")], sort_keys=True).encode()
        found["classifier"] = f"{settings.get('name')} {hashlib.sha256(recipe).hexdigest()[:8]}"
    return found


def why_unlike(grounds: Sequence[Mapping[str, str] | None]) -> str | None:
    """How any two of them differ, as "their tables …"; None if none is known to."""
    distinct = {json.dumps(each, sort_keys=True): each or {} for each in grounds}
    for first, second in combinations(distinct.values(), 2):
        for key, cause in _CAUSES.items():
            if key in first and key in second and first[key] != second[key]:
                return f"their tables {cause} ({first[key]}, and {second[key]})"
    return None


def _section(table: DistortionTable | AnalogTable, key: str) -> Mapping:
    section = table.provenance.get(key)
    return section if isinstance(section, Mapping) else {}
