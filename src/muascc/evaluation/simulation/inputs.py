"""The files of pictures that a simulation reads. Finding them loads no PyTorch."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from muascc.data.images import list_images
from muascc.errors import InputError
from muascc.evaluation.store.outputs import without_outputs
from muascc.storage.digests import file_digest
from muascc.storage.paths import user_path


def is_built_in(pictures_from: object) -> bool:
    """Whether the setting names the built-in photographs."""
    return pictures_from == "photographs" and not Path("photographs").exists()


def own_picture_files(pictures_from: object, out_dir: Path | None) -> dict[str, Path]:
    """Those that `simulation.pictures_from` stands for, by their names inside it."""
    place = user_path(pictures_from).absolute()
    found = list_images(place) if place.is_dir() else [place] * place.is_file()
    if not found:
        raise InputError(
            f"simulation.pictures_from: there are no pictures at {place}; give a folder of them"
        )
    folder = place if place.is_dir() else place.parent
    return {
        path.relative_to(folder).as_posix().encode(errors="replace").decode(): path
        for path in without_outputs(found, place, out_dir)
    }


def pictures_digest(keys: Mapping[str, Any], out_dir: Path | None) -> str | None:
    """A hash of the pictures on disk that a simulation with these settings may read."""
    given, data = keys.get("pictures_from"), keys.get("data")
    root = data.get("root") if isinstance(data, Mapping) else None
    if given is not None and not is_built_in(given):
        files = own_picture_files(given, out_dir)
    elif given is None and root is not None and (folder := user_path(root)).is_dir():
        files = {path.relative_to(folder).as_posix(): path for path in list_images(folder)}
    else:
        return None
    listing = [(name, file_digest(path)) for name, path in files.items()]
    return hashlib.sha256(repr(listing).encode()).hexdigest()
