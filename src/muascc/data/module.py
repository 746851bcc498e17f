"""What every data set shares: four splits, their loaders, and a fingerprint."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader

from muascc.data.samples import Sample, SquareImages
from muascc.data.splits import SPLITS, halve, interleave, set_aside
from muascc.data.survey import Finding, refuse_faults, survey
from muascc.errors import InputError
from muascc.storage.paths import user_path
from muascc.validation import Count, Positive, Whole, validate_fields

MIN_IMAGE_SIZE = 16
MAX_IMAGE_SIZE = 4096
FEWEST_IN_SPLIT = 2
_MOST_NAMED = 8

log = logging.getLogger(__name__)


class Catalogue(NamedTuple):
    """All of a data set's images, and a few words on where they are from."""

    source: str
    classes: list[str]
    train: list[Sample]
    test: list[Sample]
    passed_over: Sequence[Path] = ()


class _SplitRule(NamedTuple):
    """How images are read and split. Stored trainings and tables rest on earlier releases' rules.

    Attributes:
        as_stored: take no notice of colour profiles, nor of copies among the test images.
        leaves_out_copies: never train or validate on a copy of a test image.
    """

    as_stored: bool
    leaves_out_copies: bool


@dataclass(kw_only=True, eq=False)
class ImageDataModule(LightningDataModule):
    """Labelled square images. A subclass lists them in `catalogue`, and may download in `fetch`.

    The training images are parted into "train" and "val". The test images are halved into "fit",
    which tables are measured on, and "held_out", which checks the plans made from them. A training
    image that is a copy of a test image is left out.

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
    # Whether its pixels and test halves must stay those that shipped tables were measured on.
    is_fixed: ClassVar[bool] = False

    root: str | None = None
    image_size: Annotated[int, Whole(MIN_IMAGE_SIZE, MAX_IMAGE_SIZE)] = 256
    val_fraction: Annotated[float, Positive(limit=1)] = 0.1
    split_seed: Annotated[int, Whole(0)] = 0
    max_train: Annotated[int, Whole(2)] | None = None
    max_val: Annotated[int, Whole(2)] | None = None
    max_fit: Annotated[int, Whole(2)] | None = None
    max_held_out: Annotated[int, Whole(2)] | None = None
    note: str | None = None
    batch_size: Count = 16
    num_workers: Annotated[int, Whole(0)] = 0

    def __post_init__(self) -> None:
        super().__init__()
        self._checked = False
        self._rule = _SplitRule(as_stored=self.is_fixed, leaves_out_copies=True)
        self._findings: dict[str, Finding] = {}
        validate_fields(self, "data.")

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
            refuse_faults([finding.fault for finding in self._surveyed(samples) if finding.fault])
            self._name_copies()
            self._checked = True

    def follow(self, fingerprint: str) -> None:
        """Read and split the images as an earlier release did, if that gives `fingerprint`.

        Release 0.2 took no notice of colour profiles or of copies, and release 0.3 trained on
        copies of test images. If neither gives the recorded fingerprint, today's rule holds.
        """
        release_2 = _SplitRule(as_stored=True, leaves_out_copies=False)
        release_3 = _SplitRule(as_stored=self.is_fixed, leaves_out_copies=False)
        for rule in (release_2, release_3):
            self._use(rule)
            if self._fingerprint == fingerprint:
                return
        self._use(_SplitRule(as_stored=self.is_fixed, leaves_out_copies=True))

    def setup(self, stage: str | None = None) -> None:
        for split, samples in self._splits.items():
            if len(samples) < FEWEST_IN_SPLIT:
                raise InputError(
                    f"data.root={self.root} leaves {len(samples)} image(s) for the split "
                    f"'{split}', which needs {FEWEST_IN_SPLIT}; add images, of which copies count "
                    "as one"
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

    def provenance(self) -> dict[str, Any]:
        """What a table records of the images that it was measured on."""
        settings = ("crops_per_region", "test_fraction")
        return {
            "data": self.describe(),
            "data_settings": {key: getattr(self, key) for key in settings if hasattr(self, key)},
            "split": "fit",
            "classes": self.classes,
        }

    def provenance_with_root(self) -> dict[str, Any]:
        """The `provenance`, and the folder in which a simulation finds the images again."""
        if self.root is None:
            return self.provenance()
        return self.provenance() | {"data_root": str(self.folder.absolute())}

    def train_dataloader(self) -> DataLoader:
        return self._loader(self.dataset("train", augment=True))

    def val_dataloader(self) -> DataLoader:
        return self._loader(self.dataset("val"))

    def test_dataloader(self) -> DataLoader:
        return self._loader(self.dataset("fit"))

    def _announce(self) -> None:
        counts = ", ".join(f"{len(samples):,} {split}" for split, samples in self._splits.items())
        if self.classes:
            log.info("data: %d classes (%s)", len(self.classes), _first_of(self.classes))
        unused = [path.relative_to(self.folder).as_posix() for path in self._catalogue.passed_over]
        named = f" ({_first_of(unused)})" * bool(unused)
        log.info("data: %s images; %d file(s) passed over%s", counts, len(unused), named)

    def _use(self, rule: _SplitRule) -> None:
        if rule == self._rule:
            return
        if rule.as_stored != self._rule.as_stored:
            self._findings = {}
        self._rule = rule
        for name in ("_catalogue", "_copies_of_test_images", "_splits", "_fingerprint"):
            vars(self).pop(name, None)

    def _val_fraction_of(self, train: Sequence[Sample]) -> float:
        """The part of these training images that validates."""
        return self.val_fraction

    def _grouped(self, samples: Sequence[Sample]) -> list[Sample]:
        """The samples as they are to be read and split."""
        if self._rule.as_stored:
            return [replace(sample, as_stored=True) for sample in samples]
        return self._with_copies_grouped(samples)

    def _with_copies_grouped(self, samples: Sequence[Sample]) -> list[Sample]:
        firsts: dict[str, str] = {}
        grouped = []
        for sample, finding in zip(samples, self._surveyed(samples), strict=True):
            if sample.group:
                grouped.append(sample)
            else:
                first_name = firsts.setdefault(finding.pixels, sample.name)
                grouped.append(replace(sample, group=first_name))
        return grouped

    def _surveyed(self, samples: Sequence[Sample]) -> list[Finding]:
        self._findings |= survey([s for s in samples if s.name not in self._findings])
        return [self._findings[sample.name] for sample in samples]

    def _name_copies(self) -> None:
        left_out = self._copies_of_test_images
        if left_out:
            log.info(
                "data: %d training image(s) are copies of test images, and are left out (%s)",
                len(left_out),
                _first_of(left_out),
            )
        firsts: dict[str, tuple[str, str]] = {}
        parted = []
        for split, samples in self._splits.items():
            for sample in filter(_is_whole_picture, samples):
                pixels = self._findings[sample.name].pixels
                first_split, first_name = firsts.setdefault(pixels, (split, sample.name))
                if first_split != split:
                    parted.append(f"{sample.name} = {first_name}")
        if parted:
            log.warning(
                "data: %d image(s) are copies of images in another split (%s), as stored tables "
                "rest on these splits, so scores on them may be too good",
                len(parted),
                _first_of(parted),
            )

    def _loader(self, images: SquareImages) -> DataLoader:
        return DataLoader(images, self.batch_size, images.augment, num_workers=self.num_workers)

    @cached_property
    def _catalogue(self) -> Catalogue:
        return self.catalogue()

    @cached_property
    def _copies_of_test_images(self) -> list[str]:
        """The names of the training images that are left out."""
        if not self._rule.leaves_out_copies:
            return []
        train = self._grouped(list(filter(_is_whole_picture, self._catalogue.train)))
        test = self._grouped(self._catalogue.test)
        test_pixels = {finding.pixels for finding in self._surveyed(test)}
        pairs = zip(train, self._surveyed(train), strict=True)
        return [sample.name for sample, finding in pairs if finding.pixels in test_pixels]

    @cached_property
    def _splits(self) -> dict[str, list[Sample]]:
        train = self._grouped(self._catalogue.train)
        if self._rule.leaves_out_copies:
            left_out = set(self._copies_of_test_images)
            train = self._with_copies_grouped([s for s in train if s.name not in left_out])
        parts = (
            *set_aside(train, self._val_fraction_of(train), self.split_seed),
            *halve(self._grouped(self._catalogue.test), self.split_seed),
        )
        return {
            split: interleave(samples, self.split_seed)[: getattr(self, f"max_{split}")]
            for split, samples in zip(SPLITS, parts, strict=True)
        }

    @cached_property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256()
        for split, samples in self._splits.items():
            for sample in samples:
                digest.update(json.dumps([split, sample.name, sample.label]).encode())
                digest.update(sample.digest())
                digest.update((sample.mask_digest() or "").encode())
                if not self._rule.as_stored and self._findings[sample.name].converted:
                    digest.update(b"converted")
        return digest.hexdigest()


def _is_whole_picture(sample: Sample) -> bool:
    """Whether it is no crop. Crops from different regions may be equally blank, and no copies."""
    return isinstance(sample.source, Path) or not sample.group


def _first_of(names: Sequence[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)
    return shown.encode(errors="replace").decode()
