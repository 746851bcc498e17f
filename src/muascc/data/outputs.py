"""The files that each command writes, and keeping them out of the pictures that it reads."""

import logging
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from muascc.errors import InputError
from muascc.storage.run_folder import EARLIER, RECORD
from muascc.tasks.metrics import COLUMNS


def _figures(stems: str) -> tuple[str, ...]:
    return tuple(
        f"figures/{stem}{number}.{ending}"
        for stem in stems.split()
        for number in ("", "_[0-9]", "_[0-9][0-9]")
        for ending in ("png", "pdf")
    )


# A file that marks finished work comes first, and so is the first to be moved away.
POINT = (
    *("result.json", "draws.csv", "simulation.json", "files_read.json"),
    *("pictures/[0-9][0-9][0-9]*-sent.png", "pictures/[0-9][0-9][0-9]*-user[0-9]*.png"),
)
# A sweep and `muascc-send` share names, so each moves the whole of the other's report.
REPORTED = (
    *(
        "results.csv",
        "report.html",
        "pictures.csv",
        "send.json",
        "pictures/*_*dB/*.png",
        "figures/view_[0-9]*-[0-9]*.png",
    ),
    *_figures(f"weighted_distortion {' '.join(COLUMNS)} task_* outage least_power"),
    *_figures("ms_ssim_db *_by_ratio"),
    *_figures("region convergence optimality_gap"),
)
# A folder holds one run, so a sweep or a send also moves what the other kinds of run have left.
RUN = ("sweep.json", *POINT, *REPORTED, "optimization_results.yaml")
TABLE_REPORT = (
    *("report.html", "rungs.csv"),
    *_figures("ber_* rate_*"),
)
_EVERY = (*RUN, *TABLE_REPORT)
_MARKS = (RECORD, "result.json", "simulation.json", "pictures.csv", "sweep.json")
_KEPT = re.compile(rf"{EARLIER}/[0-9a-f]{{8}}/")
_DEEPEST = 5

log = logging.getLogger(__name__)


def of_a_point(folder: Path) -> tuple[str, ...]:
    """The files that a point replaces: its own, and those of a sweep or a send that was there."""
    if (folder / "sweep.json").is_file() or (folder / "pictures.csv").is_file():
        return RUN
    return POINT


def without_outputs(files: Sequence[Path], place: Path, out_dir: Path | None) -> list[Path]:
    """The `files` found at `place`, less what runs have written inside it or write to `out_dir`."""
    top, own = place.resolve(), None if out_dir is None else out_dir.resolve()
    kept, skipped, others = [], [], []
    for file in files:
        writers = _possible_writers(path := file.parent.resolve() / file.name)
        marked = [
            f for f in writers if _is_marked(f) or _KEPT.match(path.relative_to(f).as_posix())
        ]
        if own in writers and own not in marked:
            raise InputError(
                f"{file} is an input, but has the name of an output of {out_dir}; "
                "give another folder for the output"
            )
        if not marked:
            kept.append(file)
        elif any(f.is_relative_to(top) or _writes_into(f, own) for f in marked):
            skipped.append(file)
        else:
            others.append(file)
    if not kept and not skipped:
        return others  # Another run's pictures, asked for by name.
    skipped += others
    if skipped and not kept:
        raise InputError(
            f"{place} holds only what muascc wrote there; give other pictures, or name one of its "
            "folders of pictures and write into another out_dir"
        )
    if skipped:
        log.info("passed over %d file(s) that muascc wrote, such as %s", len(skipped), skipped[0])
    return kept


def _writes_into(folder: Path, out_dir: Path | None) -> bool:
    """Whether `folder` is `out_dir`, or the sweep that it is a point of."""
    if out_dir is None:
        return False
    return folder == out_dir or (folder in out_dir.parents and (folder / "sweep.json").is_file())


def _possible_writers(file: Path) -> list[Path]:
    """The folders as seen from which `file` has the name of an output."""
    return [
        folder
        for folder in file.parents[:_DEEPEST]
        if _is_an_output(file.relative_to(folder).as_posix())
    ]


def _is_an_output(name: str) -> bool:
    if _KEPT.match(name):
        return True
    depth = name.count("/")
    if depth and not name.startswith(("pictures/", "figures/")):
        return False
    return any(each.count("/") == depth and fnmatchcase(name, each) for each in _EVERY)


def _is_marked(folder: Path) -> bool:
    return any((folder / mark).is_file() for mark in _MARKS)
