"""One labelled image, and data sets that give a list of them as squares, or whole."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from torch.utils.data import Dataset, get_worker_info

from muascc.arrays import IntArray, Picture
from muascc.data.images import read_image
from muascc.data.listing import PET_TRIMAPS, ImageFile, find_images, is_built_in
from muascc.data.mask_values import PET_VALUES, MaskValues, mask_values
from muascc.data.masks import Masks, fitted_to
from muascc.data.pictures import to_tensor
from muascc.errors import InputError
from muascc.storage.digests import file_digest
from muascc.system.memory import check_memory

UNLABELLED = -1
SMALLEST_SIDE = 16
_MOST_BYTES_IN_MEMORY = 2**29

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, slots=True)
class Sample:
    """A labelled image.

    Attributes:
        name: unique in its data set, and the same wherever the data set lies.
        label: an index into the data set's classes.
        source: a file, or (height, width, 3) pixels.
        group: samples of one group overlap, so they are never parted between splits, and they
            count as one in standard errors.
        as_stored: how a file is read; see `read_image`.
        mask: a file, or (height, width) class numbers, if it has a mask.
        masks: reads that file, and the others of its data set.
    """

    name: str
    label: int
    source: Path | NDArray[np.uint8]
    group: str | None = None
    as_stored: bool = False
    mask: Path | IntArray | None = None
    masks: Masks | None = None

    @property
    def group_name(self) -> str:
        """A sample that has no `group` is one by itself."""
        return self.group or self.name

    def image(self, min_side: int | None = None) -> Image.Image:
        """The picture; see `read_image` for `min_side`."""
        if isinstance(self.source, Path):
            return read_image(self.source, min_side, self.as_stored)
        return Image.fromarray(self.source)

    def read_mask(self, size: tuple[int, int]) -> IntArray:
        """Its mask for the picture at this height and width, or for the middle square of it."""
        if isinstance(self.mask, Path):
            assert self.masks is not None
            mask = self.masks.read(self.mask)
        else:
            mask = np.asarray(self.mask)
        side = min(mask.shape)
        if size[0] == size[1] and side < max(mask.shape):
            top, left = ((length - side) // 2 for length in mask.shape)
            if fitted_to(mask, self.image().size[::-1]) is not None:
                mask = mask[top : top + side, left : left + side]
        fitted = fitted_to(mask, size)
        if fitted is None:
            raise InputError(
                f"the mask of {self.name} is {mask.shape[0]} × {mask.shape[1]}, which is not the "
                "shape of its picture"
            )
        return fitted

    def mask_digest(self) -> str | None:
        """SHA-256 of its mask's file, if it has one."""
        return file_digest(self.mask) if isinstance(self.mask, Path) else None

    def digest(self) -> bytes:
        """SHA-256 of the file or the pixels."""
        if not isinstance(self.source, Path):
            return hashlib.sha256(self.source.tobytes()).digest()
        return bytes.fromhex(file_digest(self.source))


class Placement(NamedTuple):
    """Uniform draws from [0, 1), which decide where a square is cut and whether it is mirrored."""

    left: float
    top: float
    mirror: float


