"""Which mean a PSNR is, and which pictures a prediction stands beside."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image
from pytest import approx
from skimage import data

from muascc import Scenario, measure, run_point, run_sweep
from muascc.evaluation.send_sweep.experiment import send_pictures
from muascc.evaluation.simulation import SimulationSettings
from muascc.models import pillow_ladder
from muascc.reporting import build_report, format_result
from muascc.reporting.figures.sweep import curve_charts
from muascc.simulation.send.settings import LinkSettings


def crops(folder, photograph):
    folder.mkdir()
    for number in range(3):
        crop = photograph[100 * number : 100 * number + 48, 100:148]
        Image.fromarray(np.ascontiguousarray(crop)).save(folder / f"{number}.png")
    return folder


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    return crops(tmp_path_factory.mktemp("scores") / "measured", data.coffee())


@pytest.fixture(scope="module")
def scenario(measured):
    table = measure(pillow_ladder("jpeg", [30]), ["data", "mse"], measured, progress=False)
    users = {"tasks": ["data", "mse"], "weights": [1, 1], "channel": 30 * np.eye(2)}
    return Scenario(table=table, solver="global", channel_uses=8000, link="nr", **users)


def simulating(scenario, folder):
    return Scenario(**vars(scenario) | {"simulation": SimulationSettings(pictures_from=folder)})


def test_psnr_is_the_mean_of_decibels_and_the_plan_predicts_the_pooled_one(scenario, measured):
    (jpeg,) = pillow_ladder("jpeg", [30])
    pictures = [np.array(Image.open(path)) for path in measured.iterdir()]
    errors = [np.mean((jpeg.decompress(jpeg.compress(p)) / 255 - p / 255) ** 2) for p in pictures]
    mean_db = np.mean(-10 * np.log10(errors))
    pooled_db = -10 * np.log10(np.mean(errors))

    result = run_point(simulating(scenario, measured))

    assert mean_db > pooled_db + 0.2
    for user in result.simulation.users:
        assert user.psnr_db.mean == approx(mean_db, abs=1e-3)
        assert user.pooled_psnr_db.mean == approx(pooled_db, abs=1e-3)
        assert user.psnr_db.predicted is None
    assert result.simulation.users[1].pooled_psnr_db.predicted["measured"] == approx(pooled_db)
    assert result.scores["pooled_psnr_db"].mean == approx(pooled_db)
    assert "psnr_db" not in result.scores
    assert result.estimates["simulated_psnr_db"].mean == approx(mean_db, abs=1e-3)
    (row,) = send_pictures([measured], [jpeg], LinkSettings(snr_db=[30], bandwidth_ratio=1))
    assert (row.psnr_db, row["pooled_psnr_db"]) == approx((mean_db, pooled_db), abs=1e-3)


def test_a_copy_of_the_measured_pictures_keeps_its_prediction(scenario, measured, tmp_path):
    result = run_point(simulating(scenario, shutil.copytree(measured, tmp_path / "copy")))

    distortion = result.simulation.distortion
    assert distortion.predicted["measured"] == approx(distortion.mean, rel=1e-3)
    assert "weighted distortion, simulated" in format_result(result)


def test_other_pictures_stand_beside_no_prediction(scenario, tmp_path):
    others = simulating(scenario, crops(tmp_path / "others", data.chelsea()))

    sweep = run_sweep(others, {"power_w": [1, 3]}, tmp_path / "sweep")

    result = sweep.results[0]
    assert '"predict' not in json.dumps(result.simulation)
    planned, simulated = format_result(result).split("simulation: ")
    assert "simulated" not in planned
    assert f"{result.user_scores[0]:.4f}" not in simulated
    assert result.simulation.users[0].sinr.planned > 0

    names = build_report(sweep)
    assert names[:2] == ["weighted_distortion", "weighted_distortion_2"]
    for chart, name in zip(curve_charts(sweep), ["expected", "simulated"], strict=False):
        (line,) = chart.figure.axes[0].lines
        assert line.get_ydata() == approx([row[f"{name}_distortion"] for row in sweep.rows()])
    page = (tmp_path / "sweep/report.html").read_text("utf-8")
    assert ">Simulated distortion<" in page and ">Weighted distortion<" not in page


@pytest.mark.parametrize("link", ["ideal", "nr"])
def test_a_results_heading_names_its_link(link):
    result = run_point(Scenario(solver="zf_wf", link=link))

    assert f"link {link}" in format_result(result).splitlines()[0]
