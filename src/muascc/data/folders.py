"""A user's own images, in one folder for each class."""

import logging
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from muascc.checks import require_fraction
from muascc.data.images import list_files, list_images, visible_entries
from muascc.data.module import Catalogue, ImageDataModule
from muascc.data.samples import Sample
from muascc.data.splits import set_aside
from muascc.errors import InputError

# Each class's name and its image files.
ClassFiles = dict[str, list[Path]]

_SPLIT_WORDS = {
    split: re.compile(rf"(?<![a-z])({words})(set|data|images|imgs)?(?![a-z])")
    for split, words in (
        ("train", "train|training"),
        ("val", "val|valid|validation|validate|dev"),
        ("test", "test|testing|eval|evaluation"),
    )
}

log = logging.getLogger(__name__)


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
        used = {sample.source for sample in (*train, *test)}
        unused = [path for path in list_files(self.folder) if path not in used]
        if not test:
            train, test = set_aside(self._grouped(train), self.test_fraction, self.split_seed)
        return Catalogue("class folders", classes, train, test, unused)


def read_class_folders(root: Path) -> tuple[list[str], list[Sample], list[Sample]]:
    """The classes, the training images and the test images (none if `root` has no split).

    A validation folder is the test set where no other has labels, and otherwise joins training.
    """
    if not root.is_dir():
        raise InputError(f"data.root: there is no folder {root}; check the path")
    splits = _split_folders(root) or {"train": [root]}
    files = {folder: _class_files(folder) for folders in splits.values() for folder in folders}
    classes = sorted({name for folder in splits["train"] for name in files[folder]})
    if len(classes) < 2:
        raise _too_few_classes(splits["train"][0], classes)
    held = {split: splits.get(split, []) for split in ("val", "test")}
    labelled = [
        folder
        for folder in held["test"]
        if files[folder].keys() & classes or len(files[folder]) > 1
    ]
    if held["val"] and not labelled:
        for folder in held["test"]:
            log.info(
                "data: %s has no labels, so %s is the test set", folder.name, held["val"][0].name
            )
        held = {"val": [], "test": held["val"]}
    for folder in (*held["val"], *held["test"]):
        if not files[folder] and folder in held["test"]:
            raise InputError(f"data.root: {folder} has no class folders with images; add them")
        if strangers := sorted(files[folder].keys() - classes):
            raise InputError(
                f"data.root: the splits' classes differ, as '{strangers[0]}' is in {folder} but "
                "has no training images; give each split the same class folders"
            )

    def samples(folders: list[Path]) -> list[Sample]:
        return [
            Sample(_portable(path.relative_to(root).as_posix()), label, path)
            for folder in folders
            for label, name in enumerate(classes)
            for path in files[folder].get(name, [])
        ]

    return classes, samples(splits["train"] + held["val"]), samples(held["test"])


def _split_folders(root: Path) -> dict[str, list[Path]] | None:
    """The folders of "train", "val" and "test", if that is how `root` is divided."""
    folders = [entry for entry in visible_entries(root) if entry.is_dir()]
    splits: dict[str, list[Path]] = {}
    for folder in folders:
        if split := _split_of(folder):
            inner = [entry for entry in visible_entries(folder) if entry.is_dir()]
            # Archives often unpack to seg_train/seg_train/<class>.
            splits.setdefault(split, []).extend(
                inner if [split] == list(map(_split_of, inner)) else [folder]
            )
    if "train" not in splits:
        return None
    # A class may itself be called "train" or "steam train", but then its neighbours are no splits.
    certain = len(splits) > 1 or len(folders) == 1 or splits["train"][0].name.lower() == "train"
    if certain and any(map(_class_files, splits["train"])):
        return splits
    if len(splits) > 1 and all(_split_of(folder) or not list_images(folder) for folder in folders):
        raise InputError(
            f"data.root: the images in {splits['train'][0]} have no labels; "
            "put them in one folder for each class, as in train/cat/ and test/cat/"
        )
    return None


def _split_of(folder: Path) -> str | None:
    return next(
        (split for split, words in _SPLIT_WORDS.items() if words.search(folder.name.lower())), None
    )


def _too_few_classes(folder: Path, classes: list[str]) -> InputError:
    if classes and _class_files(inner := folder / classes[0]):
        return InputError(
            f"data.root: {folder} holds only the folder {classes[0]}; give data.root={inner}"
        )
    return InputError(
        f"data.root: {folder} has {len(classes)} class folder(s) with images; "
        "put the images in one folder for each class, at least two"
    )


def _class_files(folder: Path) -> ClassFiles:
    found = {_portable(e.name): list_images(e) for e in visible_entries(folder) if e.is_dir()}
    return {name: paths for name, paths in found.items() if paths}


def _portable(name: str) -> str:
    """The same text on macOS and Linux, and valid UTF-8 whatever bytes the file's name has."""
    text = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return unicodedata.normalize("NFC", text)
