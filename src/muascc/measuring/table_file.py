"""Writing a table into the folder of the run that measured it."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from muascc.distortion.digital import DistortionTable
from muascc.distortion.loading import load_digital_table, save_table
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.storage.made_by import note_maker
from muascc.storage.run_folder import RunFolder

# The entries of a table's provenance that say where its pictures are.
_PLACES = ("pictures", "data_root")

log = logging.getLogger(__name__)


def write_table(table: Table, path: Path, key: str) -> Table:
    """Write the table of the run `key`, and return what `path` then holds.

    Another run's file moves to earlier/. A table of the same measurements that a release up to 0.3
    wrote keeps its values, since users have planned on them and today's smoothing would move them.
    """
    with RunFolder(path.parent, [path.name], key) as folder:
        earlier = _earlier_release_of(table, path)
        if earlier is None:
            folder.make_room()
        else:
            log.info("Kept the values of %s; remove it to have it written again", path)
            places = {name: table.provenance[name] for name in _PLACES if name in table.provenance}
            table = replace(earlier, label=table.label, provenance={**earlier.provenance, **places})
            if table == earlier:
                return earlier
        save_table(table, path)
        note_maker(path)
    log.info("Wrote %s: %s", path, table.summary)
    return replace(table, path=path)


def _earlier_release_of(table: Table, path: Path) -> DistortionTable | None:
    """The table at `path`, if it has the same measurements and does not record `raw_rungs`."""
    try:
        stored = load_digital_table(path)
    except InputError:
        return None
    if table.is_analog or "raw_rungs" in stored.provenance.get("config", {}):
        return None
    if stored.tasks != table.tasks:
        return None
    stored_values = _measurements(stored)
    new_values = _measurements(table)
    if len(stored_values) != len(new_values):
        return None
    if not np.allclose(stored_values, new_values, rtol=1e-6, atol=1e-12):
        return None
    return stored


def _measurements(table: Table) -> list[float]:
    """The bits and the unsmoothed distortions of each rung that was scored on every image.

    The others' values are estimates, which differ between releases. Their counts of images stand
    for them.
    """
    values = []
    for task in table.tasks:
        rungs = table.ladder(task)
        image_counts = [rung.details.get("images", 0) for rung in rungs]
        values.extend(sorted(image_counts))
        for rung, image_count in zip(rungs, image_counts, strict=True):
            curve = rung.raw or rung.measured
            if curve is not None and image_count == max(image_counts):
                values.extend([rung.source_bits, *curve.distortion])
    return values
