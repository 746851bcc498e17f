"""Images with masks: Oxford-IIIT Pet, and a user's own."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Annotated, Any

from muascc.data.folders import train_and_test
from muascc.data.listing import PET_TRIMAPS, ImageFile, find_images, listed_names
from muascc.data.mask_values import PET_VALUES, mask_values
from muascc.data.masks import Masks
from muascc.data.module import Catalogue, ImageDataModule
from muascc.data.samples import Sample, labelled_samples
from muascc.data.splits import set_aside
from muascc.errors import InputError
from muascc.validation import Positive

_FOLDER = "oxford-iiit-pet"


@dataclass(kw_only=True, eq=False)
class PetDataModule(ImageDataModule):
    """Oxford-IIIT Pet (Parkhi, Vedaldi, Zisserman and Jawahar, 2012) in its official layout.

    Attributes:
        root: the folder that holds images/ and annotations/, or its parent.
    """

    kind = "pet"
    is_fixed = True

    def catalogue(self) -> Catalogue:
        folder = self.folder / _FOLDER if (self.folder / _FOLDER).is_dir() else self.folder
        if not (folder / PET_TRIMAPS).is_dir():
            raise InputError(
                f"data.root: there is no {folder / PET_TRIMAPS}; give Oxford-IIIT Pet's folder, "
                "with images/ and annotations/ unpacked in it"
            )
        train = listed_names(folder / "annotations" / "trainval.txt")
        test = listed_names(folder / "annotations" / "test.txt")
        breeds = sorted({name.rpartition("_")[0] for name in (*train, *test)})
        masks = Masks([], PET_VALUES)

        def sample(name: str) -> Sample:
            label = breeds.index(name.rpartition("_")[0])
            image = folder / "images" / f"{name}.jpg"
            mask = folder / PET_TRIMAPS / f"{name}.png"
            if not mask.is_file():
                raise InputError(f"data.root: {mask} is missing; unpack the data set again")
            return Sample(image.name, label, image, mask=mask, masks=masks)

        source = "Oxford-IIIT Pet (Parkhi et al., 2012)"
        return Catalogue(source, breeds, list(map(sample, train)), list(map(sample, test)))


@dataclass(kw_only=True, eq=False)
class MaskDataModule(ImageDataModule):
    """`images/` beside `masks/`, in `root` or in each of its splits; or PASCAL VOC's layout.

    A mask has its image's name, with any ending.

    Attributes:
        test_fraction: the part of the images kept for testing, where the folder has no split.
        masks: the values or colours of the `classes`, the `background` and the label to `ignore`,
            where the masks are not black and white, class numbers or palette files.
    """

    kind = "masks"

    test_fraction: Annotated[float, Positive(limit=1)] = 0.3
    masks: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._stated = mask_values(self.masks)

    def catalogue(self) -> Catalogue:
        images = find_images("data.root", self.folder, None)
        if not self._rule.leaves_out_copies:  # Only the rules of earlier releases keep them.
            images = list(map(_as_in_release_3, images))
        test_has_masks = any(image.mask for image in images if image.split == "test")
        train, test = train_and_test(images, test_has_masks)
        if not test_has_masks:
            test = [image for image in test if image.split != "test"]
        bare = [image.name for image in train + test if image.mask is None]
        if bare:
            raise InputError(
                f"data.root: {len(bare)} picture(s) have no mask, such as {bare[0]}; give a folder "
                "that holds images/ and masks/, with the same names"
            )
        samples, classes = labelled_samples(train + test, None, self._stated)
        if any(sample.label < 0 for sample in samples):
            samples = [replace(sample, label=0) for sample in samples]
            classes = ["pictures"]
        parts = samples[: len(train)], samples[len(train) :]
        if not test:
            parts = set_aside(self._grouped(samples), self.test_fraction, self.split_seed)
        return Catalogue("images and masks", list(classes), *parts)

    def provenance(self) -> dict[str, Any]:
        return super().provenance() | {"masks": dict(self._stated.settings)}


def _as_in_release_3(image: ImageFile) -> ImageFile:
    """Stored tables rest on splits in which every innermost folder was a class."""
    return replace(image, folders=PurePosixPath(image.name).parent.parts[-1:], split=None)
