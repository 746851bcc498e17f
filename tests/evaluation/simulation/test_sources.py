import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest
import torch
from PIL import Image
from skimage import data as photographs

from muascc import InputError
from muascc.data.folders import FolderDataModule
from muascc.data.layouts import training_data
from muascc.data.pictures import to_tensor
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.evaluation.simulation.sources import open_source


def save(path, size, mode="RGB"):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(photographs.astronaut()).resize(size).convert(mode).save(path)


def opened(table, settings):
    return open_source(table, settings, squares=False)


@pytest.fixture
def folder_data(tmp_path):
    for number in range(24):
        save(tmp_path / "set" / "ab"[number % 2] / f"{number}.png", (20 + number, 20))
    data = FolderDataModule(root=str(tmp_path / "set"), image_size=16, split_seed=3, max_train=9)
    return data, {"data": data.describe(), "classes": data.classes}


def test_the_tables_splits_are_found_wherever_the_data_set_lies(folder_data, tmp_path):
    data, provenance = folder_data
    moved = shutil.copytree(data.root, tmp_path / "moved")

    source = opened(
        SimpleNamespace(provenance=provenance, path=None), SimulationSettings(data={"root": moved})
    )

    assert source.images.names == data.dataset("held_out").names
    assert not set(source.images.names) & set(data.dataset("fit").names)


def test_a_plain_folders_split_is_found_again(tmp_path):
    for number in range(12):
        save(tmp_path / "plain" / f"{number}.png", (20 + number, 20))
    data = training_data(tmp_path / "plain")
    table = SimpleNamespace(provenance=data.provenance() | {"data_root": data.root}, path=None)

    source = opened(table, SimulationSettings())

    assert source.images.names == data.dataset("held_out").names


def test_another_data_set_or_split_is_refused(folder_data):
    data, provenance = folder_data
    for given, message in (
        ({}, r"simulation\.data\.root is not set"),
        ({"root": data.root, "split_seed": 4}, "cannot be told apart"),
        ({"root": data.root, "colour": 1}, "colour is no setting"),
    ):
        with pytest.raises(InputError, match=message):
            opened(
                SimpleNamespace(provenance=provenance, path=None), SimulationSettings(data=given)
            )

    save(data.folder / "a" / "0.png", (64, 64))

    with pytest.raises(InputError, match="cannot be told apart"):
        opened(
            SimpleNamespace(provenance=provenance, path=None),
            SimulationSettings(data={"root": data.root}),
        )


def test_a_folder_cannot_stand_for_the_embedded_photographs(table, tmp_path):
    with pytest.raises(InputError, match="pictures_from"):
        opened(table, SimulationSettings(data={"root": tmp_path}))


def test_own_pictures_of_any_size_reach_every_receiver(planned, table, link, tmp_path):
    mine, out = tmp_path / "mine", tmp_path / "out"
    save(mine / "1 large.JPG", (400, 300))
    save(mine / "2 <script>.png", (53, 37), "L")
    save(mine / "sub" / "é.png", (3, 1), "RGBA")
    (mine / ".DS_Store").write_bytes(b"stray")
    settings = SimulationSettings(pictures_from=mine, max_side=100, pictures=1)
    # The top rung is given room for these pictures, so that none is moved down from it.
    roomy = replace(table.ladders["data"][-1], source_bits=20_000)
    table = replace(table, ladders={**table.ladders, "data": (roomy,)})

    result = simulate(*planned(1e-12, table, uses=8192), settings, out)

    def sizes(ending):
        return [Image.open(path).size for path in sorted(out.glob(f"pictures/*-{ending}.png"))]

    assert sizes("sent") == sizes("user1") == [(100, 75), (53, 37), (16, 16)]
    assert sizes("user2") == [(32, 32)] * 3
    sent, got = (to_tensor(Image.open(out / entry["file"])) for entry in result["pictures"][:2])
    with torch.no_grad():
        direct = link.pictures(link.decode(link.encode(sent[None]), (75, 100)), (75, 100))
    assert (got - direct[0]).abs().max() < 1.5 / 255
    data, semantic = result["users"]
    mean_pixels = (100 * 75 + 53 * 37 + 16 * 16) / 3
    assert data["planned_channel_uses"] == pytest.approx(8192 * mean_pixels / 32**2)
    assert data["channel_uses"] <= data["planned_channel_uses"]
    assert "accuracy" not in semantic and "distortion" not in result
    assert len(result["pictures"]) == 3


def test_own_pictures_in_class_folders_have_an_accuracy(planned, tmp_path):
    save(tmp_path / "astronaut" / "one.png", (40, 40))

    result = simulate(*planned(1e-12), SimulationSettings(pictures_from=tmp_path), tmp_path / "out")

    right = "decides astronaut (right)" in result["pictures"][2]["caption"]
    assert result["users"][1]["accuracy"]["mean"] == right


def test_a_missing_folder_and_a_broken_picture_are_named(table, tmp_path):
    with pytest.raises(InputError, match="no file or folder"):
        opened(table, SimulationSettings(pictures_from=tmp_path / "absent"))

    (tmp_path / "broken.png").write_bytes(b"not a picture")

    with pytest.raises(InputError, match=r"broken\.png"):
        opened(table, SimulationSettings(pictures_from=tmp_path))
