"""What a training that needs no classes makes of each kind of folder."""

import shutil

import pytest

from muascc.data import FolderDataModule, PhotographsDataModule
from muascc.data.layouts import training_data
from muascc.data.samples import UNLABELLED
from muascc.data.splits import SPLITS
from muascc.errors import InputError


def sizes(data):
    data.prepare_data()
    return [len(data.dataset(split)) for split in SPLITS]


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        ({".": 100}, [72, 8, 10, 10]),
        ({".": 12}, [6, 2, 2, 2]),
        ({".": 8}, [2, 2, 2, 2]),
        ({"only": 12}, [6, 2, 2, 2]),
        ({"a": 4, "b": 4, "c": 4}, [6, 2, 2, 2]),
        ({".": 26, "a": 12, "b": 12}, [36, 4, 5, 5]),
        ({"train": 10, "test": 6}, [8, 2, 3, 3]),
        ({"train": 10, "val": 6}, [8, 2, 3, 3]),
    ],
)
def test_a_plain_folder_is_split_without_losing_an_image(tmp_path, write_classes, layout, expected):
    data = training_data(write_classes(tmp_path / "all", layout))

    assert sizes(data) == expected
    assert len({name for split in SPLITS for name in data.dataset(split).names}) == sum(expected)
    assert data.classes == []
    assert data.dataset("train")[0][1] == UNLABELLED


def test_copies_in_a_plain_folder_stay_in_one_split(tmp_path, write_classes):
    root = write_classes(tmp_path / "all", {".": 8})
    for path in list(root.iterdir()):
        shutil.copy(path, path.with_stem(f"{path.stem} copy"))

    data = training_data(root)

    assert sizes(data) == [4, 4, 4, 4]
    assert all(len({name[0] for name in data.dataset(split).names}) == 2 for split in SPLITS)


def test_a_plain_folder_from_the_config_keeps_its_settings(tmp_path, write_classes):
    root = str(write_classes(tmp_path / "all", {".": 40}))
    as_configured = FolderDataModule(root=root, image_size=48, test_fraction=0.5, max_train=7)

    data = training_data(as_configured)

    assert sizes(data) == [7, 2, 10, 10]
    assert data.image_size == 48
    with pytest.raises(InputError, match="one folder for each class"):
        as_configured.prepare_data()


def test_class_folders_are_split_as_for_a_ladder(tmp_path, write_classes):
    root = write_classes(tmp_path / "all", {"a": 8, "b": 8})

    described = FolderDataModule(root=str(root), image_size=24).describe()

    assert training_data(root, 24).describe() == described


def test_the_size_is_the_usual_short_side_unless_it_is_given(tmp_path, write_image, write_cub):
    for number in range(8):
        write_image(tmp_path / "plain" / f"{number}.png", (90, 70))
    photographs = PhotographsDataModule()

    assert training_data(tmp_path / "plain").image_size == 64
    assert training_data(write_cub(tmp_path), 32).kind == "cub"
    assert training_data("photographs", 32).dataset("val")[0][0].shape == (3, 32, 32)
    assert training_data(photographs) is photographs
    assert training_data(photographs, 32).image_size == 32
    assert photographs.image_size == 64


@pytest.mark.parametrize(
    ("layout", "message"), [({}, "there is no folder"), ({".": 7}, "add images")]
)
def test_too_few_images_are_refused(tmp_path, write_classes, layout, message):
    with pytest.raises(InputError, match=message):
        training_data(write_classes(tmp_path / "all", layout))


def test_what_is_no_data_is_refused():
    with pytest.raises(InputError, match="give a folder of images"):
        training_data([1, 2])
