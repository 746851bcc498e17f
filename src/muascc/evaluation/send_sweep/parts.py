"""The parts of a send, and the files in unfinished/ that keep their outcomes until it ends."""

import io
import json
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from muascc.simulation.send.means import Sent
from muascc.storage import atomic

FORMAT_VERSION = 4
_ROWS = "rows.json"


class Part(NamedTuple):
    """One image through one codec, by their numbers, and the file that keeps the outcome."""

    image: int
    codec: int
    file: Path | None

    def is_done(self) -> bool:
        return self.file is not None and read_deliveries(self.file) is not None


class Delivery(NamedTuple):
    """At one ratio and SNR: a row for each repeat, and what the first one showed, as a PNG."""

    rows: list[Sent]
    png: bytes


def write_deliveries(path: Path, deliveries: Sequence[Delivery]) -> None:
    """Replace `path` atomically."""
    document = {"format_version": FORMAT_VERSION, "rows": [rows for rows, _ in deliveries]}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        file.writestr(_ROWS, json.dumps(document, default=lambda scalar: scalar.item()))
        for number, delivery in enumerate(deliveries):
            file.writestr(f"{number}.png", delivery.png)
    atomic.write_bytes(path, buffer.getvalue())


def read_deliveries(path: Path) -> list[Delivery] | None:
    """None for a file that is missing, damaged or of another version. Its image is sent again."""
    try:
        with zipfile.ZipFile(path) as file:
            stored = json.loads(file.read(_ROWS))
            if stored["format_version"] != FORMAT_VERSION:
                return None
            return [Delivery(rows, file.read(f"{n}.png")) for n, rows in enumerate(stored["rows"])]
    except (OSError, zipfile.BadZipFile, KeyError, ValueError):
        return None


def remove_parts(parts: Sequence[Part], unfinished: Path) -> None:
    """Remove their files, and then the folder unless another run needs it to resume."""
    for part in parts:
        if part.file is not None:
            part.file.unlink(missing_ok=True)
    with suppress(OSError):
        atomic.remove_drafts(unfinished)
        if not any(unfinished.glob("*.zip")):
            for bookkeeping in unfinished.glob(".muascc-*"):
                bookkeeping.unlink()
            unfinished.rmdir()
