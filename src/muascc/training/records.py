"""Training's own JSON files, which carry a version and a checksum."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from muascc import atomic
from muascc.errors import StorageError

FORMAT_VERSION = 1


def write_record(path: Path, content: Mapping[str, Any]) -> None:
    """Store plain `content`."""
    record = {"format_version": FORMAT_VERSION, **json.loads(json.dumps(content))}
    atomic.write_json(path, record | {"checksum": _checksum(record)})


def read_record(path: Path) -> dict[str, Any]:
    """What `write_record` stored, or an error that names the damaged file."""
    damaged = StorageError(f"{path} is damaged; restore it, or delete it to make it again")
    try:
        record = json.loads(path.read_bytes())
        version, checksum = record["format_version"], record.pop("checksum", None)
        if version > FORMAT_VERSION:
            raise StorageError(f"{path} has format version {version}; upgrade muascc to read it")
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from error
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
        raise damaged from error
    if checksum != _checksum(record):
        raise damaged
    del record["format_version"]
    return record


def _checksum(record: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()[:16]
