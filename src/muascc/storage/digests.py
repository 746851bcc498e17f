"""Hashes of files, which a process works out again only for a file that has changed."""

import hashlib
import time
from functools import lru_cache
from pathlib import Path

from muascc.errors import InputError

# A file may change again within one tick of a coarse clock, so a young one is always read.
_SETTLED_NS = 2 * 10**9


def file_digest(path: Path) -> str:
    """SHA-256, in hexadecimal."""
    try:
        status = path.stat()
        settled = time.time_ns() - status.st_ctime_ns > _SETTLED_NS
        version = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return (_read if settled else _read.__wrapped__)(path, version)
    except OSError as error:
        raise InputError(
            f"cannot read {path}: {error.strerror}; replace it or take it out"
        ) from error


@lru_cache(maxsize=2**16)
def _read(path: Path, _version: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
