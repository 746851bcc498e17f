"""Caltech-UCSD Birds (Wah, Branson, Welinder, Perona and Belongie, 2011)."""

from dataclasses import dataclass
from pathlib import Path

from muascc.data.download import download_folder
from muascc.data.module import Catalogue, ImageDataModule
from muascc.data.samples import Sample
from muascc.errors import InputError
from muascc.storage.text import read_text

_FOLDER = "CUB_200_2011"
_MD5 = "97eceeb196236b17998738112f37df78"


@dataclass(kw_only=True, eq=False)
class CUBDataModule(ImageDataModule):
    """CUB-200-2011 in its official layout, with all of its classes or some.

    Attributes:
        root: the folder that holds images.txt, or its parent.
        url: where the official archive is fetched from, if `root` lacks the data set.
    """

    kind = "cub"
    is_fixed = True

    url: str = "https://data.caltech.edu/records/65de6-vp158/files/CUB_200_2011.tgz?download=1"

    def fetch(self) -> None:
        folder = self._official_folder()
        if not folder.exists():
            download_folder(self.url, _MD5, folder.with_suffix(".tgz"), folder)

    def catalogue(self) -> Catalogue:
        folder = self._official_folder()
        files = _read_index(folder / "images.txt")
        class_names = _read_index(folder / "classes.txt")
        class_of = _read_index(folder / "image_class_labels.txt")
        trains = _read_index(folder / "train_test_split.txt")
        for key, file in files.items():
            if class_of.get(key) not in class_names or trains.get(key) not in ("0", "1"):
                raise InputError(
                    f"data.root: image {key} ({file}) has no known class, or no split of 0 or 1, "
                    f"in the index files of {folder}; mend them or unpack the data set again"
                )
        used = {class_of[key] for key in files}
        labels = {key: label for label, key in enumerate(k for k in class_names if k in used)}
        parts: dict[str, list[Sample]] = {"1": [], "0": []}
        for key, file in files.items():
            parts[trains[key]].append(Sample(file, labels[class_of[key]], folder / "images" / file))
        classes = [class_names[key] for key in labels]
        return Catalogue("CUB-200-2011 (Wah et al., 2011)", classes, parts["1"], parts["0"])

    def _official_folder(self) -> Path:
        root = self.folder
        if (root / _FOLDER).is_dir():
            return root / _FOLDER
        inside = (
            root.name == _FOLDER or (root / "images.txt").exists() or (root / "images").is_dir()
        )
        return root if inside else root / _FOLDER


def _read_index(path: Path) -> dict[str, str]:
    """Lines of `<id> <value>`."""
    if not path.is_file():
        raise InputError(
            f"data.root: cannot read {path}; give CUB's folder, {_FOLDER}, or its parent "
            "(for your own class folders, add data=folder)"
        )
    index = {}
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        fields = line.strip().split(maxsplit=1)
        if len(fields) == 1:
            raise InputError(f"{path}, line {number}: expected an id and a value; mend the line")
        if fields:
            index[fields[0]] = fields[1]
    return index
