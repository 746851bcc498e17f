"""The images to send: a split of the table's own data set, or a user's pictures."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from muascc.data.layouts import DATA_SETS
from muascc.data.listing import BUILT_IN, is_built_in
from muascc.data.mask_values import mask_values
from muascc.data.photographs import PhotographsDataModule
from muascc.data.samples import (
    SMALLEST_SIDE,
    Images,
    Sample,
    SquareImages,
    WholeImages,
    folder_samples,
    samples_digest,
)
from muascc.data.segmented import MaskDataModule
from muascc.distortion.loading import SHIPPED
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.evaluation.identity import pictures_digest
from muascc.evaluation.simulation.settings import SimulationSettings

_OWN_NOTE = "the scores have no prediction, as the table was not measured on your pictures"
_MEASURED_NOTE = (
    "these are the pictures that the table was measured on; "
    "try others with simulation.pictures_from"
)
_BUILT_IN_NOTE = (
    "the scores have no prediction, as these are the built-in photographs; give "
    "simulation.data.root for the table's images, or simulation.pictures_from for your own"
)
_TASKS_WITHOUT_MASKS = {"data", "mse", "lpips", "semantic", "picture_class"}
# The paper's hyperprior takes most, about 530.
_BYTES_PER_PIXEL = 600
# The points of a sweep share what they have coded only if they hold the same images.
_opened: dict[tuple[str, str, str], WholeImages] = {}


class Source(NamedTuple):
    """One user's images.

    Attributes:
        classes: the names of the table's classes.
        split: "own" for other images than the table's, and "measured" for those very ones.
        note: what a reader should know of them.
        is_shown_whole: whether every one is written as it was received.
    """

    images: Images
    classes: Sequence[str]
    split: str
    note: str | None = None
    is_shown_whole: bool = False

    def class_name(self, label: int) -> str:
        return self.classes[label] if label < len(self.classes) else f"class {label}"


def open_source(
    table: Table, settings: SimulationSettings, squares: bool, out_dir: Path | None = None
) -> Source:
    """The images that one user's `settings` ask for.

    Args:
        squares: whether its networks take only what they were trained on, even of other pictures.
    """
    stated = mask_values(settings.masks).settings
    source = _source(table, settings, stated or table.provenance.get("masks"), squares, out_dir)
    if "masks" not in table.provenance:
        _check_masks_of_release_3(table, source.images.samples)
    return source


def _check_masks_of_release_3(table: Table, samples: Sequence[Sample]) -> None:
    """Refuse masks that are now read otherwise than when the table was measured."""
    masks = next((sample.masks for sample in samples if sample.mask is not None), None)
    if masks is None or masks.stated.numbers or set(table.tasks) <= _TASKS_WITHOUT_MASKS:
        return
    if not masks.is_as_in_release_3:
        raise InputError(
            f"the masks are read as {masks.description}, but an earlier release measured the "
            "table and numbered such masks otherwise; state the values or colours in "
            "simulation.masks, as in {classes: [1], background: 2, ignore: 3}"
        )


def _source(
    table: Table, settings: SimulationSettings, masks: object, squares: bool, out_dir: Path | None
) -> Source:
    origin = table.provenance
    place = settings.pictures_from
    given = {key: value for key, value in settings.data.items() if value is not None}
    if "pictures" in origin and place is None:
        return _measured_pictures(origin, given.get("root"), masks, out_dir)
    if masks and origin.get("data", {}).get("name") == MaskDataModule.kind:
        given.setdefault("masks", masks)
    if "data_root" in origin:
        given.setdefault("root", origin["data_root"])
    side = origin["data"]["image_size"] if "data" in origin else None
    # Weights that ship can be tried with no data set.
    ships = table.path and table.path.is_relative_to(SHIPPED) and not settings.weights_dir
    if side and (is_built_in(place) or (place is None and ships and "root" not in given)):
        return Source(_photographs(side), origin["classes"], "own", _BUILT_IN_NOTE, True)
    if place is None:
        request = [origin["data"], origin.get("data_settings", {}) | given, settings.split]
        return _split(json.dumps(request, default=str), pictures_digest(vars(settings), out_dir))
    samples, classes = folder_samples(
        "simulation.pictures_from", place, out_dir, origin["classes"], masks
    )
    is_measured = _are_measured(origin, samples, settings.max_side)
    samples = samples[: settings.images]
    images: Images
    if squares and side:
        for sample in samples:
            sample.image(min_side=SMALLEST_SIDE)  # A broken one is named before any is sent.
        images = SquareImages(samples, side, side, augment=False)
    else:
        images = WholeImages(samples, settings.max_side)
        images.check_memory(_BYTES_PER_PIXEL, "lower simulation.max_side")
    if is_measured:
        return Source(images, classes, "measured", None, True)
    return Source(images, classes, "own", _OWN_NOTE, True)


def _are_measured(origin: Mapping[str, Any], samples: Sequence[Sample], max_side: int) -> bool:
    """Whether `measure` was given these very pictures, and saw them at the same sizes."""
    described = origin.get("pictures")
    if described is None or described["images"] != len(samples):
        return False
    if samples_digest(samples) != described["fingerprint"]:
        return False
    if described["max_side"] == max_side:
        return True
    smaller_limit = min(described["max_side"] or max_side, max_side)
    return all(max(sample.image().size) <= smaller_limit for sample in samples)


@lru_cache(maxsize=2)
def _photographs(side: int) -> SquareImages:
    samples, _ = folder_samples("simulation.pictures_from", BUILT_IN, None, ())
    return SquareImages(samples, side, side, augment=False)


def _measured_pictures(
    origin: Mapping[str, Any], root: object, masks: object, out_dir: Path | None
) -> Source:
    """The folder that `measure` was given. It has no splits."""
    described = origin["pictures"]
    place = root or described["root"]
    samples, classes = folder_samples(
        "simulation.data.root", place, out_dir, origin["classes"], masks
    )
    if samples_digest(samples) != described["fingerprint"]:
        raise InputError(
            f"{place} holds other pictures than the {described['images']} that the table was "
            "measured on; name those as simulation.data.root, or send these with "
            "simulation.pictures_from"
        )
    images = _opened.setdefault(
        (described["fingerprint"], str(place), str(masks)),
        WholeImages(samples, described["max_side"]),
    )
    mend = "send them reduced, with simulation.pictures_from and simulation.max_side"
    images.check_memory(_BYTES_PER_PIXEL, mend)
    return Source(images, classes, "measured", _MEASURED_NOTE)


@lru_cache(maxsize=4)
def _split(request: str, _content: str | None) -> Source:
    """A sweep lists and fingerprints its data set once, for as long as that stays the same."""
    described, given, split = json.loads(request)
    name = described["name"]
    if name not in DATA_SETS:
        raise InputError(
            f"the table was measured on the data set {name!r}, which is not one of muascc's; "
            "send its images with simulation.pictures_from"
        )
    kind = DATA_SETS[name]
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
    return Source(data.dataset(split), data.classes, split)
