"""The data sets by their names, and which of them a folder holds."""

import logging
import os
from dataclasses import asdict, replace
from pathlib import Path
from statistics import median_low

from torchvision.datasets import CIFAR10

from muascc.data.cifar10 import CIFAR10DataModule
from muascc.data.cub import CUBDataModule
from muascc.data.folders import FolderDataModule, PlainDataModule
from muascc.data.listing import PET_TRIMAPS, find_images, is_built_in
from muascc.data.module import MIN_IMAGE_SIZE, ImageDataModule
from muascc.data.photographs import PhotographsDataModule
from muascc.data.segmented import MaskDataModule, PetDataModule
from muascc.errors import InputError
from muascc.storage.paths import user_path

DATA_SETS: dict[str, type[ImageDataModule]] = {
    module.kind: module
    for module in (
        CIFAR10DataModule,
        CUBDataModule,
        FolderDataModule,
        MaskDataModule,
        PetDataModule,
        PhotographsDataModule,
        PlainDataModule,
    )
}
_LARGEST_SIDE = 256
_LOOKED_AT = 20
_PATH = (str, os.PathLike)

log = logging.getLogger(__name__)


def official_data(folder: Path) -> ImageDataModule | None:
    """CUB or Oxford-IIIT Pet, if the folder has that layout."""
    if (folder / "train_test_split.txt").is_file():
        return CUBDataModule(root=str(folder))
    if (folder / PET_TRIMAPS).is_dir():
        return PetDataModule(root=str(folder))
    return None


def labelled_data(folder: Path) -> ImageDataModule:
    """Class folders, or images with masks. Half are for testing, unless they come split.

    The squares have the pictures' usual short side, up to 256 pixels.
    """
    has_masks = any(image.mask for image in find_images("data.root", folder, None))
    kind = MaskDataModule if has_masks else FolderDataModule
    data = kind(root=str(folder), test_fraction=0.5)
    if len(data.dataset("val")) < 2 and len(data.dataset("train")) > 3:
        # One class alone leaves a single picture to validate on, of the two that a data set needs.
        data = replace(data, val_fraction=2 / len(data.dataset("train")))
    data.image_size = _usual_side(data)
    return data


def training_data(
    given: object, image_size: int | None = None, *, keeps_size: bool = True
) -> ImageDataModule:
    """The data set for a training that needs no classes.

    Args:
        given: a data module, "photographs", or a folder in any of our layouts. A folder that has
            no classes is read as a plain one, even if it comes as a `FolderDataModule`.
        image_size: the side of the squares. By default a data module and a public data set keep
            their own. Other folders get their images' usual short side, up to 256 pixels and
            rounded down to a multiple of 16.
        keeps_size: if not, a `FolderDataModule` follows its images too.
    """
    data = _data_module(given)
    if image_size is not None and image_size != data.image_size:
        data = replace(data, image_size=image_size)
    if type(data) is FolderDataModule and not data.has_classes():
        data = PlainDataModule(**asdict(data))
    if not isinstance(data, FolderDataModule):
        return data
    side = _usual_side(data)
    if image_size is None and (isinstance(given, _PATH) or not keeps_size):
        data.image_size = side - side % MIN_IMAGE_SIZE
    if side < min(data.image_size, _LARGEST_SIDE):
        log.warning(
            "data: images with a short side of about %d pixels are enlarged to %d, which flatters "
            "their scores; lower data.image_size, or image_size in Python",
            side,
            data.image_size,
        )
    return data


def _data_module(given: object) -> ImageDataModule:
    if isinstance(given, ImageDataModule):
        return given
    if not isinstance(given, _PATH):
        raise InputError(
            f"data is {given!r:.60}; give a folder of images, 'photographs', or a data module of "
            "muascc.data"
        )
    if is_built_in(given):
        return PhotographsDataModule()
    folder = user_path(given).absolute()
    if folder.name == CIFAR10.base_folder or (folder / CIFAR10.base_folder).is_dir():
        return CIFAR10DataModule(root=str(folder))
    return official_data(folder) or FolderDataModule(root=str(folder))


def _usual_side(data: ImageDataModule) -> int:
    """The median short side of the first training images, from 16 to 256 pixels."""
    data.setup()
    sides = (min(sample.image().size) for sample in data.dataset("train").samples[:_LOOKED_AT])
    return min(max(median_low(sides), MIN_IMAGE_SIZE), _LARGEST_SIDE)
