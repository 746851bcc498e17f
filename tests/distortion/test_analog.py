import json
import math

import pytest
from pytest import approx

from muascc.distortion import load_analog_table, load_table, save_table
from muascc.distortion.analog import (
    AnalogModel,
    AnalogTable,
    SnrCurve,
)
from muascc.errors import InputError


def line(at_0_db, at_20_db):
    return SnrCurve((0, 10, 20), (at_0_db, (at_0_db + at_20_db) / 2, at_20_db), (0.01,) * 3)


@pytest.fixture
def table():
    clean = line(0.9, 0.5)
    tuned = {"semantic_tuned": line(0.7, 0.3)}
    models = (
        AnalogModel(0.0356, 10, "mse", {"data": line(0.30, 0.10), "semantic": clean}),
        AnalogModel(0.0356, 2, "mse", {"data": line(0.20, 0.16), "semantic": clean}),
        AnalogModel(0.0356, 10, "ms_ssim", {"data": line(0.25, 0.05), "semantic": clean} | tuned),
    )
    return AnalogTable(
        models, {"data": 0.8, "semantic": 0.98}, image_size=(256, 256), metric="1 - MS-SSIM"
    )


def test_the_papers_form_keeps_its_model_and_classifier_at_any_snr(table):
    assert table.distortion("data", 0.0356, 5) == approx(0.25)
    assert table.distortion("data", 0.0356, 60) == approx(0.10)
    assert table.distortion("semantic", 0.0356, 5) == approx(0.8)
    assert table.distortion("data", 0.0356, 5, train_snr_db=5) == approx(0.19)


def test_the_strongest_form_takes_the_best_at_each_snr(table):
    assert table.distortion("data", 0.0356, 0, strongest=True) == approx(0.20)
    assert table.distortion("data", 0.0356, 20, strongest=True) == approx(0.05)
    assert table.choose("semantic", 0.0356, 5, True) == (table.models[2], "semantic_tuned")


@pytest.mark.parametrize("strongest", [False, True])
def test_no_power_is_the_mean_image(table, strongest):
    assert table.distortion("semantic", 0.0356, -math.inf, strongest, -math.inf) == 0.98


def test_a_ratio_that_was_not_trained_is_refused(table):
    with pytest.raises(InputError, match=r"trained for 0\.0356"):
        table.distortion("data", 0.05, 10)


def test_a_table_is_read_back_equal(table, tmp_path):
    save_table(table, tmp_path / "djscc.json")

    assert load_analog_table(tmp_path / "djscc.json") == table
    assert load_table(tmp_path / "djscc.json") == table


def test_a_table_of_rungs_is_not_taken_for_one_of_models():
    with pytest.raises(InputError, match="holds a digital codec's rungs"):
        load_analog_table("cub50")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "upgrade"),
        ({"models": [{}]}, "damaged"),
        ({"silent": 3}, "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_named(table, tmp_path, change, message):
    path = tmp_path / "djscc.json"
    save_table(table, path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))

    with pytest.raises(InputError, match=f"djscc.json.*{message}"):
        load_analog_table(path)
