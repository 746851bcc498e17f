"""A user's own images, in one folder for each class."""

import unicodedata
from dataclasses import dataclass
from pathlib import Path

from muascc.checks import require_fraction
from muascc.data.images import list_images, visible_entries
from muascc.data.module import Catalogue, ImageDataModule
from muascc.data.samples import Sample
from muascc.data.splits import set_aside
from muascc.errors import InputError

_VALIDATION_NAMES = ("val", "valid", "validation")


@dataclass(kw_only=True, eq=False)
class FolderDataModule(ImageDataModule):
    """`root/<class>/`, or `root/train/<class>/` beside `root/test/<class>/`.

    Attributes:
        test_fraction: the part of each class kept for testing, where the folder has no split.
    """

    kind = "folder"

    test_fraction: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_fraction("data.test_fraction", self.test_fraction)

    def catalogue(self) -> Catalogue:
        classes, train, test = read_class_folders(self.folder)
        if not test:
            train, test = set_aside(train, self.test_fraction, self.split_seed)
        return Catalogue("class folders", classes, train, test)


def read_class_folders(root: Path) -> tuple[list[str], list[Sample], list[Sample]]:
    """The classes, the training images and the test images (none if `root` has no split).

    A validation folder is the test set where there is no other, and otherwise joins training.
    """
    if not root.is_dir():
        raise InputError(f"data.root: there is no folder {root}; check the path")
    parts = {entry.name.lower(): entry for entry in visible_entries(root) if entry.is_dir()}
    # A class may itself be called "train", but then it holds images and no class folders.
    if "train" in parts and _class_files(parts["train"]):
        found = [parts[name] for name in ("train", *_VALIDATION_NAMES, "test") if name in parts]
    else:
        found = [root]
    files = [_class_files(folder) for folder in found]
    test = files.pop() if len(files) > 1 else {}
    classes = sorted({name for part in files for name in part})
    if len(classes) < 2:
        raise InputError(
            f"data.root: {found[0]} has {len(classes)} class folder(s) with images; "
            "put the images in one folder for each class, at least two"
        )
    if len(found) > 1 and not test:
        raise InputError(f"data.root: {found[-1]} has no class folders with images; add them")
    if strangers := sorted(set(test) - set(classes)):
        raise InputError(
            f"data.root: the class '{strangers[0]}' is in {found[-1]} but has no training images; "
            "add some, or take it out"
        )

    def samples(part: dict[str, list[Path]]) -> list[Sample]:
        return [
            Sample(_portable(path.relative_to(root).as_posix()), label, path)
            for label, name in enumerate(classes)
            for path in part.get(name, [])
        ]

    return classes, [sample for part in files for sample in samples(part)], samples(test)


def _class_files(folder: Path) -> dict[str, list[Path]]:
    found = {_portable(e.name): list_images(e) for e in visible_entries(folder) if e.is_dir()}
    return {name: paths for name, paths in found.items() if paths}


def _portable(name: str) -> str:
    """The same text on macOS and Linux, and valid UTF-8 whatever bytes the file's name has."""
    text = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return unicodedata.normalize("NFC", text)
