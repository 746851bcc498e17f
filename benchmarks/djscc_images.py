r"""Makes the folder of images that `muascc-train experiment=djscc djscc=long` trains on.

    python benchmarks/djscc_images.py photos CUB_200_2011 oxford-iiit-pet djscc-images
    muascc-train experiment=djscc djscc=long trainer.devices=2 data.root=djscc-images/images \
        data.image_size=256 data.val_fraction=0.01 data.test_fraction=0.003

The birds and the pets have a short side of 256 pixels, so the photographs are cut into overlapping
tiles of that side and not reduced. Only the training images of CUB and Pet are taken, since the
shipped tables are measured on their test images. The photographs that `experiment=djscc` does not
train on go to `held_out/`.
"""

import argparse
import shutil
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image

from muascc.data.folders import FolderDataModule
from muascc.data.pictures import to_picture

SIDE = 256
TILES_EACH_WAY = 3


def write_photographs(root: Path, out_dir: Path) -> None:
    photographs = FolderDataModule(
        root=str(root), image_size=2 * SIDE, test_fraction=0.02, val_fraction=0.04
    )
    for number, name in enumerate(photographs.dataset("train").names):
        image = Image.open(root / name).convert("RGB")
        lefts, tops = (
            np.linspace(0, side - SIDE, TILES_EACH_WAY, dtype=int) for side in image.size
        )
        for left, top in product(lefts, tops):
            tile = image.crop((left, top, left + SIDE, top + SIDE))
            tile.save(out_dir / "images" / "tiles" / f"{number}-{left}-{top}.png", compress_level=1)
    for split in ("val", "fit", "held_out"):
        squares = photographs.dataset(split)
        for number in range(len(squares)):
            square = Image.fromarray(to_picture(squares[number][0]))
            square.save(out_dir / "held_out" / f"{split}-{number}.png")


def training_birds(root: Path) -> list[Path]:
    names = dict(np.loadtxt(root / "images.txt", str))
    split = np.loadtxt(root / "train_test_split.txt", str)
    return [root / "images" / names[number] for number, trains in split if trains == "1"]


def training_pets(root: Path) -> list[Path]:
    names = np.loadtxt(root / "annotations" / "trainval.txt", str, usecols=0)
    return [root / "images" / f"{name}.jpg" for name in names]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("photos", "cub", "pet", "out_dir"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    for folder in ("images/tiles", "images/animals", "held_out"):
        (arguments.out_dir / folder).mkdir(parents=True)
    write_photographs(arguments.photos, arguments.out_dir)
    for file in training_birds(arguments.cub) + training_pets(arguments.pet):
        shutil.copyfile(file, arguments.out_dir / "images" / "animals" / file.name)


if __name__ == "__main__":
    main()
