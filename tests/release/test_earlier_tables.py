"""A repeated command leaves release 0.3's tables as they are, until the user removes them."""

import json
import shutil
from pathlib import Path

import pytest
from pytest import approx

from muascc import load_codec, load_table, measure

ARCHIVE = Path(__file__).parents[1] / "cases" / "v3" / "folders.tar.xz"


@pytest.fixture(autouse=True)
def in_released_folders(tmp_path, monkeypatch):
    shutil.unpack_archive(ARCHIVE, tmp_path)
    monkeypatch.chdir(tmp_path)


def test_a_training_smooths_only_the_table_that_was_removed(typed, tmp_path):
    settings = json.loads(Path("trainings.json").read_text())["variable_rate"].split()
    kept_bytes = Path("variable_rate/pictures.json").read_bytes()
    released = load_table("variable_rate")
    released.path.unlink()

    typed(tmp_path, "muascc-train", *settings, "out_dir=variable_rate")

    assert Path("variable_rate/pictures.json").read_bytes() == kept_bytes
    for task, rungs in load_table("variable_rate").ladders.items():
        assert [rung.raw for rung in rungs] == [rung.measured for rung in released.ladder(task)]
        cleans = [rung.clean_distortion for rung in rungs]
        assert cleans == approx(sorted(cleans, reverse=True))


def test_measure_keeps_the_values_and_follows_the_pictures_to_their_new_place(tmp_path):
    released = load_table("measured")

    measure(load_codec(), ["data", "mse"], "photos", [512, 1024, 2048], out_dir="measured")

    table = load_table("measured")
    assert table.ladders == released.ladders
    assert table.provenance["pictures"]["root"] == str(tmp_path / "photos")
    assert not Path("measured/earlier").exists()


@pytest.mark.parametrize("kind", ["ladder", "variable_rate"])
def test_the_probe_measures_what_that_release_did(typed, tmp_path, kind):
    settings = json.loads(Path("trainings.json").read_text())[kind].split()
    released = {path: load_table(path) for path in Path(kind).glob("stages/*/rung*.json")}
    for folder in {path.parent for path in released}:
        shutil.rmtree(folder)

    typed(tmp_path, "muascc-train", *settings, f"out_dir={kind}")

    assert released
    for path, table in released.items():
        for task, (then,) in table.ladders.items():
            (now,) = load_table(path).ladder(task)
            assert now.source_bits == then.source_bits
            assert now.measured.distortion == approx(then.measured.distortion, abs=1e-3)
            assert now.measured.standard_error == approx(then.measured.standard_error, abs=1e-3)
