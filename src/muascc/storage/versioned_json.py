"""JSON files that carry a format_version."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from muascc.errors import InputError, StorageError
from muascc.storage import atomic

_RECORD_VERSION = 1


def write_versioned_json(path: Path, version: int, content: Mapping[str, Any]) -> None:
    """Replace `path` atomically. NaN and infinity are refused."""
    document = {"format_version": version, **content}
    # The content may bring the version of a part of itself, as a result does of its plan.
    document["format_version"] = version
    atomic.write_text(path, _compact(document) + "\n")


def read_versioned_json(path: Path, newest: int) -> dict[str, Any]:
    """A JSON object whose format_version is at most `newest`."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    except (ValueError, RecursionError) as error:
        raise StorageError(
            f"{path} is damaged, as it is not valid JSON ({error}); "
            "restore it, or remove it and make it again"
        ) from error
    version = document.get("format_version") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise StorageError(f"{path} has no valid format_version; give a file that muascc wrote")
    if version > newest:
        raise StorageError(
            f"{path} has format_version {version}, and this release reads up to {newest}; "
            "upgrade muascc"
        )
    return document


def _compact(value: Any, indent: str = "") -> str:
    """Strict, indented JSON in which a container of scalars takes one line."""
    inner = indent + " "
    if isinstance(value, dict) and any(map(_is_container, value.values())):
        lines = [f"{json.dumps(str(k))}: {_compact(v, inner)}" for k, v in value.items()]
        opening, closing = "{}"
    elif isinstance(value, list | tuple) and any(map(_is_container, value)):
        lines = [_compact(item, inner) for item in value]
        opening, closing = "[]"
    else:
        return json.dumps(value, allow_nan=False)
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"


def _is_container(value: object) -> bool:
    return isinstance(value, dict | list | tuple)


def write_record(path: Path, content: Mapping[str, Any]) -> None:
    """Store plain `content` of work in progress, with a checksum."""
    record = {"format_version": _RECORD_VERSION, **json.loads(json.dumps(content))}
    write_versioned_json(path, _RECORD_VERSION, record | {"checksum": _checksum(record)})


def read_record(path: Path) -> dict[str, Any]:
    """What `write_record` stored, or an error that names the damaged file."""
    record = read_versioned_json(path, _RECORD_VERSION)
    if record.pop("checksum", None) != _checksum(record):
        raise StorageError(f"{path} is damaged; restore it, or delete it to make it again")
    del record["format_version"]
    return record


def _checksum(record: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()[:16]
