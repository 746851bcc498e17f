"""The pictures that `muascc-send` is given."""

import logging
import os
from collections.abc import Sequence
from itertools import chain, count
from pathlib import Path

import numpy as np

from muascc.arrays import Picture
from muascc.data.images import list_files, read_image
from muascc.data.photographs import photograph_files
from muascc.errors import InputError
from muascc.evaluation.store.outputs import without_outputs
from muascc.models.metrics import SMALLEST_SIDE
from muascc.models.variable_rate.header import check_size
from muascc.storage.paths import user_path

_BUILT_IN_SIDE = 512

log = logging.getLogger(__name__)


def readable_files(
    given: Sequence[str | os.PathLike[str]], out_dir: Path | None
) -> dict[str, Path]:
    """The pictures in files and folders, each under a name that no other has in any case."""
    if not given:
        log.info("no pictures were given, so the built-in photographs are sent")
        return photograph_files()
    paths: list[Path] = []
    for place in map(user_path, given):
        if not place.exists():
            raise InputError(f"there is no file or folder {place}; check the path")
        paths += without_outputs(list_files(place) if place.is_dir() else [place], place, out_dir)

    named: dict[str, Path] = {}
    taken: set[str] = set()
    for path in filter(_can_be_sent, dict.fromkeys(paths)):
        stem = path.stem.encode(errors="replace").decode()
        names = chain([stem], (f"{stem}-{number}" for number in count(len(named))))
        name = next(name for name in names if name.casefold() not in taken)
        named[name] = path
        taken.add(name.casefold())
    if not named:
        raise InputError(f"there are no pictures in {', '.join(map(str, given))}; give some")
    log.info("read %d picture(s)", len(named))
    return named


def read_picture(path: Path, built_in: bool) -> Picture:
    """One of `readable_files`."""
    image = read_image(path, as_stored=built_in)
    if built_in:
        image.thumbnail((_BUILT_IN_SIDE, _BUILT_IN_SIDE))
    return np.array(image)


def _can_be_sent(path: Path) -> bool:
    try:
        width, height = read_image(path).size
        check_size(height, width)
        if min(width, height) < SMALLEST_SIDE:
            raise InputError(f"MS-SSIM needs {SMALLEST_SIDE} pixels a side")
    except InputError as error:
        cause = str(error).removeprefix(f"cannot read {path}: ").split(";")[0]
        log.warning("skipped %s: %s", path, cause)
        return False
    return True
