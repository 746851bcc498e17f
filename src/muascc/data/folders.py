"""A user's own images: in one folder for each class, or in a plain folder with no classes."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar

from muascc.data.images import IMAGE_ENDINGS
from muascc.data.listing import ImageFile, find_images, list_files, portable, read_layout
from muascc.data.module import FEWEST_IN_SPLIT, Catalogue, ImageDataModule
from muascc.data.samples import UNLABELLED, Sample
from muascc.data.splits import set_aside
from muascc.errors import InputError
from muascc.validation import Positive

log = logging.getLogger(__name__)


@dataclass(kw_only=True, eq=False)
class FolderDataModule(ImageDataModule):
    """`root/<class>/`, or `root/train/<class>/` beside `root/test/<class>/`.

    Attributes:
        test_fraction: the part of each class kept for testing, where the folder has no split. By
            default it is 0.3.
    """

    kind = "folder"
    default_test_fraction: ClassVar[float] = 0.3

    test_fraction: Annotated[float, Positive(limit=1)] | None = None

    def catalogue(self) -> Catalogue:
        classes, train, test = class_samples(self.folder, self._images)
        used = {sample.source for sample in (*train, *test)}
        unused = [path for path in self._files if path not in used]
        if not test:
            train, test = set_aside(self._grouped(train), self._test_fraction, self.split_seed)
        return Catalogue("class folders", classes, train, test, unused)

    def provenance(self) -> dict[str, Any]:
        return super().provenance() | {"data_settings": {"test_fraction": self._test_fraction}}

    def has_classes(self) -> bool:
        """Whether most training images lie in two or more class folders, which fill every split."""
        training = _training_images(self._images)
        labelled = [image for image in training if image.class_name]
        if len(_class_names(labelled)) < 2 or 2 * len(labelled) < len(training):
            return False
        return all(len(samples) >= FEWEST_IN_SPLIT for samples in self._splits.values())

    @property
    def _test_fraction(self) -> float:
        return self.test_fraction or self.default_test_fraction

    @cached_property
    def _files(self) -> list[Path]:
        if not self.folder.is_dir():
            raise InputError(f"data.root: there is no folder {self.folder}; check the path")
        return list_files(self.folder)

    @cached_property
    def _images(self) -> list[ImageFile]:
        paths = [path for path in self._files if path.suffix.lower() in IMAGE_ENDINGS]
        return read_layout(self.folder, paths)


@dataclass(kw_only=True, eq=False)
class PlainDataModule(FolderDataModule):
    """Images with no classes, anywhere below `root`, or in `root/train/` beside `root/test/`.

    A small folder gives each split at least two images, so eight images are enough.

    Attributes:
        test_fraction: by default 0.2, so that a tenth measures the table and a tenth is held out.
    """

    kind = "plain"
    default_test_fraction = 0.2

    def catalogue(self) -> Catalogue:
        images = find_images("data.root", self.folder, None)
        has_test_folder = any(image.split == "test" for image in images)
        train_images, test_images = train_and_test(images, has_test_folder)
        train = _unlabelled_samples(train_images)
        test = _unlabelled_samples(test_images)
        used = {sample.source for sample in (*train, *test)}
        unused = [path for path in self._files if path.absolute() not in used]
        if not test:
            train = self._grouped(train)
            fraction = _raised_to(2 * FEWEST_IN_SPLIT, self._test_fraction, train)
            train, test = set_aside(train, fraction, self.split_seed)
        return Catalogue("a plain folder", [], train, test, unused)

    def _val_fraction_of(self, train: Sequence[Sample]) -> float:
        return _raised_to(FEWEST_IN_SPLIT, self.val_fraction, train)


def _unlabelled_samples(images: Sequence[ImageFile]) -> list[Sample]:
    return [Sample(portable(image.name), UNLABELLED, image.path) for image in images]


def _raised_to(count: int, fraction: float, samples: Sequence[Sample]) -> float:
    """The `fraction`, or the larger one that makes `count` of the samples. Copies count as one."""
    groups = {sample.group_name for sample in samples}
    return max(fraction, count / max(len(groups), 1))


def class_samples(
    root: Path, images: Sequence[ImageFile]
) -> tuple[list[str], list[Sample], list[Sample]]:
    """The classes, the training images and the test images (none if `root` has no split)."""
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
