"""Training's own JSON files, which carry a version and a checksum."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from muascc.errors import StorageError
from muascc.storage.versioned_json import read_versioned_json, write_versioned_json

FORMAT_VERSION = 1


def write_record(path: Path, content: Mapping[str, Any]) -> None:
    """Store plain `content`."""
    record = {"format_version": FORMAT_VERSION, **json.loads(json.dumps(content))}
    write_versioned_json(path, FORMAT_VERSION, record | {"checksum": _checksum(record)})


def read_record(path: Path) -> dict[str, Any]:
    """What `write_record` stored, or an error that names the damaged file."""
    record = read_versioned_json(path, FORMAT_VERSION)
    if record.pop("checksum", None) != _checksum(record):
        raise StorageError(f"{path} is damaged; restore it, or delete it to make it again")
    del record["format_version"]
    return record


def _checksum(record: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()[:16]
