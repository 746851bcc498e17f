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


def trimap(unlabelled, background, foreground):
    return grey(np.array([unlabelled, background, foreground])[WITH_VOID + 1])


def stripes(*values):
    return np.repeat(values, 48 // len(values))[:, None] + 0 * OBJECT


def samples_of(folder, *masks, ending="png", stated=None):
    for name in ("images", "masks"):
        (folder / name).mkdir()
    for number, mask in enumerate(masks):
        Image.new("RGB", (64, 48), (number, 0, 0)).save(folder / f"images/{number}.png")
        mask.save(folder / f"masks/{number}.{ending}")
    return folder_samples("pictures", folder, None, masks=stated)[0]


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
        (paletted(WITH_VOID, [0, 0, 0, 128, 0, 0]).convert("RGB").quantize(), WITH_VOID),
        (paletted(1 - OBJECT, [200, 0, 0, 0, 0, 0]), OBJECT),
        (Image.fromarray(OBJECT.astype(np.float32)), OBJECT),
    ],
)
def test_masks_read_alike_however_they_were_saved(tmp_path, mask, expected, caplog):
    (sample,) = samples_of(tmp_path, mask, ending="tif" if mask.mode == "F" else "png")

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


def test_a_small_soft_object_changes_no_other_mask(tmp_path):
    speck = grey(255 * np.pad(np.ones((3, 3)), ((20, 25), (30, 31))))
    blurred = [mask.filter(ImageFilter.GaussianBlur(1)) for mask in (grey(255 * OBJECT), speck)]

    large, small = samples_of(tmp_path, *blurred)

    assert large.read_mask((48, 64))[24, 32] == small.read_mask((48, 64))[21, 31] == 1
    assert large.masks.classes == [0, 1]


@pytest.mark.parametrize("values", [(0, 38), (1, 2, 3), (0, 3, 12, 127)])
def test_class_numbers_are_kept(tmp_path, values):
    (sample,) = samples_of(tmp_path, grey(stripes(*values)))

    assert np.array_equal(sample.read_mask((48, 64)), stripes(*values))


def test_a_colour_has_one_number_in_every_palette(tmp_path):
    red, blue, black = [200, 0, 0], [0, 0, 200], [0, 0, 0]
    masks = paletted(stripes(0, 1, 2), red + black + blue), paletted(stripes(0, 1), black + red)

    first, second = samples_of(tmp_path, *masks)

    assert np.array_equal(first.read_mask((48, 64)), stripes(2, 0, 1))
    assert np.array_equal(second.read_mask((48, 64)), stripes(0, 2))


@pytest.mark.parametrize(
    ("colours", "expected"),
    [
        ([0, 0, 0, 200, 0, 0, 0, 0, 200], (0, 1, 2)),
        ([192, 128, 128, 0, 0, 0, 128, 128, 128], (15, 0, 7)),
    ],
    ids=["its indices", "VOC's"],
)
def test_a_palette_gives_class_numbers(tmp_path, colours, expected):
    (sample,) = samples_of(tmp_path, paletted(stripes(0, 1, 2), colours))

    assert np.array_equal(sample.read_mask((48, 64)), stripes(*expected))


@pytest.mark.parametrize(
    ("masks", "cause"),
    [
        ([trimap(128, 0, 255)], "flat regions of 128"),
        ([trimap(127, 0, 255)], "may be a trimap"),
        ([grey(stripes(0, 51, 102, 153, 204, 255))], "flat regions of 51, 102, 153, 204"),
        ([grey(stripes(0, 3, 150))], "flat regions of 3, 150"),
        ([grey(OBJECT), grey(255 * OBJECT)], "holds 255 where other masks hold 1"),
        ([grey(255 * OBJECT + 9 * np.eye(48, 64) * (1 - OBJECT))], "9 may be soft edges"),
        ([Image.fromarray(OBJECT.astype(np.uint16) * 1000)], "1000, outside"),
        ([trimap([9, 9, 9], [0, 0, 0], [200, 0, 0])], "in colour and has no palette"),
        ([paletted(OBJECT, [255, 255, 255, 200, 0, 0])], "no mask holds black"),
        ([paletted(OBJECT, [0] * 6)], "several indices share a colour"),
        ([paletted(OBJECT, [0, 0, 0, 128, 0, 0]), grey(OBJECT)], "is in grey"),
    ],
)
def test_masks_with_two_readings_are_refused_and_the_key_is_named(tmp_path, masks, cause):
    sample = samples_of(tmp_path, *masks)[0]

    with pytest.raises(InputError, match=f"{cause}.*data.masks"):
        sample.read_mask((48, 64))


