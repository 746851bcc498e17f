"""Checkpoints that are written atomically, checked before use, and hold only plain data."""

import io
import pickle
import zipfile
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins.io import TorchCheckpointIO

from muascc.errors import StorageError
from muascc.storage import atomic

FORMAT_VERSION = 1


def read_checkpoint(path: Path) -> dict[str, Any]:
    """The checkpoint at `path`, or an error that names it."""
    damaged = StorageError(f"the checkpoint {path} is damaged; delete it to restart its stage")
    try:
        # torch.load does not look at the archive's checksums.
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise damaged
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        version = checkpoint["format_version"]
    except (
        zipfile.BadZipFile,
        pickle.UnpicklingError,
        RuntimeError,
        EOFError,
        OSError,
        KeyError,
        TypeError,
        UnicodeDecodeError,
    ) as error:
        raise damaged from error
    if version > FORMAT_VERSION:
        raise StorageError(f"{path} has format version {version}; upgrade muascc to resume it")
    return checkpoint


class SafeCheckpointIO(TorchCheckpointIO):
    """Routes Lightning's reads and writes through our own."""

    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        buffer = io.BytesIO()
        torch.save(checkpoint | {"format_version": FORMAT_VERSION}, buffer)
        atomic.write_bytes(Path(path), buffer.getvalue())

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: Any = None) -> Any:
        return read_checkpoint(Path(path))
