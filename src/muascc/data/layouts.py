"""The data sets by their names, and which of them a folder holds."""

from dataclasses import replace
from pathlib import Path
from statistics import median_low

from muascc.data.cifar10 import CIFAR10DataModule
from muascc.data.cub import CUBDataModule
from muascc.data.folders import FolderDataModule
from muascc.data.module import MIN_IMAGE_SIZE, ImageDataModule
from muascc.data.photographs import PhotographsDataModule
from muascc.data.picture_files import has_masks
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
_LARGEST_SIDE, _LOOKED_AT = 256, 20


def official_data(folder: Path) -> ImageDataModule | None:
    """CUB or Oxford-IIIT Pet, if the folder has that layout."""
    if (folder / "train_test_split.txt").is_file():
        return CUBDataModule(root=str(folder))
    return (
        PetDataModule(root=str(folder)) if (folder / "annotations" / "trimaps").is_dir() else None
    )


def labelled_data(folder: Path) -> ImageDataModule:
    """Class folders, or images/ and masks/. Half are for testing, unless they come split.

    The squares have the pictures' usual short side, up to 256 pixels.
    """
    data = (MaskDataModule if has_masks(folder) else FolderDataModule)(
        root=str(folder), test_fraction=0.5
    )
    if len(data.dataset("val")) < 2 and len(data.dataset("train")) > 3:
        # One class alone leaves a single picture to validate on, of the two that a data set needs.
        data = replace(data, val_fraction=2 / len(data.dataset("train")))
    data.setup()
    sides = (min(sample.image().size) for sample in data.dataset("train").samples[:_LOOKED_AT])
    data.image_size = min(max(median_low(sides), MIN_IMAGE_SIZE), _LARGEST_SIDE)
    return data
