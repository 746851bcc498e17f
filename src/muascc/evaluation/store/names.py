"""Folders named after the settings that were changed."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path

_NAME_LENGTH = 60


def folder_name(overrides: Mapping[str, object]) -> str:
    """A readable name, and a digest that tells any two settings apart."""
    if list(overrides) in ([], ["experiment"]):
        return re.sub(r"[^\w.-]+", "-", str(overrides.get("experiment", "default")))
    words = [
        str(overrides[key]) if key == "experiment" else f"{key}-{Path(str(overrides[key])).name}"
        for key in sorted(overrides, key=lambda k: (k != "experiment", k))
    ]
    readable = re.sub(r"[^A-Za-z0-9_.-]+", "-", "_".join(words))[:_NAME_LENGTH].strip("-_.")
    digest = hashlib.sha256(json.dumps(overrides, sort_keys=True).encode()).hexdigest()[:10]
    return f"{readable}_{digest}".lstrip("_")
