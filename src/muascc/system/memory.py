"""Refusing work that does not fit in memory, before it starts."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import psutil

from muascc.errors import InputError

# Coding, decoding and scoring one picture take about 320 bytes a pixel, most of them for MS-SSIM.
PICTURE_BYTES_PER_PIXEL = 400
# Any machine that runs muascc has so much to spare, and small work is not slowed by asking.
_NEGLIGIBLE_BYTES = 2**26
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def available_bytes() -> int:
    """What this process can still take, within the limits of its job or container."""
    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        address_space, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            room.append(address_space - used.vms)
        room += [limit - used.rss for limit in _cgroup_limits()]
    return max(min(room), 0)


@lru_cache(maxsize=64)
def check_memory(needed_bytes: float, work: str, mend: str) -> None:
    """Refuse `work` unless it fits.

    Work that has passed is not checked again, since by then it may hold that memory itself.
    """
    if needed_bytes > _NEGLIGIBLE_BYTES and needed_bytes > available_bytes():
        raise InputError(
            f"{work} needs about {needed_bytes / 1e9:.1f} GB of memory, and "
            f"{available_bytes() / 1e9:.1f} GB are free; {mend}"
        )


@contextmanager
def out_of_memory_refused(work: str, mend: str) -> Iterator[None]:
    """Turn a failed allocation into one line, since a user-defined model's needs are unknown."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        # PyTorch reports a failed allocation as a RuntimeError.
        is_torchs = re.search("allocate memory|out of memory|bad_alloc", str(error))
        if isinstance(error, MemoryError) or is_torchs:
            raise InputError(f"{work} ran out of memory; {mend}") from error
        raise


def _cgroup_limits() -> Iterator[int]:
    """The memory limits of this process's cgroup and its parents, as SLURM and Docker set them."""
    if not _OWN_CGROUPS.is_file():
        return
    for line in _OWN_CGROUPS.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        # Version 2 of cgroups names no controller.
        file_name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            file = _CGROUP_ROOT / controllers / folder / file_name
            if file.is_file() and file.read_text().strip() != "max":
                yield int(file.read_text())
