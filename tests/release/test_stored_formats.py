"""Files of version 1, which every later release must open. Never make them again."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

from hydra import compose, initialize_config_module
from pytest import approx

from muascc import Plan
from muascc.cli.train.config import read_recipe
from muascc.distortion.analog import load_analog_table
from muascc.evaluation.simulation.scores.image_scores import ImageScores
from muascc.evaluation.store.sweep_folder import read_sweep
from muascc.reporting.report import build_report
from muascc.training.engine.run_folder import check_settings
from muascc.training.engine.runtime import Runtime
from muascc.training.ladders.hyperprior import HyperpriorLadder
from muascc.training.pipeline import binding_settings

VERSION_1 = Path(__file__).parents[1] / "cases" / "v1"


def test_a_sweep_opens_with_its_plans_and_can_be_reported(tmp_path):
    sweep = read_sweep(Path(shutil.copytree(VERSION_1 / "sweep", tmp_path / "sweep")))

    assert sweep.swept == {"power_w": [1, 3]}
    assert [Plan.from_json(point.result).powers.sum() for point in sweep.points] == approx([1, 3])
    assert build_report(sweep) == ["weighted_distortion", "ms_ssim", "accuracy"]


def test_a_simulation_opens():
    scores = ImageScores.load(VERSION_1)

    assert scores.distortions() == approx([0.8 * 0.1, 0.8 * 0.2 + 0.2 * 0.5])
    assert scores.decisions[1] == ["gull", "tern"]


def test_a_djscc_table_opens():
    table = load_analog_table(VERSION_1 / "djscc.json")

    assert table.distortion("semantic", 0.0356, snr_db=5) == approx(0.5)
    assert table.silent == {"data": 0.8, "semantic": 0.98}


def test_a_folder_of_the_quick_preset_still_takes_that_preset():
    held = json.loads((VERSION_1 / "settings/ladder.json").read_text())
    with initialize_config_module("muascc.conf", version_base="1.3"):
        recipe = read_recipe(compose("train", ["experiment=quick"]))
    ladder = HyperpriorLadder(
        recipe, SimpleNamespace(describe=lambda: held["data"]), Runtime(), store=None
    )

    assert check_settings(VERSION_1, "ladder", binding_settings(ladder))
