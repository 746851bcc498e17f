"""Folders that version 0.3.0 measured, planned, swept, sent and trained into. Never remake them.

`plans.json` and `trainings.json` hold their commands, and `half/` holds each training as it was at
a checkpoint. To keep the archive small, it has no figures, the classifiers' weights repeat a short
pattern, and the optimisers' large matrices are diagonal.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pytest import approx

from muascc import Plan, load_codec, load_table, read_result, read_sweep
from muascc.distortion import load_analog_table
from muascc.models import load_djscc
from muascc.reporting import format_result

ARCHIVE = Path(__file__).parents[1] / "cases" / "v3" / "folders.tar.xz"

# Each training's finished folder, and the stage in which its copy under half/ stopped.
TRAININGS = {
    "ladder": ("ladder", "codec-00"),
    "baselines": ("ladder", "djscc-mse-anchor"),
    "variable_rate": ("variable_rate", "variable-rate-polish"),
    "djscc": ("djscc", "adaptive-djscc"),
}
DIGITAL_TABLES = [
    "measured/table.json",
    "ladder/table.json",
    "ladder/hevc.json",
    "ladder/hevc-strong.json",
    "variable_rate/table.json",
    "variable_rate/pictures.json",
    "variable_rate/read-on.json",
]
ANALOG_TABLES = ["measured/uncoded.json", "ladder/djscc.json"]


@pytest.fixture
def run(tmp_path, monkeypatch, typed):
    """Runs a command in a copy of the folders."""
    shutil.unpack_archive(ARCHIVE, tmp_path)
    monkeypatch.chdir(tmp_path)
    return lambda *command: typed(tmp_path, *command)


def stored(path):
    return json.loads(Path(path).read_text("utf-8"))


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def weights_written(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*.safetensors")}


def assert_holds_values(table, released):
    assert table.tasks == list(released["ladders"])
    for task, released_rungs in released["ladders"].items():
        for rung, released_rung in zip(table.ladder(task), released_rungs, strict=True):
            assert rung.source_bits == released_rung["source_bits"]
            assert list(rung.measured.distortion) == released_rung["measured"]["distortion"]


@pytest.mark.parametrize("path", DIGITAL_TABLES)
def test_a_table_keeps_its_values(run, path):
    assert_holds_values(load_table(path), stored(path))


@pytest.mark.parametrize("path", ANALOG_TABLES)
def test_a_djscc_table_keeps_its_values(run, path):
    table = load_analog_table(path)

    for model, released in zip(table.models, stored(path)["models"], strict=True):
        for task, curve in released["curves"].items():
            assert list(model.curves[task].distortion) == curve["distortion"]


def test_a_plan_opens_with_its_slots(run):
    plan = Plan.from_json(read_result("slots"))

    assert [list(slot.users) for slot in plan.slots] == [[0], [1]]
    assert plan.shares == approx([13 / 28, 15 / 28])
    assert plan.distortion == stored("slots/result.json")["distortion"]


def test_a_plan_opens_with_its_subbands(run):
    released = stored("subbands/result.json")

    plan = Plan.from_json(read_result("subbands"))

    assert plan.subband_shares == approx(released["subband_shares"])
    assert plan.beams.real == approx(np.array(released["beams"]["real"]))
    assert plan.distortion == released["distortion"]


@pytest.mark.parametrize("name", ["slots", "simulated", "analog"])
def test_a_proven_plan_is_found_again(run, name):
    overrides = stored("plans.json")[name].split()
    planning = [override for override in overrides if not override.startswith("simulation")]

    run("muascc-evaluate", *planning, "curves=measured", "out_dir=again")

    released = read_result(name)
    again = read_result("again")
    assert again.distortion == approx(released.distortion, rel=2e-4)
    assert again.rungs == released.rungs
    assert again.modes == released.modes


def test_a_search_over_subbands_finds_as_good_a_plan(run):
    run("muascc-evaluate", *stored("plans.json")["subbands"].split(), "out_dir=again")

    assert read_result("again").distortion <= 1.001 * read_result("subbands").distortion


@pytest.mark.parametrize("name", ["simulated", "analog"])
def test_a_result_opens_with_its_simulation(run, name):
    released = stored(f"{name}/result.json")["simulation"]
    data_user, mse_user = released["users"]

    result = read_result(name)

    assert result.simulation.distortion.mean == released["distortion"]["mean"]
    assert result.simulation.users[0]["ms_ssim"].mean == data_user["ms_ssim"]["mean"]
    assert result.simulation.users[0]["psnr_db"].mean == data_user["psnr_db"]["mean"]
    assert f"{mse_user['psnr_db']['mean']:.4f}" in format_result(result)


@pytest.mark.parametrize("name", ["simulated", "analog"])
def test_the_psnr_of_a_mean_squared_error_opens_as_the_pooled_psnr(run, name):
    released = stored(f"{name}/result.json")
    data_user, mse_user = released["simulation"]["users"]

    result = read_result(name)

    assert result.scores["pooled_psnr_db"] == released["scores"]["psnr_db"]
    assert result.user_metrics == list(result.metrics) == ["ms_ssim", "pooled_psnr_db"]
    assert result.simulation.users[1].pooled_psnr_db == mse_user["psnr_db"]
    assert result.simulation.users[0].pooled_psnr_db == data_user["pooled_psnr_db"]
    assert "psnr_db" not in result.scores and "psnr_db" not in result.simulation.users[1]
    assert result.estimates["simulated_psnr_db"].mean == data_user["psnr_db"]["mean"]


def test_a_least_power_opens_with_its_outage(run):
    result = read_result("least_power")

    assert result.scores["outage"].mean == 0.5
    assert result.powers == approx(stored("least_power/result.json")["powers"])
    assert "outage" in format_result(result)


def test_a_least_power_with_every_draw_in_outage_opens_with_no_power(run):
    released = stored("least_power/result.json")
    released["scores"]["outage"]["mean"] = 1.0
    Path("least_power/result.json").write_text(json.dumps(released))

    result = read_result("least_power")

    assert released["objective_value"] > 0
    assert result.objective_value is None and result.minimised == np.inf
    assert "objective_value" not in result.estimates
    assert "outage" in format_result(result)


def test_a_sweep_opens_whole(run):
    released = rows("sweep/results.csv")

    run("muascc-report", "rebuild", "sweep")

    sweep = read_sweep("sweep")
    assert sweep.swept == {"solver": ["global", "zf_wf"], "power_w": [3, 10]}
    assert [Plan.from_json(result).powers.sum() for result in sweep.results] == approx([3, 10] * 2)
    for released_row, row in zip(released, rows("sweep/results.csv"), strict=True):
        for column, cell in released_row.items():
            # That release had two means under this name.
            if "psnr_db" not in column:
                assert row[column] == cell, column
        assert row["pooled_psnr_db"] == released_row["psnr_db"]


@pytest.mark.parametrize("column", ["ms_ssim", "psnr_db"])
def test_a_sends_folder_gives_its_curves(run, column):
    released = [float(row[column]) for row in rows("sent/results.csv")]

    run("muascc-report", "figure", "sent", "--y", column, "--out", "figure.svg")

    drawn = rows("figure.csv")
    first_curve = list(drawn[0])[1]
    assert [float(row[first_curve]) for row in drawn] == approx(released[:2], rel=1e-4)


@pytest.mark.parametrize("table", ["measured", "ladder", "variable_rate"])
def test_a_table_is_simulated_with_its_weights(run, table):
    plan = "tasks=[data] weights=[1] channel=rayleigh channel.draws=1 channel_uses=600 power_w=100"
    solver = "solver=global curves=measured link=nr blocklength=128 logger=none"
    if table == "measured":
        pictures = "simulation.pictures_from=photos"
    else:
        pictures = "simulation.data.root=images"
    overrides = f"table={table} {plan} {solver} simulation=packets {pictures}"

    run("muascc-evaluate", *overrides.split(), "out_dir=again")

    assert 0 < read_result("again").simulation.distortion.mean < 1


@pytest.mark.parametrize("kind", TRAININGS)
def test_a_finished_training_is_not_run_again(run, kind):
    folder, _ = TRAININGS[kind]
    weights = weights_written(folder)
    tables = {path: stored(path) for path in DIGITAL_TABLES}

    run("muascc-train", *stored("trainings.json")[kind].split(), f"out_dir={folder}")

    assert weights_written(folder) == weights
    for path, released in tables.items():
        assert_holds_values(load_table(path), released)


@pytest.mark.parametrize("kind", TRAININGS)
def test_a_half_finished_training_resumes(run, kind, capsys):
    finished, stage = TRAININGS[kind]
    folder = Path("half", kind)
    weights = weights_written(folder)

    run("muascc-train", *stored("trainings.json")[kind].split(), f"out_dir={folder}")

    assert f"Resuming {stage}" in capsys.readouterr().out
    assert weights.items() < weights_written(folder).items()
    assert not list(folder.rglob("*.ckpt"))
    for name in ("table.json", "codec.safetensors", "features.safetensors", "djscc.safetensors"):
        assert (folder / name).exists() == Path(finished, name).exists()


def test_trained_weights_load(run):
    picture = np.array(Image.open("photos/0.jpg"))
    codec = load_codec("variable_rate")

    assert codec.decompress(codec.compress(picture, bits=2000)).shape == picture.shape
    assert load_djscc(0.01, weights="djscc").file.samefile("djscc/djscc.safetensors")
