import shutil
from collections import Counter

import pillow_heif
import pytest
from PIL import Image

from muascc.data.folders import FolderDataModule
from muascc.data.splits import SPLITS
from muascc.errors import InputError


def prepared(root, **settings):
    data = FolderDataModule(root=str(root), **{"image_size": 16} | settings)
    data.prepare_data()
    return data


def counts(data, split, first=None):
    return Counter(name.split("/")[-2] for name in data.dataset(split).names[:first])


def test_a_folder_without_a_split_is_parted_within_each_class(tmp_path, write_classes):
    data = prepared(write_classes(tmp_path / "all", {"blue tit": 40, "mésange": 20}))

    names = [name for split in SPLITS for name in data.dataset(split).names]
    assert len(names) == len(set(names)) == 60
    assert counts(data, "fit") == counts(data, "held_out") == {"blue tit": 6, "mésange": 3}
    assert counts(data, "val") == {"blue tit": 3, "mésange": 1}
    for (_, label), name in zip(data.dataset("fit"), data.dataset("fit").names, strict=True):
        assert name.startswith(data.classes[label])


def test_every_prefix_holds_the_classes_in_proportion(tmp_path, write_classes):
    data = prepared(write_classes(tmp_path / "all", {"a": 60, "b": 20}))
    total = len(data.dataset("train"))
    share = counts(data, "train")["b"] / total

    for first in range(1, total):
        assert abs(counts(data, "train", first)["b"] - share * first) <= 1


@pytest.mark.parametrize("test_folder", ["test", "Val"])
def test_a_folders_own_split_is_kept(tmp_path, write_classes, test_folder):
    write_classes(tmp_path / "train", {"a": 4, "b": 4})
    write_classes(tmp_path / test_folder, {"b": 5})
    data = prepared(tmp_path)

    assert data.describe()["images"] == {"train": 6, "val": 2, "fit": 3, "held_out": 2}
    assert {label for _, label in data.dataset("fit")} == {1}


@pytest.mark.parametrize("parts", [["unpacked"], ["unpacked/train", "unpacked/test"]])
def test_the_folder_that_an_archive_unpacks_into_is_no_class(tmp_path, write_classes, parts):
    for part in parts:
        write_classes(tmp_path / part, {"a": 8, "b": 8})

    data = prepared(tmp_path)

    assert data.classes == ["a", "b"]
    assert all(name.startswith(parts[-1]) for name in data.dataset("fit").names)


def test_a_class_may_be_called_train(tmp_path, write_classes):
    assert prepared(write_classes(tmp_path, {"bus": 8, "train": 8})).classes == ["bus", "train"]


def test_the_description_follows_the_content_not_the_place(tmp_path, write_classes, write_image):
    first = write_classes(tmp_path / "first", {"a": 8, "b": 8})
    second = shutil.copytree(first, tmp_path / "second")
    (second / "a" / ".DS_Store").write_text("x")
    described = prepared(first).describe()

    assert prepared(second, num_workers=2).describe() == described
    assert prepared(first, split_seed=1).describe()["fingerprint"] != described["fingerprint"]
    write_image(second / "a" / "0.png")
    assert prepared(second).describe()["fingerprint"] != described["fingerprint"]


def test_a_cap_keeps_a_prefix(tmp_path, write_classes):
    write_classes(tmp_path, {"a": 12, "b": 12})

    capped = prepared(tmp_path, max_train=5, batch_size=5)

    assert capped.dataset("train").names == prepared(tmp_path).dataset("train").names[:5]
    assert [images.shape for images, _ in capped.train_dataloader()] == [(5, 3, 16, 16)]


def test_broken_images_are_all_named_before_training(tmp_path, write_classes):
    write_classes(tmp_path, {"a": 8, "b": 8})
    (tmp_path / "a" / "empty.jpg").touch()
    (tmp_path / "b" / "page.png").write_text("<html>")

    with pytest.raises(InputError) as refusal:
        prepared(tmp_path)

    assert "empty.jpg" in str(refusal.value)
    assert "page.png" in str(refusal.value)


def test_a_set_that_passed_is_checked_again_once_it_changes(tmp_path, write_classes, monkeypatch):
    monkeypatch.setattr("muascc.data.survey._WORTH_REMEMBERING", 1)
    root = write_classes(tmp_path / "all", {"a": 8, "b": 8})
    prepared(root)
    (root / "a" / "3.png").write_text("x")

    with pytest.raises(InputError, match=r"3\.png"):
        prepared(root)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({}, "there is no folder"),
        ({"only": 9}, "at least two"),
        ({"a": 2, "b": 2}, "add images"),
        ({"train/a": 4, "train/b": 4, "test/c": 4}, "'c' is in"),
        ({"train/a": 4, "train/b": 4, "test": 4}, "no class folders"),
        ({"train": 9, "test": 9}, "have no labels"),
        ({"train/a/images": 4, "train/b/images": 4, "val/images": 4, "test/images": 4}, "differ"),
    ],
)
def test_a_wrong_layout_is_explained(tmp_path, write_classes, layout, message):
    with pytest.raises(InputError, match=message):
        prepared(write_classes(tmp_path / "all", layout))


@pytest.mark.parametrize(
    ("key", "value"),
    [("image_size", 0), ("image_size", "big"), ("val_fraction", 1.0), ("max_fit", 1)],
)
def test_an_impossible_setting_is_named(key, value):
    with pytest.raises(InputError, match=f"data.{key}"):
        FolderDataModule(**{key: value})


@pytest.mark.parametrize(
    ("train", "test"),
    [
        ("Training", "Testing"),
        ("seg_train/seg_train", "seg_test/seg_test"),
        ("train_set", "test_set"),
        ("train", "testing"),
        ("TRAIN", "valid"),
    ],
)
def test_splits_are_known_by_their_many_names(tmp_path, write_classes, train, test):
    write_classes(tmp_path / train, {"cat": 5, "dog": 5})
    write_classes(tmp_path / test, {"cat": 2, "dog": 2})
    data = prepared(tmp_path)

    assert data.classes == ["cat", "dog"]
    names = data.dataset("fit").names + data.dataset("held_out").names
    assert len(names) == 4 and all(name.startswith(test) for name in names)


@pytest.mark.parametrize("unlabelled", ["test", "test/images"])
def test_a_validation_folder_stands_for_a_test_set_without_labels(
    tmp_path, write_classes, unlabelled
):
    counts = {"train/a": 5, "train/b": 5, "val/a": 2, "val/b": 2, unlabelled: 9}

    names = prepared(write_classes(tmp_path, counts)).dataset("fit").names

    assert len(names) == 2 and all(name.startswith("val/") for name in names)


@pytest.mark.parametrize("ending", ["HEIC", "avif"])
def test_a_class_from_a_phone_is_read_and_what_was_passed_over_is_said(
    tmp_path, write_classes, caplog, ending
):
    root = write_classes(tmp_path / "all", {"a": 8, "b": 8})
    (root / "c").mkdir()
    (root / "c/notes.txt").write_text("taken in May")
    for number in range(8):
        picture = Image.new("RGB", (64, 64), (30 * number, 0, 0))
        file = pillow_heif.from_pillow(picture) if ending == "HEIC" else picture
        file.save(root / f"c/{number}.{ending}")
    caplog.set_level("INFO")

    data = prepared(root)

    assert data.classes == ["a", "b", "c"] and sum(data.describe()["images"].values()) == 24
    assert "3 classes (a, b, c)" in caplog.text and "1 file(s) passed over" in caplog.text
