"""What every data set shares: four splits, their loaders, and a fingerprint."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader

from muascc.checks import require_fraction, require_whole
from muascc.data.samples import Sample, SquareImages
from muascc.data.soundness import check_images
from muascc.data.splits import SPLITS, halve, interleave, set_aside
from muascc.errors import InputError
from muascc.storage.paths import user_path

MIN_IMAGE_SIZE, MAX_IMAGE_SIZE = 16, 4096
_MOST_NAMED = 8

log = logging.getLogger(__name__)


class Catalogue(NamedTuple):
    """All of a data set's images, and a few words on where they are from."""

    source: str
    classes: list[str]
    train: list[Sample]
    test: list[Sample]
    passed_over: Sequence[Path] = ()


@dataclass(kw_only=True, eq=False)
class ImageDataModule(LightningDataModule):
    """Labelled square images. A subclass lists them in `catalogue`, and may download in `fetch`.

    The training images are parted into "train" and "val". The test images are halved into "fit",
    which tables are measured on, and "held_out", which checks the plans made from them.

    Attributes:
        root: the data set's folder.
        image_size: the side of the images, in pixels.
        val_fraction: the part of each class's training images that validates.
        split_seed: decides the splits and their order, and nothing else.
        max_train, max_val, max_fit, max_held_out: use only so many images of that split.
        note: the user's own words on the source, for the table's provenance.
        batch_size: of the plain loaders below. Training stages choose their own.
        num_workers: processes that read images.
    """

    kind: ClassVar[str]

    root: str | None = None
    image_size: int = 256
    val_fraction: float = 0.1
    split_seed: int = 0
    max_train: int | None = None
    max_val: int | None = None
    max_fit: int | None = None
    max_held_out: int | None = None
    note: str | None = None
    batch_size: int = 16
    num_workers: int = 0

    def __post_init__(self) -> None:
        super().__init__()
        self._checked = False
        require_whole("data.image_size", self.image_size, MIN_IMAGE_SIZE, MAX_IMAGE_SIZE)
        require_whole("data.split_seed", self.split_seed, 0)
        require_whole("data.batch_size", self.batch_size, 1)
        require_whole("data.num_workers", self.num_workers, 0)
        require_fraction("data.val_fraction", self.val_fraction)
        for split in SPLITS:
            if self._cap(split) is not None:
                require_whole(f"data.max_{split}", self._cap(split), 2)

    def fetch(self) -> None:
        """Download the data set if it is public and absent."""

    def catalogue(self) -> Catalogue:
        """List the images."""
        raise NotImplementedError

    def prepare_data(self) -> None:
        """Download what is absent, and refuse any image that cannot be read."""
        self.fetch()
        self.setup()
        if not self._checked:
            self._announce()
            samples = [sample for split in self._splits.values() for sample in split]
            check_images(samples, self._fingerprint)
            self._checked = True

    def setup(self, stage: str | None = None) -> None:
        for split, samples in self._splits.items():
            if len(samples) < 2:
                raise InputError(
                    f"data.root={self.root} leaves {len(samples)} image(s) for the split "
                    f"'{split}', which needs 2; add images"
                )

    @property
    def folder(self) -> Path:
        if self.root is None:
            raise InputError("data.root is not set; give the folder that holds the images")
        return user_path(self.root)

    @property
    def classes(self) -> list[str]:
        return self._catalogue.classes

    def dataset(self, split: str, crop: int | None = None, augment: bool = False) -> SquareImages:
        """One split, in a fixed order of which every prefix is a fair sample."""
        if split not in SPLITS:
            raise InputError(f"there is no split '{split}'; choose one of {', '.join(SPLITS)}")
        return SquareImages(self._splits[split], self.image_size, crop or self.image_size, augment)

    def describe(self) -> dict[str, Any]:
        """What decides the results, and nothing that depends on the machine."""
        return {
            "name": self.kind,
            "source": self._catalogue.source,
            "note": None if self.note is None else str(self.note),
            "classes": len(self.classes),
            "image_size": self.image_size,
            "val_fraction": self.val_fraction,
            "split_seed": self.split_seed,
            "images": {split: len(samples) for split, samples in self._splits.items()},
            "fingerprint": self._fingerprint,
        }

    def train_dataloader(self) -> DataLoader:
        return self._loader(self.dataset("train", augment=True))

    def val_dataloader(self) -> DataLoader:
        return self._loader(self.dataset("val"))

    def test_dataloader(self) -> DataLoader:
        return self._loader(self.dataset("fit"))

    def _announce(self) -> None:
        counts = ", ".join(f"{len(samples):,} {split}" for split, samples in self._splits.items())
        log.info("data: %d classes (%s)", len(self.classes), _first_of(self.classes))
        unused = [path.relative_to(self.folder).as_posix() for path in self._catalogue.passed_over]
        named = f" ({_first_of(unused)})" * bool(unused)
        log.info("data: %s images; %d file(s) passed over%s", counts, len(unused), named)

    def _loader(self, images: SquareImages) -> DataLoader:
        return DataLoader(images, self.batch_size, images.augment, num_workers=self.num_workers)

    def _cap(self, split: str) -> int | None:
        return getattr(self, f"max_{split}")

    @cached_property
    def _catalogue(self) -> Catalogue:
        return self.catalogue()

    @cached_property
    def _splits(self) -> dict[str, list[Sample]]:
        parts = (
            *set_aside(self._catalogue.train, self.val_fraction, self.split_seed),
            *halve(self._catalogue.test, self.split_seed),
        )
        return {
            split: interleave(samples, self.split_seed)[: self._cap(split)]
            for split, samples in zip(SPLITS, parts, strict=True)
        }

    @cached_property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256()
        for split, samples in self._splits.items():
            for sample in samples:
                digest.update(json.dumps([split, sample.name, sample.label]).encode())
                digest.update(sample.digest())
        return digest.hexdigest()


def _first_of(names: Sequence[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)
    return shown.encode(errors="replace").decode()
