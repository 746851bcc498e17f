"""The images in a folder, with their classes, splits and masks. Listing loads no PyTorch."""

import hashlib
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path

from muascc.data.images import IMAGE_ENDINGS
from muascc.data.outputs import without_outputs
from muascc.errors import InputError
from muascc.storage.digests import file_digest
from muascc.storage.paths import user_path
from muascc.storage.text import read_text

BUILT_IN = "photographs"
PET_TRIMAPS = Path("annotations", "trimaps")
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
_SYSTEM_FOLDERS = frozenset({"__MACOSX", "@eaDir", "$RECYCLE.BIN"})
# Folders' names, in lower case. Of several folders of masks, the first in this order is read.
_VOC_IMAGES = "jpegimages"
_IMAGE_FOLDERS = ("images", "image", "imgs", "img", _VOC_IMAGES)
_MASK_FOLDERS = ("masks", "mask", "segmentationclass", "labels", "annotations", "segmentations")
_SPLIT_NAMES = {
    split: re.compile(rf"(?<![a-z])({words})(set|data|images|imgs)?(?![a-z])")
    for split, words in (
        ("train", "train|training"),
        ("val", "val|valid|validation|validate|dev"),
        ("test", "test|testing|eval|evaluation"),
    )
}
# The names of a mask, or of its folder, in layouts that are not read.
_MASK_SUFFIX = re.compile(r"[_-](mask|gt|seg|segmentation)$", re.IGNORECASE)
_MASK_FOLDER = re.compile(r"(.*[_ -])?(masks|labels|annotations|trimaps|gt|ground.?truth)")


@dataclass(frozen=True, slots=True)
class ImageFile:
    """One image of a folder.

    Attributes:
        name: its path inside the folder, or inside the folder's images/ if that has masks.
        folders: those that it lies in, from its class's folder inwards.
        split: "train", "val" or "test", if the folder has splits and this image is in one.
    """

    name: str
    path: Path
    folders: tuple[str, ...] = ()
    split: str | None = None
    mask: Path | None = None

    @property
    def class_name(self) -> str | None:
        return portable(self.folders[0]) if self.folders else None


def find_images(key: str, given: object, out_dir: Path | None) -> list[ImageFile]:
    """The images that the setting `key` stands for: a folder, a file, or the built-in ones.

    Masks are not among them, and neither is what muascc has written.
    """
    if is_built_in(given):
        return [ImageFile(name, path) for name, path in photograph_files().items()]
    place = user_path(given).absolute()
    if not place.exists():
        raise InputError(f"{key}: there is no file or folder {place}; check the path")
    if place.is_file():
        return [ImageFile(path.name, path) for path in without_outputs([place], place, out_dir)]
    images = read_layout(place, without_outputs(list_images(place), place, out_dir))
    if not images:
        raise InputError(f"{key}: there are no pictures at {place}; give a folder of them")
    _refuse_unpaired_masks(key, images)
    return images


def read_layout(root: Path, paths: Sequence[Path]) -> list[ImageFile]:
    """What the image files `paths` are, by their places in `root`."""
    masks_of = _mask_folders(root, paths)
    masks = {folder: _masks_by_name(masks_of[folder]) for folder in masks_of}
    # Whatever else lies beside a folder of images and its masks is passed over.
    beside = {folder.parent.parts: folder for folder in masks}
    images = []
    for path in paths:
        parts = path.parts[len(root.parts) :]
        above = (path.parts[:depth] for depth in range(len(path.parts)))
        folder = next(filter(None, map(beside.get, above)), None) if beside else None
        if folder is None:
            images.append(ImageFile("/".join(parts), path, parts[:-1]))
        elif path.is_relative_to(folder):
            inner = path.relative_to(folder)
            outer = folder.parent.relative_to(root).parts
            name = "/".join(parts) if outer else inner.as_posix()
            mask = masks[folder].get(inner.with_suffix(""))
            images.append(ImageFile(name, path, outer + inner.parts[:-1], mask=mask))
    for folder in masks:
        if folder.name.lower() == _VOC_IMAGES:
            images = _voc_segmentation_set(folder, images)
    images = _with_splits(images)
    # An archive often unpacks into one more folder, which is no class.
    while all(len(image.folders) > 1 for image in images) and len(_outer_folders(images)) == 1:
        images = _with_splits([replace(image, folders=image.folders[1:]) for image in images])
    return images


def list_images(folder: Path | str) -> list[Path]:
    """Every image file in and below `folder`, sorted."""
    return [path for path in list_files(folder) if path.suffix.lower() in IMAGE_ENDINGS]


def list_files(folder: Path | str) -> list[Path]:
    """Every visible file in and below `folder`, sorted."""
    paths: list[Path] = []
    for entry in _visible_entries(Path(folder)):
        if not entry.is_dir():
            paths.append(entry)
        elif not (entry.is_symlink() and Path(folder).resolve().is_relative_to(entry.resolve())):
            paths += list_files(entry)
    return paths


def images_digest(images: Sequence[ImageFile]) -> str:
    """A hash of the images' names, and of their files and their masks' files."""
    listing = []
    for image in images:
        mask = None if image.mask is None else file_digest(image.mask)
        listing.append((image.name, file_digest(image.path), mask))
    return hashlib.sha256(repr(listing).encode()).hexdigest()


def listed_names(path: Path) -> list[str]:
    """The first word of each line of a data set's list of images, without its comments."""
    lines = read_text(path).splitlines()
    return [line.split()[0] for line in lines if line.strip() and not line.startswith("#")]