def test_a_jpeg_cannot_hold_class_numbers(tmp_path):
    (sample,) = samples_of(tmp_path, grey(5 * OBJECT), ending="jpg")

    with pytest.raises(InputError, match="is a JPEG"):
        sample.read_mask((48, 64))


COLOURED = trimap([0, 0, 200], [255, 255, 255], [200, 0, 0])
COLOURS = {"classes": [(200, 0, 0)], "background": "#FFFFFF", "ignore": [0, 0, 200]}


@pytest.mark.parametrize(
    ("mask", "stated", "expected"),
    [
        (trimap(3, 2, 1), {"classes": [1], "background": 2, "ignore": 3}, WITH_VOID),
        (trimap(3, 2, 1), {"classes": None, "background": 2, "ignore": 3}, WITH_VOID),
        (trimap(127, 0, 255), {"classes": [255], "ignore": "127-128"}, WITH_VOID),
        (trimap(128, 0, 255), {"ignore": 128}, WITH_VOID),
        (trimap(7, 255, 0), {"classes": [0], "background": 255, "ignore": "1, 7"}, WITH_VOID),
        (COLOURED, COLOURS, WITH_VOID),
        (COLOURED.quantize(), COLOURS, WITH_VOID),
        (paletted(5 * OBJECT, [9, 8, 7] * 6), {"classes": np.array([5])}, OBJECT),
        (grey(stripes(0, 85, 170, 255)), {"classes": [255, 170, 85]}, stripes(0, 3, 2, 1)),
        (
            grey(stripes(0, 51, 102, 153, 204, 255)),
            {"classes": ["128-255"], "background": "0-127"},
            stripes(0, 1),
        ),
    ],
)
def test_stated_values_and_colours_are_followed(tmp_path, mask, stated, expected, caplog):
    caplog.set_level(logging.INFO)
    (sample,) = samples_of(tmp_path, mask, stated=stated)

    assert np.array_equal(sample.read_mask((48, 64)), expected)
    assert "masks: read as" in caplog.text


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"classes": [255]}, "holds 128, for which no meaning is stated"),
        ({"background": 255}, "holds 0, which is not the stated background"),
        ({"classes": [128], "ignore": "100-200"}, "gives 128 two meanings"),
        ({"classes": 255}, "give a list"),
        ({"ignore": [128, 255]}, "masks.ignore holds"),
        ({"ignore": "0-99999"}, "masks.ignore holds"),
        ({"void": 128}, "give any of classes, background and ignore"),
    ],
)
def test_a_wrong_statement_is_explained(tmp_path, stated, cause):
    with pytest.raises(InputError, match=cause):
        samples_of(tmp_path, trimap(128, 0, 255), stated=stated)[0].read_mask((48, 64))


def test_255_is_unlabelled_in_every_file_if_it_is_in_one(tmp_path):
    classes, bare = samples_of(
        tmp_path, grey(np.choose(WITH_VOID + 1, [255, 5, 7])), grey(255 * OBJECT)
    )

    assert classes.masks.classes == [0, 5, 7]
    assert np.array_equal(bare.read_mask((48, 64)), -OBJECT.astype(int))


def test_a_mask_of_another_shape_is_refused(tmp_path):
    (sample,) = samples_of(tmp_path, grey(OBJECT.T))
    for size in ((48, 64), (32, 32)):
        with pytest.raises(InputError, match="not the shape of its picture"):
            sample.read_mask(size)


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
    stored = np.array(Image.open(sample.mask))

    assert data.describe()["images"] == {"train": 270, "val": 30, "fit": 149, "held_out": 149}
    assert np.array_equal(sample.read_mask(stored.shape), np.choose(stored, [0, 1, 0, -1]))
