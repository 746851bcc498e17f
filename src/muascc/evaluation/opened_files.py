"""The files that a user's code opens while a point runs, whose names only the run shows."""

import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from muascc.evaluation.code_identity import LIBRARIES

_NO_DATA = (".py", ".pyc")
_SYSTEM = ("/proc/", "/sys/", "/dev/")

_watching: list[set[Path]] = []
# Code may read a file once and remember it, so later points of the same code depend on it too.
_read_by: defaultdict[str, set[Path]] = defaultdict(set)


@contextmanager
def files_read(code: str) -> Iterator[set[Path]]:
    """Gathers the files that are read by the user's code, whose hash is `code`."""
    _listen()
    _watching.append(_read_by[code])
    try:
        yield _read_by[code]
    finally:
        _watching.pop()


@cache
def _listen() -> None:
    sys.addaudithook(_note)  # Python lets no hook be taken off again.


def _note(event: str, details: tuple[Any, ...]) -> None:
    if event != "open" or not _watching or details[2] & (os.O_WRONLY | os.O_TRUNC):
        return
    # A file may be given by its number, and the current folder may be gone.
    with suppress(TypeError, OSError):
        path = Path(os.fsdecode(details[0])).absolute()
        is_data = path.suffix not in _NO_DATA and not str(path).startswith((*LIBRARIES, *_SYSTEM))
        if is_data and _is_for_the_user(sys._getframe(1)):
            _watching[-1].add(path)


def _is_for_the_user(frame: FrameType | None) -> bool:
    """Whether the nearest caller that is no library is the user's code, and not ours."""
    while frame and not str(frame.f_globals.get("__name__")).startswith("muascc."):
        if not frame.f_code.co_filename.startswith((*LIBRARIES, "<frozen", "<string>")):
            return True
        frame = frame.f_back
    return False
