"""Pictures with masks: Oxford-IIIT Pet, and a user's own images/ and masks/."""

from dataclasses import dataclass, replace
from pathlib import Path

from muascc.checks import require_fraction
from muascc.data.masks import Masks
from muascc.data.module import Catalogue, ImageDataModule
from muascc.data.samples import Sample, folder_samples
from muascc.data.splits import set_aside
from muascc.errors import InputError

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
        train, test = (
            _listed(folder / "annotations" / f"{name}.txt") for name in ("trainval", "test")
        )
        breeds = sorted({name.rpartition("_")[0] for name in (*train, *test)})
        masks = Masks([], is_trimap=True)

        def sample(name: str) -> Sample:
            label, picture = (
                breeds.index(name.rpartition("_")[0]),
                folder / "images" / f"{name}.jpg",
            )
            if not (mask := folder / "annotations" / "trimaps" / f"{name}.png").is_file():
                raise InputError(f"data.root: {mask} is missing; unpack the data set again")
            return Sample(picture.name, label, picture, mask=mask, masks=masks)

        source = "Oxford-IIIT Pet (Parkhi et al., 2012)"
        return Catalogue(source, breeds, list(map(sample, train)), list(map(sample, test)))


@dataclass(kw_only=True, eq=False)
class MaskDataModule(ImageDataModule):
    """`root/images/` beside `root/masks/`, whose files have the same names but for their endings.

    Attributes:
        test_fraction: the part of the pictures that is kept for testing.
    """

    kind = "masks"

    test_fraction: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_fraction("data.test_fraction", self.test_fraction)

    def catalogue(self) -> Catalogue:
        samples, classes = folder_samples("data.root", self.folder, None)
        if bare := [sample.name for sample in samples if sample.mask is None]:
            raise InputError(
                f"data.root: {len(bare)} picture(s) have no mask, such as {bare[0]}; give a folder "
                "that holds images/ and masks/, with the same names"
            )
        if any(sample.label < 0 for sample in samples):
            samples, classes = [replace(sample, label=0) for sample in samples], ["pictures"]
        train, test = set_aside(self._grouped(samples), self.test_fraction, self.split_seed)
        return Catalogue("images and masks", list(classes), train, test)


def _listed(path: Path) -> list[str]:
    """The first word of each line that is no comment."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"data.root: cannot read {path}; give Oxford-IIIT Pet's folder, with images/ and "
            "annotations/ unpacked in it"
        ) from error
    return [line.split()[0] for line in lines if line.strip() and not line.startswith("#")]
