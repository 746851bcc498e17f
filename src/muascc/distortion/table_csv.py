"""A user's own table, as CSV."""

import csv
from pathlib import Path

from muascc.distortion.curves import Logistic
from muascc.distortion.table import DistortionTable, Rung


def read_table_csv(path: Path) -> DistortionTable:
    """A table of fitted parameters."""
    ladders: dict[str, tuple[Rung, ...]] = {}
    for row in csv.DictReader(path.read_text().splitlines()):
        task, bits = row.pop("task"), float(row.pop("source_bits"))
        logistic = Logistic(**{name: float(cell) for name, cell in row.items()})
        ladders[task] = (*ladders.get(task, ()), Rung(bits, logistic))
    return DistortionTable(ladders, path=path)
