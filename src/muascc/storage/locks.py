"""Locks between jobs, on file systems with `flock` and without."""

import errno
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)

log = logging.getLogger(__name__)


def file_lock(path: Path) -> BaseFileLock:
    """A lock that ends with its process. Without `flock`, it is a file, which a kill leaves."""
    if _has_flock(path):
        return FileLock(path)
    _say_once()
    return SoftFileLock(path.with_name(f"{path.name}.held"))


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Wait until no other job holds `folder`."""
    lock = file_lock(folder / ".muascc-lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.warning("waiting for another command to finish writing into %s", folder)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _has_flock(path: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    path.parent.mkdir(parents=True, exist_ok=True)
    # Another file is tried, so that a lock which another job holds is never touched.
    with path.with_name(f"{path.name}.test").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _UNSUPPORTED
        finally:
            Path(file.name).unlink(missing_ok=True)
    return True


@cache
def _say_once() -> None:
    log.warning(
        "this file system has no flock, so jobs mark their work with files named *.held. If one "
        "waits for a job that was killed, delete those files"
    )
