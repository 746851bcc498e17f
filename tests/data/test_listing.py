"""The layouts of folders, as measuring, simulating, sending and training all read them."""

import pytest
from PIL import Image

from muascc import InputError
from muascc.data import MaskDataModule
from muascc.data.listing import find_images
from muascc.data.samples import folder_samples


@pytest.fixture
def write(tmp_path, write_image):
    def write_all(*names):
        for name in names:
            write_image(tmp_path / "set" / name)
        return tmp_path / "set"

    return write_all


def names_in(data, *splits):
    return {name for split in splits for name in data.dataset(split).names}


@pytest.mark.parametrize(
    ("image", "mask", "split", "class_name"),
    [
        ("images/{}.jpg", "masks/{}.png", None, None),
        ("Images/cat/{}.jpg", "Masks/cat/{}.png", None, "cat"),
        ("cat/images/{}.jpg", "cat/masks/{}.png", None, "cat"),
        ("images/{}.jpg", "annotations/trimaps/{}.png", None, None),
        ("VOC2012/JPEGImages/{}.jpg", "VOC2012/SegmentationClass/{}.png", None, None),
        ("SPLIT/images/{}.jpg", "SPLIT/masks/{}.png", "train", None),
        ("images/SPLIT/{}.jpg", "annotations/SPLIT/{}.png", "train", None),
        ("unpacked/SPLIT/images/cat/{}.jpg", "unpacked/SPLIT/labels/cat/{}.png", "train", "cat"),
    ],
)
def test_masks_go_with_their_images_and_are_none_themselves(write, image, mask, split, class_name):
    names = [
        pattern.format(number).replace("SPLIT", folder)
        for number, folder in enumerate(["train", "val"])
        for pattern in (image, mask)
    ]
    root = write(*names)

    first, second = find_images("pictures", root, None)

    assert [first.path, first.mask, second.path, second.mask] == [root / name for name in names]
    assert (first.split, first.class_name) == (split, class_name)


@pytest.mark.parametrize("mask", ["1_mask.png", "masks/1.png", "train_gt/1.png"])
def test_masks_in_another_layout_are_refused(write, mask):
    with pytest.raises(InputError, match="named like the mask of another image"):
        find_images("pictures", write("1.jpg", mask), None)


@pytest.mark.parametrize(
    ("folders", "classes"),
    [
        (["cat/2020", "mask"], ["cat", "mask"]),
        (["unpacked/cat", "unpacked/dog"], ["cat", "dog"]),
        (["train/cat", "test/dog"], ["cat", "dog"]),
        (["train", "test"], []),
        (["train", "bus"], ["bus", "train"]),
    ],
)
def test_an_images_class_is_its_outermost_class_folder(write, folders, classes):
    root = write(*(f"{folder}/1.png" for folder in folders))

    assert folder_samples("pictures", root, None)[1] == classes


def test_a_data_set_of_masks_keeps_its_splits(write):
    parts = [f"{split}/{kind}" for split in ("train", "val") for kind in ("images", "masks")]
    root = write(*(f"{part}/{n}.png" for part in [*parts, "test/images"] for n in range(20)))

    data = MaskDataModule(root=str(root))

    assert names_in(data, "train", "val") == {f"train/images/{n}.png" for n in range(20)}
    assert names_in(data, "fit", "held_out") == {f"val/images/{n}.png" for n in range(20)}


def test_voc_has_its_listed_splits(write):
    root = write(*(f"JPEGImages/{n}.jpg" for n in range(30)), "SegmentationObject/0.png")
    for folder in ("SegmentationClass", "ImageSets/Segmentation"):
        (root / folder).mkdir(parents=True)
    for number in range(24):
        Image.new("L", (24, 20), 1).save(root / f"SegmentationClass/{number}.png")
    for split, numbers in (("train", range(20)), ("val", range(20, 24))):
        lines = "".join(f"{number}\r\n" for number in numbers)
        (root / f"ImageSets/Segmentation/{split}.txt").write_text(lines, encoding="utf-8-sig")

    data = MaskDataModule(root=str(root))

    assert len(find_images("pictures", root, None)) == 24
    assert names_in(data, "train", "val") == {f"{number}.jpg" for number in range(20)}
    assert names_in(data, "fit", "held_out") == {f"{number}.jpg" for number in range(20, 24)}
