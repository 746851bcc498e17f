"""A small data set that needs no download: crops of the photographs inside scikit-image."""

import random
from dataclasses import dataclass
from itertools import product
from typing import Annotated

import numpy as np
from PIL import ImageOps

from muascc.data.images import read_image
from muascc.data.listing import photograph_files
from muascc.data.module import Catalogue, ImageDataModule
from muascc.data.samples import Sample
from muascc.errors import InputError
from muascc.validation import Whole

_GRID = 4
_TEST_REGIONS = {(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2)}
_MAX_SIZE = 512


@dataclass(kw_only=True, eq=False)
class PhotographsDataModule(ImageDataModule):
    """Crops labelled by their photograph.

    Each photograph is cut into 4 × 4 regions, ten for training and six for testing. A crop lies
    within one region and a region within one split, so no two splits share a pixel.

    Attributes:
        crops_per_region: there are 128 regions in all.
    """

    kind = "photographs"
    is_fixed = True

    image_size: int = 64
    crops_per_region: Annotated[int, Whole(1, 1000)] = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.root is not None:
            raise InputError(
                "data.root is set, but data=photographs reads no folder; "
                "add data=folder, data=cub or data=cifar10 to use your images"
            )
        if self.image_size > _MAX_SIZE:
            raise InputError(f"data.image_size is at most {_MAX_SIZE} for data=photographs")

    def catalogue(self) -> Catalogue:
        size, region = self.image_size, self.image_size * 3 // 2
        draw = random.Random(self.split_seed)
        train: list[Sample] = []
        test: list[Sample] = []
        for label, (name, path) in enumerate(photograph_files().items()):
            photograph = read_image(path, as_stored=True)
            pixels = np.asarray(ImageOps.fit(photograph, (_GRID * region, _GRID * region)))
            for row, column in product(range(_GRID), repeat=2):
                group = f"{name}/{row}{column}"
                for index in range(self.crops_per_region):
                    top, left = (
                        place * region + int(draw.random() * (region - size + 1))
                        for place in (row, column)
                    )
                    crop = pixels[top : top + size, left : left + size]
                    part = test if (row, column) in _TEST_REGIONS else train
                    part.append(Sample(f"{group}-{index}", label, crop, group))
        return Catalogue(
            "crops of scikit-image's photographs", list(photograph_files()), train, test
        )
