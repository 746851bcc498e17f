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
from muascc.data.images import read_image
from muascc.data.photographs import PhotographsDataModule, photograph_files
from muascc.data.samples import Sample, SquareImages
from muascc.distortion.loading import SHIPPED
from muascc.errors import InputError
from muascc.evaluation.simulation.inputs import is_built_in, own_picture_files, pictures_digest
from muascc.evaluation.simulation.settings import SMALLEST_SIDE, SimulationSettings
from muascc.models.metrics import ms_ssim_form_name
from muascc.pictures import size_of, to_tensor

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

    def size(self, number: int, task: str) -> tuple[int, int]:
        """The height and width of `image`."""
        if self.max_side is None or task == "semantic":
            return self.squares.side, self.squares.side
        return size_of(self.image(number, task))

    def notes(self, images: int) -> list[str]:
        """Why the first `images` may not do as the table predicts."""
        if self.max_side is None:
            return [_BUILT_IN_NOTE] * self.own
        notes = ["the predictions are for the table's images, not for your pictures"]
        side = self.squares.side
        if self.image(images - 1, "data")[0, 0].numel() > 2 * side**2:
            notes[0] += f", which are larger than its {side} × {side}; see simulation.max_side"
        sides = (min(self.size(number, "data")) for number in range(images))
        if (forms := set(map(ms_ssim_form_name, sides))) != {ms_ssim_form_name(side)}:
            notes.append(
                f"MS-SSIM has {' or '.join(sorted(forms))} on your pictures, by their size, and "
                f"{ms_ssim_form_name(side)} in the table; these forms cannot be compared"
            )
        return notes


def open_source(
    provenance: Mapping[str, Any],
    settings: SimulationSettings,
    table: Path | None = None,
    out_dir: Path | None = None,
) -> Source:
    """The images that `settings` asks for, for the `table` with this `provenance`."""
    given = {key: value for key, value in settings.data.items() if value is not None}
    if settings.pictures_from is None:
        # Weights that ship can be tried with no data set.
        ships = table is not None and table.is_relative_to(SHIPPED) and not settings.weights_dir
        built_in = ships and "root" not in given
    else:
        built_in = is_built_in(settings.pictures_from)
    if built_in:
        return _photographs(provenance["data"]["image_size"], tuple(provenance["classes"]))
    if settings.pictures_from is not None:
        return _own_pictures(provenance, settings, out_dir)
    request = [provenance["data"], provenance.get("data_settings", {}) | given, settings.split]
    return _split(json.dumps(request, default=str), pictures_digest(vars(settings), out_dir))


@lru_cache(maxsize=2)
def _photographs(side: int, classes: Sequence[str]) -> Source:
    files = photograph_files().items()
    samples = [Sample(name, _UNLABELLED, path, as_stored=True) for name, path in files]
    return Source(SquareImages(samples, side, side, augment=False), classes, own=True)


@lru_cache(maxsize=4)
def _split(request: str, _content: str | None) -> Source:
    """A sweep lists and fingerprints its data set once, for as long as that stays the same."""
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
        data.follow(described["fingerprint"])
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


def _own_pictures(
    provenance: Mapping[str, Any], settings: SimulationSettings, out_dir: Path | None
) -> Source:
    """A picture is labelled if its folder is named after one of the table's classes."""
    files = own_picture_files(settings.pictures_from, out_dir)
    classes, side = provenance["classes"], provenance["data"]["image_size"]
    labels = {name: label for label, name in enumerate(classes)}
    samples = []
    for name, path in list(files.items())[: settings.images]:
        read_image(path, min_side=SMALLEST_SIDE)  # A broken one is named before any is sent.
        samples.append(Sample(name, labels.get(path.parent.name, _UNLABELLED), path))
    return Source(
        SquareImages(samples, side, side, augment=False), classes, settings.max_side, True
    )
