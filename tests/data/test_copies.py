"""Training images that are copies of test images."""

import logging
import shutil

import numpy as np
import pytest
from PIL import Image

from muascc import InputError
from muascc.data import CIFAR10DataModule, FolderDataModule
from muascc.data.layouts import labelled_data
from muascc.data.splits import SPLITS

# The fingerprint that release 0.3 recorded for the folder below.
RECORDED = "1ed101c4bd796c0054b89efeb154427fad4e204de3e5f50556742fa9a29b182f"


@pytest.fixture
def root(tmp_path):
    """Each class has 12 training images and 8 test images, and 4 pictures are among both."""
    for label, name in enumerate(("ash", "elm")):
        for split, numbers in (("train", range(12)), ("test", range(8, 16))):
            (tmp_path / split / name).mkdir(parents=True)
            for number in numbers:
                header = b"P6 16 16 255 "
                pixels = bytes([10 * number, 100 * label, 0]) * 16 * 16
                (tmp_path / split / name / f"{number}.ppm").write_bytes(header + pixels)
    return tmp_path


def pictures(data, *splits):
    return {s.image().tobytes() for split in splits for s in data.dataset(split).samples}


@pytest.mark.parametrize(
    "make",
    [
        lambda root: FolderDataModule(root=str(root), image_size=16),
        lambda root: CIFAR10DataModule(root=str(root)),
        labelled_data,
    ],
    ids=["folder", "cifar10", "measure"],
)
def test_copies_of_test_images_are_left_out_of_training(root, make, caplog):
    caplog.set_level(logging.INFO)
    original = root / "train/ash/8.ppm"
    Image.fromarray(np.array(Image.open(original))).save(root / "train/elm/relabelled.png")
    data = make(root)

    data.prepare_data()

    assert len(pictures(data, "train", "val")) == 16
    assert len(pictures(data, "fit", "held_out")) == 16
    assert len(pictures(data, *SPLITS)) == 32
    assert "9 training image(s) are copies of test images, and are left out" in caplog.text


def test_a_folder_whose_training_images_are_all_copies_is_refused(root):
    shutil.rmtree(root / "test")
    shutil.copytree(root / "train", root / "test")

    with pytest.raises(InputError, match="copies count as one"):
        FolderDataModule(root=str(root), image_size=16).prepare_data()


@pytest.mark.parametrize("kind", [FolderDataModule, CIFAR10DataModule])
def test_the_splits_that_release_3_recorded_are_found_again(root, kind, caplog):
    data = kind(root=str(root), image_size=16)

    data.follow(RECORDED)
    data.prepare_data()

    assert data.describe()["fingerprint"] == RECORDED
    assert len(pictures(data, "train", "val")) == 24
    assert "8 image(s) are copies of images in another split" in caplog.text


def test_the_splits_of_a_new_training_are_found_again_from_their_counts(root):
    recorded = FolderDataModule(root=str(root), image_size=16, max_train=9).describe()
    caps = {f"max_{split}": count for split, count in recorded["images"].items()}
    data = FolderDataModule(root=str(root), image_size=16, **caps)

    data.follow(recorded["fingerprint"])

    assert data.describe() == recorded