class SquareImages(Dataset[tuple[torch.Tensor, int]]):
    """(3, side, side) images in [0, 1], with their labels. Files are read on demand.

    The short side is resized to `image_size` (or to `side`, if that is more) and a square is cut:
    from the centre, or with `augment` from anywhere and mirrored half of the time.

    An augmented image is used many times, so it stays in memory after its first use, if it fits
    its equal share of 512 MiB. The images of a larger data set are read from disk every time.
    """

    def __init__(self, samples: Sequence[Sample], image_size: int, side: int, augment: bool):
        self.samples = samples
        self.short_side = max(image_size, side)
        self.side = side
        self.augment = augment
        self._in_memory: dict[int, Picture] = {}

    @property
    def names(self) -> list[str]:
        return [sample.name for sample in self.samples]

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        if self.augment:
            square = self.augmented(index, Placement(*torch.rand(3).tolist()))
        else:
            square = self._centre(index)
        return to_tensor(square), self.samples[index].label

    def augmented(self, index: int, placement: Placement) -> Picture:
        """One image's square. It is the same whether or not the image was in memory."""
        square = self._placed(index, placement)
        return square[:, ::-1] if placement.mirror < 0.5 else square

    def _centre(self, index: int) -> Picture:
        image = self._read(index)
        left, top = ((length - self.side) // 2 for length in self._resized_size(image))
        return self._region(image, left, top, self.side, self.side)

    def _placed(self, index: int, placement: Placement) -> Picture:
        pixels = self._in_memory.get(index)
        if pixels is None:
            image = self._read(index)
            width, height = self._resized_size(image)
            if 3 * width * height * len(self) > _MOST_BYTES_IN_MEMORY:
                left, top = self._corner(width, height, placement)
                return self._region(image, left, top, self.side, self.side)
            pixels = self._region(image, 0, 0, width, height)
            # Each of a loader's worker processes would keep a copy of its own.
            if get_worker_info() is None:
                self._in_memory[index] = pixels
        left, top = self._corner(pixels.shape[1], pixels.shape[0], placement)
        return pixels[top : top + self.side, left : left + self.side]

    def _corner(self, width: int, height: int, placement: Placement) -> tuple[int, int]:
        left = int(placement.left * (width - self.side + 1))
        top = int(placement.top * (height - self.side + 1))
        return left, top

    def _read(self, index: int) -> Image.Image:
        return self.samples[index].image(min_side=2 * self.short_side)

    def _resized_size(self, image: Image.Image) -> tuple[int, int]:
        step = min(image.size) / self.short_side
        return int(image.width / step + 1e-6), int(image.height / step + 1e-6)

    def _region(self, image: Image.Image, left: int, top: int, width: int, height: int) -> Picture:
        """A part of the resized image. Only that part is computed."""
        step = min(image.size) / self.short_side
        if step == 1:
            return np.asarray(image)[top : top + height, left : left + width]
        right = min((left + width) * step, image.width)
        bottom = min((top + height) * step, image.height)
        box = (left * step, top * step, right, bottom)
        return np.asarray(image.resize((width, height), Image.Resampling.BICUBIC, box))


class WholeImages(Dataset[tuple[torch.Tensor, int]]):
    """(3, height, width) images, each at its own size unless it is larger than `max_side`."""

    def __init__(self, samples: Sequence[Sample], max_side: int | None = None) -> None:
        self.samples = samples
        self.max_side = max_side

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        return to_tensor(self._picture(index)), self.samples[index].label

    @cached_property
    def sizes(self) -> list[tuple[int, int]]:
        """Each image's height and width. Every file is read, so a broken one is named here."""
        pictures = map(self._picture, range(len(self)))
        return [(picture.height, picture.width) for picture in pictures]

    def check_memory(self, bytes_per_pixel: float, mend: str) -> None:
        """Refuse the largest image, unless work that takes so much for each pixel fits."""
        largest = int(np.argmax(np.prod(self.sizes, axis=1)))
        height, width = self.sizes[largest]
        work = f"{self.samples[largest].name}: a picture of {width} × {height}"
        check_memory(bytes_per_pixel * height * width, work, mend)

    def _picture(self, index: int) -> Image.Image:
        picture = self.samples[index].image(min_side=self.max_side)
        if self.max_side is not None:
            scale = min(1, self.max_side / max(picture.size))
            width, height = (max(SMALLEST_SIDE, round(side * scale)) for side in picture.size)
            picture = picture.resize((width, height), Image.Resampling.BICUBIC)
        return picture


Images: TypeAlias = SquareImages | WholeImages


def folder_samples(
    key: str,
    place: object,
    out_dir: Path | None,
    classes: Sequence[str] | None = None,
    masks: object = None,
) -> tuple[list[Sample], Sequence[str]]:
    """The images at `place`, or at each of a list of places, and their classes.

    Args:
        key: the setting that names `place`, for messages.
        classes: those that count. None takes every class folder.
        masks: what the user states about the masks; see `mask_values`.
    """
    places = place if isinstance(place, list) else [place]
    images = {image.path: image for top in places for image in find_images(key, top, out_dir)}
    samples, classes = labelled_samples(list(images.values()), classes, mask_values(masks))
    if all(map(is_built_in, places)):
        samples = [replace(sample, as_stored=True) for sample in samples]
    return samples, classes


def labelled_samples(
    images: Sequence[ImageFile], classes: Sequence[str] | None, stated: MaskValues
) -> tuple[list[Sample], Sequence[str]]:
    """A sample for each image, and the classes: the given ones, or else those of the images."""
    mask_paths = [image.mask for image in images if image.mask is not None]
    if mask_paths and all(path.parent.match(str(PET_TRIMAPS)) for path in mask_paths):
        stated = stated if stated.numbers else PET_VALUES
    masks = Masks(mask_paths, stated)
    are_given = classes is not None
    if classes is None:
        classes = sorted({image.class_name for image in images if image.class_name})
    labels = {name: label for label, name in enumerate(classes)}
    samples = []
    for image in images:
        label = labels.get(image.class_name or "", UNLABELLED)
        if are_given and label == UNLABELLED:
            # The user may have named one class's own folder, or one above the classes.
            label = labels.get(image.path.parent.name, UNLABELLED)
        name = image.name.encode(errors="replace").decode()
        samples.append(Sample(name, label, image.path, mask=image.mask, masks=masks))
    return samples, classes


def groups_of(samples: Sequence[Sample]) -> list[str]:
    """The name of each sample's group, as `muascc.data.groups` takes them."""
    return [sample.group_name for sample in samples]


def log_samples(samples: Sequence[Sample], classes: Sequence[str]) -> None:
    """Print what was read."""
    masks = sum(sample.mask is not None for sample in samples)
    log.info("read %d picture(s), %d class(es) and %d mask(s)", len(samples), len(classes), masks)


def samples_digest(samples: Sequence[Sample]) -> str:
    """A hash of their names, images and masks."""
    listing = [(sample.name, sample.digest(), sample.mask_digest()) for sample in samples]
    return hashlib.sha256(repr(listing).encode()).hexdigest()
