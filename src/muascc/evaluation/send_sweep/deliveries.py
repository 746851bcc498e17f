"""What became of one picture under one codec, and the file that keeps it until a run ends."""

import io
import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from muascc.simulation.send.means import Sent
from muascc.storage import atomic

FORMAT_VERSION = 2
_ROWS = "rows.json"


class Delivery(NamedTuple):
    """At one ratio and SNR: a row for each repeat, and what the first one showed, as a PNG."""

    rows: list[Sent]
    png: bytes


def write_deliveries(path: Path, deliveries: Sequence[Delivery]) -> None:
    """Replace `path` atomically."""
    buffer, rows = io.BytesIO(), [delivery.rows for delivery in deliveries]
    with zipfile.ZipFile(buffer, "w") as file:
        text = json.dumps(
            {"format_version": FORMAT_VERSION, "rows": rows}, default=lambda x: x.item()
        )
        file.writestr(_ROWS, text)
        for number, delivery in enumerate(deliveries):
            file.writestr(f"{number}.png", delivery.png)
    atomic.write_bytes(path, buffer.getvalue())


def read_deliveries(path: Path) -> list[Delivery] | None:
    """None for a file that is missing, damaged or of another version. Its picture is sent again."""
    try:
        with zipfile.ZipFile(path) as file:
            stored = json.loads(file.read(_ROWS))
            if stored["format_version"] != FORMAT_VERSION:
                return None
            rows = stored["rows"]
            return [Delivery(own, file.read(f"{number}.png")) for number, own in enumerate(rows)]
    except (OSError, zipfile.BadZipFile, KeyError, ValueError):
        return None
