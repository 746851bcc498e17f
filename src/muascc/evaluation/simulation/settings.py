"""What a user may choose about a simulation."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from muascc import checks
from muascc.errors import InputError

SMALLEST_SIDE = 16

_CHOICES = {
    "mode": ("packets", "bits", "symbols"),
    "split": ("held_out", "fit", "val"),
}
_RANGES = {
    "images": (1, 1e9),
    "repeats": (1, 10_000),
    "seed": (0, 2**53),
    "pictures": (0, 1000),
    "max_side": (SMALLEST_SIDE, 8192),
}


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """The keys under `simulation`.

    Attributes:
        mode: whole "packets" fail, "bits" flip independently, or real "symbols" are sent.
        data: `root`, and any other setting of the data set that the table does not record.
        split: which of the table's images are sent.
        images: only the first so many.
        repeats: how many times each image is sent.
        seed: of the errors and the noise.
        weights_dir: the out_dir of the training, if the table no longer lies there.
        pictures: how many images the result shows as they were received.
        pictures_from: a folder of pictures, or one picture, to send in place of the data set;
            or "photographs", for those that are built in.
        max_side: larger pictures from there are reduced to this many pixels a side.
        device: "cpu", "gpu", or "auto" for a GPU if there is one.
        codec: your own codec or DJSCC model, as it was given to be measured.
    """

    mode: str = "packets"
    data: Mapping[str, Any] = field(default_factory=dict)
    split: str = "held_out"
    images: int | None = None
    repeats: int = 1
    seed: int = 0
    weights_dir: str | os.PathLike[str] | None = None
    pictures: int = 4
    pictures_from: str | os.PathLike[str] | None = None
    max_side: int = 1024
    device: str = "auto"
    codec: object = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            checks.choice(f"simulation.{name}", getattr(self, name), choices)
        for name, (lowest, highest) in _RANGES.items():
            if name != "images" or self.images is not None:
                count = checks.whole_number(
                    f"simulation.{name}", getattr(self, name), lowest, highest
                )
                object.__setattr__(self, name, count)
        if not isinstance(self.device, str):
            raise InputError(f"simulation.device is {self.device!r}; choose one of auto, cpu, gpu")
        if not isinstance(self.data, Mapping):
            raise InputError(
                f"simulation.data is {self.data!r}; name the images' folder as simulation.data.root"
            )
