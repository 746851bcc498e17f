import logging

import numpy as np
import pytest
from PIL import Image, ImageFilter

from muascc import InputError
from muascc.data import MaskDataModule, PetDataModule
from muascc.data.samples import folder_samples

OBJECT = np.zeros((48, 64), np.uint8)
OBJECT[8:40, 16:48] = 1
WITH_VOID = OBJECT.astype(int)
WITH_VOID[:4] = -1


def paletted(indices, colours):
    image = Image.fromarray(indices.astype(np.uint8)).convert("P")
    image.putpalette([*colours, *[0] * (765 - len(colours)), 224, 224, 192])
    return image


def grey(values):
    return Image.fromarray(np.asarray(values).astype(np.uint8))


def samples_of(folder, *masks, ending="png"):
    for name in ("images", "masks"):
        (folder / name).mkdir()
    for number, mask in enumerate(masks):
        Image.new("RGB", (64, 48), (number, 0, 0)).save(folder / f"images/{number}.png")
        mask.save(folder / f"masks/{number}.{ending}")
    return folder_samples("pictures", folder, None)[0]


@pytest.mark.parametrize(
    ("mask", "expected"),
    [
        (grey(OBJECT), OBJECT),
        (grey(255 * OBJECT), OBJECT),
        (grey(255 * OBJECT).convert("1"), OBJECT),
        (grey(255 * OBJECT).convert("RGB"), OBJECT),
        (grey(255 * OBJECT).convert("RGB").convert("P"), OBJECT),
        (Image.fromarray(OBJECT.astype(np.uint16) * 65535), OBJECT),
        (Image.merge("LA", [grey(0 * OBJECT), grey(255 * OBJECT)]), OBJECT),
        (grey(255 * OBJECT).resize((128, 96), Image.Resampling.NEAREST), OBJECT),
        (paletted(OBJECT, [0, 0, 0, 128, 0, 0]), OBJECT),
        (paletted(1 - OBJECT, [255, 255, 255, 0, 0, 0]), OBJECT),
        (grey(WITH_VOID), WITH_VOID),
        (Image.fromarray(WITH_VOID.astype(np.uint16)), WITH_VOID),
        (grey(255 * OBJECT - np.eye(48, 64) * OBJECT), OBJECT),
        (paletted(WITH_VOID, [0, 0, 0, 255, 255, 255]), WITH_VOID),
        (grey(np.choose(WITH_VOID + 1, [128, 0, 255])), WITH_VOID),
        (grey(np.choose(WITH_VOID + 1, [3, 2, 1])), WITH_VOID),
    ],
)
def test_masks_read_alike_however_they_were_saved(tmp_path, mask, expected, caplog):
    (sample,) = samples_of(tmp_path, mask)

    with caplog.at_level(logging.INFO):
        assert np.array_equal(sample.read_mask((48, 64)), expected)
    assert "masks: read as" in caplog.text
    assert np.array_equal(sample.read_mask((24, 24)), expected[1::2, 9:56:2])


def test_grey_edges_are_rounded(tmp_path):
    (sample,) = samples_of(
        tmp_path, grey(255 * OBJECT).filter(ImageFilter.GaussianBlur(1)), ending="jpg"
    )

    assert (sample.read_mask((48, 64)) != OBJECT).mean() < 0.005


def test_one_odd_file_changes_no_other(tmp_path):
    halved = grey(np.roll(255 * OBJECT, (1, 1), (0, 1))).reduce(2)
    empty = paletted(1 + 0 * OBJECT, [255, 255, 255, 0, 0, 0])
    clean, _, bare = samples_of(tmp_path, grey(255 * OBJECT), halved, empty)

    assert np.array_equal(clean.read_mask((48, 64)), OBJECT) and not bare.read_mask((48, 64)).any()


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 51, 102, 153, 204, 255], [0, 0, 0, 1, 1, 1]),
        ([0, 85, 170, 255], [0, 85, 170, 255]),
        ([3, 12, 130, 135, 140, 145, 149, 150], [3, 12, 130, 135, 140, 145, 149, 150]),
    ],
)
def test_votes_and_classes_in_grey_are_told_apart(tmp_path, values, expected):
    (sample,) = samples_of(
        tmp_path, grey(np.repeat(values, 48 // len(values))[:, None] + 0 * OBJECT)
    )

    assert sample.read_mask((48, 64))[:: 48 // len(values), 0].tolist() == expected


def test_255_is_unlabelled_in_every_file_if_it_is_in_one(tmp_path):
    classes, bare = samples_of(
        tmp_path, grey(np.choose(WITH_VOID + 1, [255, 5, 7])), grey(255 * OBJECT)
    )

    assert classes.masks.classes == [0, 5, 7]
    assert np.array_equal(bare.read_mask((48, 64)), -OBJECT.astype(int))


def test_a_mask_in_colour_or_of_another_shape_is_refused(tmp_path):
    (sample,) = samples_of(tmp_path, grey(OBJECT.T))
    for size in ((48, 64), (32, 32)):
        with pytest.raises(InputError, match="not the shape of its picture"):
            sample.read_mask(size)
    Image.new("RGB", (64, 48), "red").save(sample.mask)
    with pytest.raises(InputError, match="in colour"):
        sample.read_mask((48, 64))


def test_a_data_set_needs_every_mask_and_is_known_by_them(tmp_path):
    samples = samples_of(tmp_path, *[grey(OBJECT)] * 24)
    before = MaskDataModule(root=str(tmp_path)).describe()["fingerprint"]

    for sample in samples:
        grey(1 - OBJECT).save(sample.mask)
    assert MaskDataModule(root=str(tmp_path)).describe()["fingerprint"] != before
    samples[3].mask.unlink()
    with pytest.raises(InputError, match=f"no mask, such as {samples[3].name}"):
        MaskDataModule(root=str(tmp_path)).setup()


def test_the_pets_have_their_authors_split_and_trimaps(real_data):
    data = PetDataModule(root=str(real_data))
    sample = data.dataset("fit").samples[0]
    trimap = np.array(Image.open(sample.mask))

    assert data.describe()["images"] == {"train": 270, "val": 30, "fit": 149, "held_out": 149}
    assert np.array_equal(sample.read_mask(trimap.shape), np.choose(trimap, [0, 1, 0, -1]))
