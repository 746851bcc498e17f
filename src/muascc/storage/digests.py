"""Hashes of files, and the keys that identify runs."""

import hashlib
import json
import time
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path

from muascc.errors import InputError

# A file may change again within one tick of a coarse clock, so a young one is always read.
_SETTLED_NS = 2 * 10**9


def run_key(*parts: object) -> str:
    """A hash of plain JSON values. Stored trainings are found by it, so it must not change."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def score_key(*parts: object) -> str:
    """The key of scores, which are made again by each version of the package."""
    return run_key(_package_version(), *parts)


@cache
def _package_version() -> str:
    return version("muascc")


def file_digest(path: Path) -> str:
    """SHA-256, in hexadecimal. A process reads a file again only if it has changed."""
    try:
        status = path.stat()
        settled = time.time_ns() - status.st_ctime_ns > _SETTLED_NS
        stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if settled:
            return _read(path, stamp)
        return _read.__wrapped__(path, stamp)
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; replace it or take it out"
        ) from error


@lru_cache(maxsize=2**16)
def _read(path: Path, _stamp: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