def portable(name: str) -> str:
    """The same text on macOS and Linux, and valid UTF-8 whatever bytes the file's name has."""
    if name.isascii():
        return name
    text = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return unicodedata.normalize("NFC", text)


def photograph_files() -> dict[str, Path]:
    """Where each built-in photograph lies, by its name."""
    folder = Path(str(files("skimage") / "data"))
    return {name: folder / file for name, file in _PHOTOGRAPHS.items()}


def is_built_in(place: object) -> bool:
    """Whether a setting names the built-in photographs."""
    return place == BUILT_IN and not Path(BUILT_IN).exists()


def _visible_entries(folder: Path) -> list[Path]:
    """What `folder` holds, sorted, without the files that operating systems leave about."""
    try:
        entries = sorted(folder.iterdir(), key=lambda entry: os.path.normcase(entry.name))
    except OSError as error:
        raise InputError(
            f"cannot read the folder {folder}: {error.strerror}; check the path"
        ) from error
    entries = [entry for entry in entries if not entry.name.startswith(".")]
    return [entry for entry in entries if entry.name not in _SYSTEM_FOLDERS]


def _mask_folders(root: Path, paths: Sequence[Path]) -> dict[Path, Path]:
    """For each folder of images that has masks beside it, their folder."""
    parents = {path.parent for path in paths}
    folders = parents.union(*(parent.parents for parent in parents))
    masks_of = {}
    for folder in sorted(folders):
        if root not in folder.parents or folder.name.lower() not in _IMAGE_FOLDERS:
            continue
        beside = {entry.name.lower(): entry for entry in _visible_entries(folder.parent)}
        candidates = [folder.parent / PET_TRIMAPS]
        candidates += [beside[name] for name in _MASK_FOLDERS if name in beside]
        for candidate in candidates:
            # Detection sets have labels/ and annotations/ too, with text in them.
            if candidate in folders or (candidate.name == "masks" and candidate.is_dir()):
                masks_of[folder] = candidate
                break
    return masks_of


def _masks_by_name(folder: Path) -> dict[Path, Path]:
    """Each mask under its path in `folder`, without the ending."""
    masks: dict[Path, Path] = {}
    for path in list_images(folder):
        first = masks.setdefault(path.relative_to(folder).with_suffix(""), path)
        if first != path:
            raise InputError(f"{first} and {path.name} are masks of one image; take one out")
    return masks


def _voc_segmentation_set(folder: Path, images: Sequence[ImageFile]) -> list[ImageFile]:
    """Of the images in VOC's `folder`, keep those with masks, in the splits that VOC lists."""
    splits: dict[str, str] = {}
    for split in _SPLIT_NAMES:
        listing = folder.parent / "ImageSets" / "Segmentation" / f"{split}.txt"
        if listing.is_file():
            splits |= dict.fromkeys(listed_names(listing), split)
    kept = []
    for image in images:
        if not image.path.is_relative_to(folder):
            kept.append(image)
        elif image.mask is not None:
            kept.append(replace(image, folders=(), split=splits.get(image.path.stem)))
    return kept


def _with_splits(images: list[ImageFile]) -> list[ImageFile]:
    """If the outermost folders are splits, give each image its own, and the folders below it."""
    splits = {name: _split_of(name) for name in _outer_folders(images)}
    if not _are_splits(splits, images):
        return images
    inner_names: dict[str, set[str]] = {name: set() for name in splits}
    for image in images:
        if len(image.folders) > 1:
            inner_names[image.folders[0]].add(image.folders[1])
    # Archives often unpack to seg_train/seg_train/<class>.
    depths = {
        name: 2 if list(map(_split_of, inner_names[name])) == [split] else 1
        for name, split in splits.items()
    }
    placed = []
    for image in images:
        if image.folders and splits[image.folders[0]]:
            outer = image.folders[0]
            placed.append(
                replace(image, folders=image.folders[depths[outer] :], split=splits[outer])
            )
        else:
            placed.append(replace(image, folders=()))
    return placed


def _are_splits(splits: dict[str, str | None], images: Sequence[ImageFile]) -> bool:
    """Tell splits from classes, of which one may be called "train" or "steam train"."""
    kinds = set(splits.values()) - {None}
    if len(kinds) > 1 and None not in splits.values():
        return True
    training = sorted(name for name, split in splits.items() if split == "train")
    if not training:
        return False
    if len(kinds) == 1 and len(splits) > 1 and training[0].lower() != "train":
        return False
    inside = [image for image in images if image.folders and image.folders[0] in training]
    has_masks = len(kinds) > 1 and any(image.mask for image in inside)
    return has_masks or any(len(image.folders) > 1 for image in inside)


def _outer_folders(images: Sequence[ImageFile]) -> set[str]:
    return {image.folders[0] for image in images if image.folders}


def _split_of(folder_name: str) -> str | None:
    for split, pattern in _SPLIT_NAMES.items():
        if pattern.search(folder_name.lower()):
            return split
    return None


def _refuse_unpaired_masks(key: str, images: Sequence[ImageFile]) -> None:
    """Refuse files that are named as the masks of other images, in a layout that is not read."""
    stems = set()
    suspects = []
    for image in images:
        folders = image.name.lower().split("/")[:-1]
        if _MASK_SUFFIX.search(image.path.stem) or any(map(_MASK_FOLDER.fullmatch, folders)):
            suspects.append(image)
        else:
            stems.add(image.path.stem)
    for image in suspects:
        if image.mask is None and _MASK_SUFFIX.sub("", image.path.stem) in stems:
            raise InputError(
                f"{key}: {image.path} is named like the mask of another image; put the images in "
                "images/ and their masks in masks/ under the same names, or rename it if it is none"
            )
