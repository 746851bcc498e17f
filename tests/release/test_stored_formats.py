"""Files of version 1, which every later release must open. Never make them again."""

import shutil
from pathlib import Path

from pytest import approx

from muascc import Plan, read_sweep
from muascc.distortion import load_analog_table
from muascc.evaluation.simulation.image_scores import ImageScores
from muascc.reporting import build_report

VERSION_1 = Path(__file__).parents[1] / "cases" / "v1"


def test_a_sweep_opens_with_its_plans_and_can_be_reported(tmp_path):
    sweep = read_sweep(Path(shutil.copytree(VERSION_1 / "sweep", tmp_path / "sweep")))

    assert sweep.swept == {"power_w": [1, 3]}
    assert [Plan.from_json(point.result).powers.sum() for point in sweep.points] == approx([1, 3])
    assert build_report(sweep) == ["weighted_distortion", "ms_ssim", "accuracy"]


def test_a_simulation_opens():
    scores = ImageScores.load(VERSION_1)

    (distortions,) = scores.parts()
    assert distortions == approx([0.8 * 0.1, 0.8 * 0.2 + 0.2 * 0.5])
    assert scores.decisions[1] == ["gull", "tern"]


def test_a_djscc_table_opens():
    table = load_analog_table(VERSION_1 / "djscc.json")

    assert table.distortion("semantic", 0.0356, snr_db=5) == approx(0.5)
    assert table.silent == {"data": 0.8, "semantic": 0.98}
