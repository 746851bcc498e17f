"""The images to send: a split of the table's own data set, or a user's pictures."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

from PIL import Image
from torch import Tensor

from muascc.data.cifar10 import CIFAR10DataModule
from muascc.data.cub import CUBDataModule
from muascc.data.folders import FolderDataModule
from muascc.data.images import list_images, read_image
from muascc.data.photographs import PhotographsDataModule, photograph_files
from muascc.data.samples import Sample, SquareImages
from muascc.distortion.loading import SHIPPED
from muascc.errors import InputError
from muascc.evaluation.simulation.settings import SMALLEST_SIDE, SimulationSettings
from muascc.pictures import to_tensor
from muascc.storage.paths import user_path

_DATA_SETS = {
    module.kind: module
    for module in (CIFAR10DataModule, CUBDataModule, FolderDataModule, PhotographsDataModule)
}
_UNLABELLED = -1
_BUILT_IN_NOTE = (
    "these are the built-in photographs, and the predictions are for the table's images; "
    "give simulation.pictures_from, or simulation.data.root for those"
)


@dataclass(frozen=True, eq=False)
class Source:
    """Numbered images.

    Attributes:
        squares: the images as the networks were trained on them.
        classes: the names of the table's classes.
        max_side: for a user's own pictures, which data users get whole, up to this size.
        own: whether they are other images than the table's.
    """

    squares: SquareImages
    classes: Sequence[str]
    max_side: int | None = None
    own: bool = False

    @property
    def samples(self) -> Sequence[Sample]:
        return self.squares.samples

    @property
    def labelled(self) -> bool:
        return all(sample.label != _UNLABELLED for sample in self.samples)

    def image(self, number: int, task: str) -> Tensor:
        """(1, 3, height, width), as it is sent to a user of `task`."""
        if self.max_side is None or task == "semantic":
            return self.squares[number][0][None]
        picture = self.samples[number].image(min_side=self.max_side)
        scale = min(1, self.max_side / max(picture.size))
        width, height = (max(SMALLEST_SIDE, round(side * scale)) for side in picture.size)
        return to_tensor(picture.resize((width, height), Image.Resampling.BICUBIC))[None]

    def notes(self, images: int) -> list[str]:
        """Why the first `images` may not do as the table predicts."""
        if self.max_side is None:
            return [_BUILT_IN_NOTE] * self.own
        notes = ["the predictions are for the table's images, not for your pictures"]
        side = self.squares.side
        if self.image(images - 1, "data")[0, 0].numel() > 2 * side**2:
            notes[0] += f", which are larger than its {side} × {side}; see simulation.max_side"
        return notes


def open_source(
    provenance: Mapping[str, Any], settings: SimulationSettings, table: Path | None = None
) -> Source:
    """The images that `settings` asks for, for the `table` with this `provenance`."""
    given = {key: value for key, value in settings.data.items() if value is not None}
    if settings.pictures_from is None:
        # Weights that ship can be tried with no data set.
        ships = table is not None and table.is_relative_to(SHIPPED) and not settings.weights_dir
        built_in = ships and "root" not in given
    else:
        built_in = settings.pictures_from == "photographs" and not Path("photographs").exists()
    if built_in:
        return _photographs(provenance["data"]["image_size"], tuple(provenance["classes"]))
    if settings.pictures_from is not None:
        return _own_pictures(provenance, settings)
    request = [provenance["data"], provenance.get("data_settings", {}) | given, settings.split]
    return _split(json.dumps(request, default=str))


@lru_cache(maxsize=2)
def _photographs(side: int, classes: Sequence[str]) -> Source:
    samples = [Sample(name, _UNLABELLED, path) for name, path in photograph_files().items()]
    return Source(SquareImages(samples, side, side, augment=False), classes, own=True)


@lru_cache(maxsize=4)
def _split(request: str) -> Source:
    """A sweep lists and fingerprints its data set once."""
    described, given, split = json.loads(request)
    name = described["name"]
    if name not in _DATA_SETS:
        raise InputError(
            f"the table was measured on the data set {name!r}, which is not one of muascc's; "
            "send its images with simulation.pictures_from"
        )
    kind = _DATA_SETS[name]
    if strangers := sorted(given.keys() - {field.name for field in fields(kind)}):
        raise InputError(f"simulation.data.{strangers[0]} is no setting of data={name}; remove it")
    if kind is PhotographsDataModule and "root" in given:
        raise InputError(
            "simulation.data.root is set, but the table was measured on the embedded photographs; "
            "leave it out, or send that folder with simulation.pictures_from"
        )
    recorded = {key: described[key] for key in ("image_size", "val_fraction", "split_seed")}
    caps = {f"max_{part}": count for part, count in described["images"].items()}
    try:
        data = kind(**(recorded | caps | given))
        found = data.describe()
    except InputError as error:
        raise InputError(re.sub(r"^data\.", "simulation.data.", str(error))) from error
    if any(found[key] != described[key] for key in ("fingerprint", "image_size")):
        raise InputError(
            f"simulation.data gives other images or splits than the table's ({described['source']}"
            f", {described['classes']} classes), so fitted and held-out images cannot be told "
            "apart; give the data settings it was trained with, or send these images with "
            "simulation.pictures_from"
        )
    return Source(data.dataset(split), data.classes)


def _own_pictures(provenance: Mapping[str, Any], settings: SimulationSettings) -> Source:
    """A picture is labelled if its folder is named after one of the table's classes."""
    place = user_path(settings.pictures_from).absolute()
    folder, paths = (place.parent, [place]) if place.is_file() else (place, [])
    if place.is_dir():
        paths = list_images(place)[: settings.images]
    if not paths:
        raise InputError(
            f"simulation.pictures_from: there are no pictures at {place}; give a folder of them"
        )
    classes, side = provenance["classes"], provenance["data"]["image_size"]
    labels = {name: label for label, name in enumerate(classes)}
    samples = []
    for path in paths:
        read_image(path, min_side=SMALLEST_SIDE)  # A broken one is named before any is sent.
        name = path.relative_to(folder).as_posix().encode(errors="replace").decode()
        samples.append(Sample(name, labels.get(path.parent.name, _UNLABELLED), path))
    return Source(
        SquareImages(samples, side, side, augment=False), classes, settings.max_side, True
    )
