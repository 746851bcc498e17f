"""Tables that releases up to 0.3 wrote, which a repeated command leaves as they are.

Users have planned on those values, and smoothing the same measurements would change them.
"""

import logging
from pathlib import Path

import numpy as np

from muascc.distortion.loading import load_digital_table
from muascc.distortion.table import DistortionTable, Table
from muascc.errors import InputError

log = logging.getLogger(__name__)


def earlier_table(path: Path) -> DistortionTable | None:
    """The table of rungs at `path`, if it was written before tables recorded `raw_rungs`."""
    try:
        table = load_digital_table(path)
    except InputError:
        return None
    if "raw_rungs" in table.provenance.get("config", {}):
        return None
    return table


def holds_earlier_table(path: Path, raw_table: Table) -> bool:
    """Whether `path` holds an earlier release's table of the very rungs that `raw_table` has."""
    stored = earlier_table(path)
    if stored is None or (stored.label, stored.tasks) != (raw_table.label, raw_table.tasks):
        return False
    stored_values = _values(stored)
    raw_values = _values(raw_table)
    if len(stored_values) != len(raw_values):
        return False
    return np.allclose(stored_values, raw_values, rtol=1e-6, atol=1e-12)


def report_kept(path: Path) -> None:
    """Say that an earlier release's table stays, and how to get a new one."""
    log.info("Kept %s as an earlier release wrote it; remove it to have it written again", path)


def _values(table: Table) -> list[float]:
    values = []
    for task in table.tasks:
        for rung in table.ladder(task):
            values.append(rung.source_bits)
            if rung.measured is not None:
                values.extend(rung.measured.distortion)
    return values
