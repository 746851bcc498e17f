"""A user's own images, in one folder for each class."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from muascc.data.listing import ImageFile, list_files, list_images, portable, read_layout
from muascc.data.module import Catalogue, ImageDataModule
from muascc.data.samples import Sample
from muascc.data.splits import set_aside
from muascc.errors import InputError
from muascc.validation import Positive

log = logging.getLogger(__name__)


@dataclass(kw_only=True, eq=False)
class FolderDataModule(ImageDataModule):
    """`root/<class>/`, or `root/train/<class>/` beside `root/test/<class>/`.

    Attributes:
        test_fraction: the part of each class kept for testing, where the folder has no split.
    """

    kind = "folder"

    test_fraction: Annotated[float, Positive(limit=1)] = 0.3

    def catalogue(self) -> Catalogue:
        classes, train, test = read_class_folders(self.folder)
        used = {sample.source for sample in (*train, *test)}
        unused = [path for path in list_files(self.folder) if path not in used]
        if not test:
            train, test = set_aside(self._grouped(train), self.test_fraction, self.split_seed)
        return Catalogue("class folders", classes, train, test, unused)


def read_class_folders(root: Path) -> tuple[list[str], list[Sample], list[Sample]]:
    """The classes, the training images and the test images (none if `root` has no split)."""
    if not root.is_dir():
        raise InputError(f"data.root: there is no folder {root}; check the path")
    images = read_layout(root, list_images(root))
    training = _training_images(images)
    classes = sorted(_class_names(training))
    if len(classes) < 2:
        raise _too_few_classes(root, training)

    test_classes = _class_names([image for image in images if image.split == "test"])
    test_is_labelled = len(test_classes) > 1 or not test_classes.isdisjoint(classes)
    train, test = train_and_test(images, test_is_labelled)
    if test and not _class_names(test):
        raise InputError(
            f"data.root: {test[0].path.parent} has no class folders with images; add them"
        )
    return classes, _samples(train, classes), _samples(test, classes)


def _training_images(images: Sequence[ImageFile]) -> list[ImageFile]:
    """Those of the split "train", or all if the folder has no splits."""
    if any(image.split for image in images):
        return [image for image in images if image.split == "train"]
    return list(images)


def train_and_test(
    images: Sequence[ImageFile], test_is_labelled: bool
) -> tuple[list[ImageFile], list[ImageFile]]:
    """Validation images are the test set where no other has labels, and otherwise join training."""
    validation = [image for image in images if image.split == "val"]
    test = [image for image in images if image.split == "test"]
    if test_is_labelled or not validation:
        return _training_images(images) + validation, test
    if test:
        log.info("data: the test images have no labels, so the validation images are the test set")
    return _training_images(images), validation


def _class_names(images: Sequence[ImageFile]) -> set[str]:
    return {image.class_name for image in images if image.class_name}


def _samples(images: Sequence[ImageFile], classes: Sequence[str]) -> list[Sample]:
    """The images that have a class, in the order on which the stored splits rest."""
    labels = {name: label for label, name in enumerate(classes)}
    placed = []
    for image in images:
        class_name = image.class_name
        if class_name is None:
            continue
        if class_name not in labels:
            raise InputError(
                f"data.root: the splits' classes differ, as '{class_name}' is in "
                f"{image.path.parents[len(image.folders)]} but has no training images; give each "
                "split the same class folders"
            )
        split_folder = image.name.partition("/")[0] if image.split else ""
        place = (image.split != "train", split_folder, labels[class_name])
        placed.append((place, Sample(portable(image.name), labels[class_name], image.path)))
    placed.sort(key=lambda pair: pair[0])
    return [sample for _, sample in placed]


def _too_few_classes(root: Path, training: Sequence[ImageFile]) -> InputError:
    if training and training[0].split and not _class_names(training):
        return InputError(
            f"data.root: the images in {training[0].path.parent} have no labels; "
            "put them in one folder for each class, as in train/cat/ and test/cat/"
        )
    return InputError(
        f"data.root: {root} has {len(_class_names(training))} class folder(s) with training "
        "images; put the images in one folder for each class, at least two"
    )
