"""Folders that version 0.2.0 trained, measured, swept and sent into. Never make them again.

Their images hold copies and colour profiles, which that release took no notice of.
"""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, features
from pytest import approx

from muascc import Plan, load_codec, load_table, read_result, read_sweep
from muascc.cli import evaluate, report, train
from muascc.data import FolderDataModule
from muascc.distortion import load_analog_table
from muascc.evaluation.simulation import compare
from muascc.models.baselines.hevc import encoder_version

CASES = Path(__file__).parents[1] / "cases" / "v2"
LIBRARIES = {"jpeg": "libjpeg_turbo", "jpeg2000": "jpg_2000", "webp": "webp", "avif": "avif"}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command in a copy of the folders."""
    shutil.unpack_archive(CASES / "folders.tar.xz", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("logging.root.handlers", [])
    sys.modules.pop("mine", None)

    def command(module, *arguments):
        settings = Path("overrides.txt").read_text().split() if module is train else []
        monkeypatch.setattr(sys, "argv", ["muascc", *settings, *arguments])
        module.main()

    yield command
    sys.modules.pop("mine", None)


def skip_another_encoder(name):
    then = json.loads(Path("encoders.json").read_text()).get(name)
    now = encoder_version() if name == "hevc" else then and features.version(LIBRARIES[name])
    if now != then:
        pytest.skip(f"{name} was pinned with its encoder at {then}, and this is {now}")


def written():
    return {path: path.stat().st_mtime_ns for path in Path("best").glob("stages/*/[!.]*")}


def figures(path):
    if "djscc" in path:
        (model,) = load_analog_table(path).models
        return [x for curve in model.curves.values() for x in curve.distortion]
    ladders = load_table(path).ladders.values()
    return [x for rungs in ladders for r in rungs for x in (r.source_bits, *r.measured.distortion)]


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def test_a_variable_rate_training_with_features_is_not_run_again(run):
    tables = ["best/table.json", "best/pictures.json", "best/read-on.json"]
    before = written(), [figures(table) for table in tables]

    run(train, "out_dir=best")

    assert written() == before[0] and not Path("best/earlier").exists()
    assert [figures(table) for table in tables] == before[1]


@pytest.mark.parametrize("name", [*LIBRARIES, "compressai", "own"])
def test_a_measured_codec_keeps_its_table_and_its_classifiers(run, name):
    before = written(), figures(f"best/{name}.json")
    skip_another_encoder(name)
    overrides = json.loads(Path("commands.json").read_text())[name].split()

    run(train, "out_dir=best", *overrides)

    assert written() == before[0]
    assert figures(f"best/{name}.json") == approx(before[1])


def test_a_djscc_model_meets_new_noise_and_its_table_is_kept_in_earlier(run):
    (released,) = load_analog_table("best/own_djscc.json").models
    overrides = json.loads(Path("commands.json").read_text())["own_djscc"].split()

    run(train, "out_dir=best", *overrides)

    (earlier,) = Path("best").glob("earlier/*/own_djscc.json")
    (model,) = load_analog_table("best/own_djscc.json").models
    assert load_analog_table(earlier).models[0].curves == released.curves
    assert model.curves["data"].distortion == approx(released.curves["data"].distortion, abs=0.03)


@pytest.mark.parametrize("name", ["own", "own_djscc"])
def test_a_users_codec_is_scored_again_unless_it_resumes(run, name):
    def scores():
        return {path: path.stat().st_mtime_ns for path in Path("best").glob("scores/*")}

    stages = written()
    overrides = json.loads(Path("commands.json").read_text())[name].split()

    run(train, "out_dir=best", *overrides)
    first_scores = scores()
    run(train, "out_dir=best", *overrides, "measure.resume=true")
    resumed_scores = scores()
    run(train, "out_dir=best", *overrides)

    assert first_scores.items() == resumed_scores.items() < scores().items()
    assert written() == stages


def test_a_stream_decodes_to_its_picture(run):
    picture = load_codec().decompress(Path("stream.mua").read_bytes())

    assert np.abs(picture - np.array(Image.open("stream.png"), int)).max() <= 1


def test_a_sweep_on_nr_opens_whole(run):
    released, sweep = rows("sweep/results.csv"), read_sweep("sweep")

    run(report, "rebuild", "sweep")

    for then, now in zip(released, rows("sweep/results.csv"), strict=True):
        assert then.items() <= now.items()
    assert [Plan.from_json(each).powers.sum() for each in sweep.results] == approx(
        [each.power_w for each in sweep.results]
    )
    assert all(point.pictures for point in sweep.points)
    first, last = sweep.points[0], sweep.points[-1]
    assert compare(first.folder, last.folder).distortion.difference.mean == approx(
        first.result.simulation.distortion.mean - last.result.simulation.distortion.mean
    )


@pytest.mark.parametrize("scheme", ["ascc", "own"])
def test_a_table_gives_its_plan_again_and_is_simulated_with_its_weights(run, scheme):
    released = next(
        point.result
        for point in read_sweep("sweep").points
        if point.overrides["scheme"] == scheme and point.result.power_w == 0.3
    )
    plan = f"table=best scheme={scheme} solver=global curves={released.curves} weights=[0.8,0.2]"
    link = "link=nr bandwidth_ratio=0.4 blocklength=128 power_w=0.3"
    sent = "simulation=packets simulation.data.root=images simulation.codec=mine.ladder"

    run(evaluate, *f"{plan} {link} {sent} logger=none out_dir=again".split())

    again = read_result("again")
    assert again.distortion == approx(released.distortion, rel=2e-4)
    assert again.modes == released.modes
    assert 0 < again.simulation.distortion.mean < 1


def test_a_djscc_table_gives_its_plan_again_and_is_simulated(run):
    plan = "table=best scheme=own_djscc solver=global bandwidth_ratio=0.03125 weights=[0.8,0.2]"
    sent = "simulation=packets simulation.data.root=images simulation.codec=mine.Uncoded"

    run(evaluate, *f"{plan} {sent} logger=none out_dir=again".split())

    again = read_result("again")
    assert again.distortion == approx(read_result("analog").distortion, rel=2e-4)
    assert 0 < again.simulation.distortion.mean < 1


def test_a_sends_folder_gives_its_curves(run):
    released = [float(row["psnr_db"]) for row in rows("sent/results.csv")]

    run(report, "figure", "sent", "--y", "psnr_db", "--out", "figure.svg")

    drawn = [float(cell) for row in rows("figure.csv") for cell in list(row.values())[1:]]
    assert sorted(drawn) == approx(sorted(released), rel=1e-4)


def test_only_a_new_folder_reads_profiles_and_keeps_copies_together(run):
    recorded = load_table("best").provenance["data"]
    data = FolderDataModule(root="images", image_size=32, val_fraction=0.2, test_fraction=0.4)
    corrected = data.describe()

    data.follow(recorded["fingerprint"])

    assert data.describe() == recorded and corrected["fingerprint"] != recorded["fingerprint"]
    assert all(
        np.array_equal(s.image(), Image.open(s.source)) for s in data.dataset("train").samples
    )
