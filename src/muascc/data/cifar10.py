"""CIFAR-10 (Krizhevsky, 2009)."""

from dataclasses import dataclass
from pathlib import Path

from torchvision.datasets import CIFAR10

from muascc.data.download import download_folder
from muascc.data.folders import class_samples
from muascc.data.listing import list_images, read_layout
from muascc.data.module import Catalogue, ImageDataModule
from muascc.data.samples import Sample
from muascc.errors import InputError

_SOURCE = "CIFAR-10 (Krizhevsky, 2009)"


@dataclass(kw_only=True, eq=False)
class CIFAR10DataModule(ImageDataModule):
    """The official batches, read by torchvision, or a copy in class folders.

    Attributes:
        root: holds cifar-10-batches-py/ (or is that folder), or holds train/ and test/.
        url: where the official archive is fetched from, if `root` holds neither.
    """

    kind = "cifar10"
    is_fixed = True

    image_size: int = 32
    url: str = CIFAR10.url

    def fetch(self) -> None:
        batches = self._batches()
        if not batches.exists() and not self._is_copy():
            download_folder(self.url, CIFAR10.tgz_md5, batches.parent / CIFAR10.filename, batches)

    def catalogue(self) -> Catalogue:
        if self._is_copy():
            images = read_layout(self.folder, list_images(self.folder))
            classes, train, test = class_samples(self.folder, images)
            lossy = any(sample.name.lower().endswith((".jpg", ".jpeg")) for sample in train + test)
            kind = "a JPEG copy" if lossy else "a copy"
            return Catalogue(f"{_SOURCE}, {kind} in class folders", classes, train, test)
        classes, train = self._read_batches("train")
        return Catalogue(_SOURCE, classes, train, self._read_batches("test")[1])

    def _read_batches(self, part: str) -> tuple[list[str], list[Sample]]:
        # The batches are pickles, but torchvision opens only those with the official checksums.
        try:
            batches = CIFAR10(self._batches().parent, train=part == "train")
        except RuntimeError as error:
            raise InputError(
                f"data.root: {self._batches()} is missing, incomplete or altered; "
                "delete it and run the command again to fetch it"
            ) from error
        pairs = enumerate(zip(batches.targets, batches.data, strict=True))
        return batches.classes, [Sample(f"{part}/{i:05d}", *pair) for i, pair in pairs]

    def _batches(self) -> Path:
        root = self.folder
        return root if root.name == CIFAR10.base_folder else root / CIFAR10.base_folder

    def _is_copy(self) -> bool:
        return (self.folder / "train").is_dir() and not self._batches().exists()
