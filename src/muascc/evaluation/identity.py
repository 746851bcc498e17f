"""What tells one point from another: its settings as JSON, and a hash of all that it reads."""

import hashlib
import inspect
import json
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.evaluation.code_identity import LIBRARIES
from muascc.plugins import name_of
from muascc.radio.axes import AnyChannels, Channels

_DEPTH = 6
_NO_DATA = (".py", ".pyc")
_SYSTEM = ("/proc/", "/sys/", "/dev/")

_watching: list[set[Path]] = []
# Code may read a file once and remember it, so later points of the same code depend on it too.
_read_by: defaultdict[str, set[Path]] = defaultdict(set)


def as_json(value: object, depth: int = _DEPTH) -> Any:
    """Plain JSON for a setting. Code stands under its name, and large things under a hash."""
    inner = partial(as_json, depth=depth - 1)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Channels):
        return f"{as_json(value.gains)} as {', '.join(value.axes)}"
    if isinstance(value, Table):
        return str(value.path or f"table {_hash(repr(value).encode())[:8]}")
    if isinstance(value, np.ndarray) and (value.ndim != 1 or value.dtype.kind not in "iuf"):
        return f"array {' × '.join(map(str, value.shape))} {_hash(value.tobytes())[:8]}"
    if depth <= 0 or inspect.isroutine(value) or inspect.isclass(value) or inspect.ismodule(value):
        return name_of(value)
    if isinstance(value, Mapping):
        return {str(key): inner(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [inner(entry) for entry in value]
    if isinstance(value, partial):
        state = dict(enumerate(value.args)) | value.keywords
    elif is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in fields(value)}
    else:
        state = getattr(value, "__dict__", {}) or {"value": value.__class__.__name__}
    return {"name": name_of(value)} | {
        str(key): as_json(part, depth - 2) for key, part in state.items()
    }


def fingerprint(settings: object, channels: AnyChannels, files: Iterable[Path | None]) -> str:
    """A hash of the release, `settings`, the channels and the files."""
    digest = hashlib.sha256(json.dumps([_release(), settings], sort_keys=True).encode())
    digest.update(np.asarray(channels).tobytes())
    if isinstance(channels, Channels):
        digest.update(repr([channels.axes, channels.shape]).encode())
    for path in dict.fromkeys(files):
        if path is not None:
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@cache
def _release() -> str:
    return version("muascc")


def pictures_digest(
    keys: Mapping[str, Any], out_dir: Path | None, tables: Iterable[Table] = ()
) -> str:
    """A hash of the pictures on disk that a simulation with these settings may read."""
    # Loads Pillow, which planning does without.
    from muascc.data.picture_files import files_digest, mask_files, picture_files

    images, tables = keys.get("data"), list(tables)
    roots = [images.get("root") if isinstance(images, Mapping) else None]
    roots += [table.provenance.get("pictures", {}).get("root") for table in tables]
    roots += [table.provenance.get("data_root") for table in tables]
    found = []
    for setting in [keys.get("pictures_from"), *roots]:
        for place in setting if isinstance(setting, list | tuple) else [setting]:
            # What is wrong with a place is said by the simulation, if it reads there.
            with suppress(InputError):
                found += [picture_files("", place, out_dir), mask_files(place)] if place else []
    return files_digest(*found)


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
