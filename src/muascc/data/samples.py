"""One labelled image, and a data set that cuts squares from a list of them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from torch.utils.data import Dataset

from muascc.data.images import read_image
from muascc.pictures import to_tensor
from muascc.storage.digests import file_digest


@dataclass(frozen=True, eq=False, slots=True)
class Sample:
    """A labelled image.

    Attributes:
        name: unique in its data set, and the same wherever the data set lies.
        label: an index into the data set's classes.
        source: a file, or (height, width, 3) pixels.
        group: samples of one group overlap, so they are never parted between splits.
        as_stored: how a file is read; see `read_image`.
    """

    name: str
    label: int
    source: Path | NDArray[np.uint8]
    group: str | None = None
    as_stored: bool = False

    def image(self, min_side: int | None = None) -> Image.Image:
        """The picture; see `read_image` for `min_side`."""
        if isinstance(self.source, Path):
            return read_image(self.source, min_side, self.as_stored)
        return Image.fromarray(self.source)

    def digest(self) -> bytes:
        """SHA-256 of the file or the pixels."""
        if not isinstance(self.source, Path):
            return hashlib.sha256(self.source.tobytes()).digest()
        return bytes.fromhex(file_digest(self.source))


class SquareImages(Dataset[tuple[torch.Tensor, int]]):
    """(3, side, side) images in [0, 1], with their labels. Files are read on demand.

    The short side is resized to `image_size` (or to `side`, if that is more) and a square is cut:
    from the centre, or with `augment` from anywhere and mirrored half of the time.
    """

    def __init__(self, samples: Sequence[Sample], image_size: int, side: int, augment: bool):
        self.samples = samples
        self.short_side = max(image_size, side)
        self.side = side
        self.augment = augment

    @property
    def names(self) -> list[str]:
        return [sample.name for sample in self.samples]

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        sample = self.samples[index]
        square = self._cut(sample.image(min_side=2 * self.short_side))
        if self.augment and torch.rand(()) < 0.5:
            square = square.transpose(Image.Transpose.FLIP_LEFT_RIGHT)
        return to_tensor(square), sample.label

    def _cut(self, image: Image.Image) -> Image.Image:
        step = min(image.size) / self.short_side
        left, top = (self._offset(int(length / step + 1e-6) - self.side) for length in image.size)
        if step == 1:
            return image.crop((left, top, left + self.side, top + self.side))
        right = min((left + self.side) * step, image.width)
        bottom = min((top + self.side) * step, image.height)
        box = (left * step, top * step, right, bottom)
        return image.resize((self.side, self.side), Image.Resampling.BICUBIC, box)

    def _offset(self, room: int) -> int:
        return int(torch.randint(room + 1, ())) if self.augment else room // 2
