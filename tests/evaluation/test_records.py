"""A result is read by attribute or by key, and is checked when it comes from a file."""

import json

import pytest
from pytest import approx

from muascc import InputError, Plan, Scenario, read_result, run_point


@pytest.fixture
def result(made_up, tmp_path):
    return run_point(Scenario(table=made_up, solver="zf_wf"), tmp_path)


def test_a_result_is_its_own_json(result, tmp_path):
    stored = read_result(tmp_path)

    assert stored["scores"]["ms_ssim"]["mean"] == result.scores["ms_ssim"].mean
    assert json.loads(json.dumps(stored)) == json.loads((tmp_path / "result.json").read_text())
    assert Plan.from_json(result).powers == approx(result.powers)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"powers": [1, "much"]}, r"powers\[1\] is 'much'"),
        ({"scores": {"ms_ssim": {}}}, r"scores\.ms_ssim\.mean is missing"),
        ({"format_version": 3, "scores": 5}, "layout is wrong"),
    ],
)
def test_a_damaged_result_is_named_with_its_key(result, tmp_path, change, named):
    path = tmp_path / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))

    with pytest.raises(InputError, match=rf"result\.json is damaged.*{named}"):
        read_result(tmp_path)
