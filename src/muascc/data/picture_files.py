"""The files that a plain folder of pictures stands for. Finding them loads no PyTorch."""

import hashlib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

from muascc.data.images import list_images
from muascc.errors import InputError
from muascc.outputs import without_outputs
from muascc.storage.digests import file_digest
from muascc.storage.paths import user_path

BUILT_IN = "photographs"
# The colour photographs in the wheel. scikit-image fetches its other ones from the network.
_PHOTOGRAPHS = {
    "astronaut": "astronaut.png",
    "cat": "chelsea.png",
    "coffee": "coffee.png",
    "galaxies": "hubble_deep_field.jpg",
    "motorcycle": "motorcycle_left.png",
    "retina": "retina.jpg",
    "rocket": "rocket.jpg",
    "tissue": "ihc.png",
}


def photograph_files() -> dict[str, Path]:
    """Where each photograph lies, by its name."""
    return {
        name: Path(str(files("skimage") / "data" / file)) for name, file in _PHOTOGRAPHS.items()
    }


def is_built_in(place: object) -> bool:
    """Whether a setting names the built-in photographs."""
    return place == BUILT_IN and not Path(BUILT_IN).exists()


def picture_files(key: str, given: object, out_dir: Path | None) -> dict[str, Path]:
    """The pictures that the setting `key` stands for, by their names. Masks are not among them."""
    if is_built_in(given):
        return photograph_files()
    place = user_path(given).absolute()
    place = place / "images" if has_masks(place) else place
    found = list_images(place) if place.is_dir() else [place] * place.is_file()
    if not found:
        raise InputError(f"{key}: there are no pictures at {place}; give a folder of them")
    folder = place if place.is_dir() else place.parent
    return {
        path.relative_to(folder).as_posix().encode(errors="replace").decode(): path
        for path in without_outputs(found, place, out_dir)
    }


def mask_files(given: object) -> dict[str, Path]:
    """Those in masks/ beside images/, each under its picture's name without the ending."""
    place = user_path(given).absolute()
    masks = list_images(place / "masks") if has_masks(place) else []
    return {path.relative_to(place / "masks").with_suffix("").as_posix(): path for path in masks}


def files_digest(*named: Mapping[str, Path]) -> str:
    """A hash of some files' names and contents."""
    listing = [(name, file_digest(path)) for each in named for name, path in each.items()]
    return hashlib.sha256(repr(listing).encode()).hexdigest()


def has_masks(place: Path) -> bool:
    """Whether it holds images/ and masks/."""
    return (place / "images").is_dir() and (place / "masks").is_dir()
