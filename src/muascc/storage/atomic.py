"""Writes that leave either the old file or the whole new one, whatever interrupts them."""

import contextlib
import os
import tempfile
import uuid
from pathlib import Path

from muascc.errors import StorageError


def write_bytes(path: Path, content: bytes) -> None:
    """Replace `path` with `content`, making its folder if need be."""
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    """Replace `path` with `text` in UTF-8."""
    write_bytes(path, text.encode())


def check_writable(folder: Path) -> None:
    """Make `folder`, and refuse it if no file can be made there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise StorageError(
            f"cannot write into {folder}: {error.strerror}; give a writable folder as out_dir"
        ) from error


def write_failure(path: Path, error: OSError) -> StorageError:
    """The error to raise when `path` cannot be written."""
    return StorageError(
        f"cannot write {path}: {error.strerror}. Earlier results are whole; "
        "free some space or choose a writable folder, then run the command again"
    )


def remove_drafts(folder: Path) -> None:
    """Delete what killed writers left in `folder`. No other process may be writing there."""
    for draft in folder.glob(".*.partial"):
        draft.unlink()
