"""The data sets by their names, and which of them a folder holds."""

from dataclasses import replace
from pathlib import Path
from statistics import median_low

from muascc.data.cifar10 import CIFAR10DataModule
from muascc.data.cub import CUBDataModule
from muascc.data.folders import FolderDataModule
from muascc.data.listing import PET_TRIMAPS, find_images
from muascc.data.module import MIN_IMAGE_SIZE, ImageDataModule
from muascc.data.photographs import PhotographsDataModule
from muascc.data.segmented import MaskDataModule, PetDataModule

DATA_SETS: dict[str, type[ImageDataModule]] = {
    module.kind: module
    for module in (
        CIFAR10DataModule,
        CUBDataModule,
        FolderDataModule,
        MaskDataModule,
        PetDataModule,
        PhotographsDataModule,
    )
}
_LARGEST_SIDE = 256
_LOOKED_AT = 20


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
    data.setup()
    sides = (min(sample.image().size) for sample in data.dataset("train").samples[:_LOOKED_AT])
    data.image_size = min(max(median_low(sides), MIN_IMAGE_SIZE), _LARGEST_SIDE)
    return data
