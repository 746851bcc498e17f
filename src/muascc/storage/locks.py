"""Locks between jobs, on file systems with `flock` and without."""

import errno
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from filelock import BaseFileLock

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
_LOCAL = ("ext4", "xfs", "btrfs", "zfs", "tmpfs", "overlay")

log = logging.getLogger(__name__)


def file_lock(path: Path) -> "BaseFileLock":
    """A lock that ends with its process. Without `flock`, it is a file, which a kill leaves."""
    # Slow to import, and a plan in a local folder never needs it.
    from filelock import FileLock, SoftFileLock

    if _has_flock(path):
        return FileLock(path)
    _say_once()
    return SoftFileLock(path.with_name(f"{path.name}.held"))


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Wait until no other job holds `folder`. Where it can be locked itself, no file is left."""
    waiting = "waiting for another command to finish writing into %s"
    with ExitStack() as stack:
        try:
            import fcntl

            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                log.warning(waiting, folder)
                fcntl.flock(handle, fcntl.LOCK_EX)
            # A forked child shares the handle, and must not keep the lock.
            stack.callback(fcntl.flock, handle, fcntl.LOCK_UN)
            is_held = not _is_shared(folder)
        except (ImportError, OSError):
            is_held = False
        if not is_held:
            lock = file_lock(folder / ".muascc-lock")
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except TimeoutError:
                log.warning(waiting, folder)
                stack.enter_context(lock.acquire())
        yield


def _is_shared(folder: Path) -> bool:
    """Whether other machines may see it. On NFS they would not see a lock on a folder."""
    mounts = [line.split()[1:3] for line in Path("/proc/mounts").read_text().splitlines()]
    holding = [each for each in mounts if folder.resolve().is_relative_to(each[0])]
    return not holding or max(reversed(holding), key=lambda each: len(each[0]))[1] not in _LOCAL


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
