"""The baselines, from their real training command to their simulation by the real command."""

import json
import math
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from pytest import approx

from muascc import load_table
from muascc.evaluation.simulation import SimulationSettings, simulate

SMALL_BASELINES = [
    "stage=baselines",
    "baseline.bandwidth_ratios=[0.2]",
    "baseline.subset=null",
    "baseline.tuning.steps=5",
    "baseline.hevc.qualities=[36]",
    "baseline.hevc.code_rates=[1.3]",
    "baseline.djscc={channels:8,stride:4,steps:60,ms_ssim_steps:10,model_steps:2,main_steps:2}",
    "baseline.djscc.main_snrs_db=[]",
    "baseline.djscc.test_snrs_db=[-10,-5,0,5]",
]


@pytest.fixture(scope="module")
def folder(trained, tiny, tmp_path_factory, pytestconfig):
    """A copy of the tiny ladder, with its baselines measured."""
    copy = shutil.copytree(
        trained, tmp_path_factory.mktemp("baselines") / "run", ignore=lambda *_: ["wandb"]
    )
    train = [sys.executable, pytestconfig.rootpath / "train.py", *tiny, *SMALL_BASELINES]
    subprocess.run([*train, "logger=none", f"out_dir={copy}"], cwd=copy.parent, check=True)
    return copy


@pytest.fixture
def simulated(folder, evaluate, tmp_path):
    def run(name, *arguments):
        common = [f"table={folder}", "solver=fast", "bandwidth_ratio=0.2", "simulation=packets"]
        assert evaluate(*common, *arguments, f"out_dir={name}") is None
        return json.loads((tmp_path / name / "result.json").read_text())["simulation"]

    return run


def qualities(result):
    return result["users"][0]["ms_ssim"], result["users"][1]["accuracy"]


@pytest.mark.parametrize("file", ["hevc.json", "hevc-strong.json"])
@pytest.mark.parametrize("errors", [1e-12, math.inf])
def test_hevc_clean_or_lost_gives_exactly_its_stored_scores(folder, planned, file, errors):
    result = simulate(*planned(errors, load_table(folder / file)), SimulationSettings(split="fit"))

    similarity, accuracy = qualities(result)
    assert similarity["mean"] == approx(similarity["predicted"]["measured"], abs=1e-4)
    assert accuracy["mean"] == approx(accuracy["predicted"]["measured"], abs=1.1 / result["images"])


def test_hevc_loses_an_image_to_any_error(folder, planned):
    link = planned(0.7, load_table(folder / "hevc.json"), tasks=["data"])

    (user,) = simulate(*link, SimulationSettings(mode="bits", split="fit", repeats=20))["users"]

    assert 0.3 < user["damaged_share"] < 0.6
    assert user["ms_ssim"]["mean"] == approx(user["ms_ssim"]["predicted"]["measured"], abs=0.04)


@pytest.mark.parametrize("scheme", ["djscc", "djscc_best"])
def test_djscc_follows_its_stored_curves_with_exactly_t_symbols(simulated, scheme):
    result = simulated("out", f"scheme={scheme}", "simulation.split=fit", "simulation.repeats=2")

    similarity, accuracy = qualities(result)
    assert result["mode"] == "analog"
    assert [user["channel_uses"] for user in result["users"]] == [614, 614]
    assert similarity["mean"] == approx(similarity["predicted"]["measured"], abs=0.015)
    assert accuracy["low"] < accuracy["predicted"]["measured"] < accuracy["high"]


def test_a_djscc_user_without_power_is_sent_nothing(simulated):
    result = simulated("out", "scheme=djscc", "power_w=0", "simulation.split=fit")

    assert [user["channel_uses"] for user in result["users"]] == [0, 0]
    for estimate in qualities(result):
        assert estimate["mean"] == approx(estimate["predicted"]["measured"], abs=1e-4)


def test_the_manuals_examples_compare_two_schemes_and_simulate_a_plan(
    simulated, folder, tmp_path, monkeypatch, pytestconfig
):
    ours = simulated("runs/sent", "simulation.images=8")
    theirs = simulated("runs/sent-hevc", "simulation.images=8", "scheme=hevc_fixed")
    (tmp_path / "runs/quick").symlink_to(folder)
    monkeypatch.chdir(tmp_path)
    manual, names = (pytestconfig.rootpath / "docs/simulation.md").read_text("utf-8"), {}

    for example in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(example, names)

    difference = ours["distortion"]["mean"] - theirs["distortion"]["mean"]
    assert names["change"]["distortion"]["difference"]["mean"] == approx(difference)
    assert names["result"]["split"] == "held_out"


@pytest.mark.parametrize("scheme", ["hevc_fixed", "hevc_best", "djscc"])
def test_the_baselines_send_one_picture_of_an_odd_size(simulated, tmp_path, scheme):
    ramp = np.linspace(0, 255, 45 * 71).reshape(45, 71).astype(np.uint8)
    Image.fromarray(ramp).save(tmp_path / "ramp.png")

    result = simulated("out", f"scheme={scheme}", "simulation.pictures_from=ramp.png")

    assert Image.open(tmp_path / "out" / result["pictures"][1]["file"]).size == (71, 45)
    received = np.array(Image.open(tmp_path / "out" / result["pictures"][1]["file"]), float)
    error = np.mean((received - ramp[..., None]) ** 2) / 255**2
    assert result["users"][0]["psnr_db"]["mean"] == pytest.approx(-10 * np.log10(error), abs=0.01)
