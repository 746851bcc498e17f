"""A sweep varies what it says, and its report compares only what can be compared."""

import json
import shutil

import numpy as np
import pytest
from pytest import approx

from muascc import InputError, Scenario, read_result, read_sweep, run_point, run_sweep
from muascc.distortion.loading import SHIPPED
from muascc.radio import rayleigh_channels, rician_channels
from muascc.reporting.figures.sweep import curve_charts
from muascc.reporting.finding import finding
from muascc.simulation.statistics import alike_draws


@pytest.mark.parametrize(
    ("fixed", "grid"),
    [
        ({"power_dbw": 3}, {"power_w": [1, 10]}),
        ({"channel_uses": 7000}, {"bandwidth_ratio": [0.01, 0.02]}),
        ({"data_weight": 0.5}, {"weights": [[1, 0], [0, 1]]}),
        ({}, {"power_w": [1, 10], "power_dbw": [None, 3]}),
    ],
)
def test_a_swept_key_that_another_hides_is_refused(tmp_path, fixed, grid):
    with pytest.raises(InputError, match=f"both .* and {next(iter(grid))} are set"):
        run_sweep(Scenario(**fixed), grid, tmp_path / "out")

    assert not (tmp_path / "out").exists()


def test_keys_that_are_ignored_are_named(tmp_path, caplog):
    run_point(Scenario(solver="fast", power_w=10, power_dbw=3))
    run_sweep(Scenario(scheme="hevc_best"), {"solver": ["fast", "rzf"]}, tmp_path)

    assert "power_w is ignored" in caplog.text and "ignores solver" in caplog.text


@pytest.mark.parametrize("seed", range(6))
def test_a_python_call_and_its_command_line_agree(evaluate, tmp_path, seed):
    rng = np.random.default_rng(seed)
    options = {
        "table": ["cub50", "cub50_best"],
        "scheme": ["ascc", "ascc_measured", "hevc_adaptive", "hevc_best"],
        "solver": ["global", "fast", "rzf"],
        "link": ["ideal", "nr"],
        "power_dbw": [-2, 4.5, 11],
        "data_weight": [0.3, 0.9],
        "bandwidth_ratio": [0.02, "1/24"],
        "image_size": [256, 400],
        "users": [2, 3],
    }
    keys = {key: values[rng.integers(len(values))] for key, values in options.items()}
    loss = [
        f"channel.{key}" for key in (f"seed={seed}", "draws=1", "path_loss_db=80", "noise_dbw=-80")
    ]

    assert (
        evaluate(*(f"{k}={v}" for k, v in keys.items()), "channel=rayleigh", *loss, "out_dir=.")
        is None
    )

    channel = rayleigh_channels(keys["users"], keys["users"], seed=seed)
    called, typed = run_point(Scenario(channel=channel, **keys)), read_result(tmp_path)
    assert (called.label, called.rungs, called.modes) == (typed.label, typed.rungs, typed.modes)
    assert called.distortion == approx(typed.distortion, rel=1e-9)


def test_schemes_meet_at_equal_blocklengths_each_in_its_panel(evaluate, tmp_path):
    swept = ["power_dbw=2,6,10", "scheme=ascc,hevc_fixed,djscc,hevc_best", "blocklength=256,4096"]

    assert evaluate("-m", *swept, "solver=global", "report.figures=[]", "out_dir=.") is None

    sweep = read_sweep(tmp_path)
    charts = list(curve_charts(sweep))
    assert [chart.name for chart in charts] == ["weighted_distortion", "ms_ssim", "accuracy"]
    assert [axes.get_title() for axes in charts[0].figure.axes] == ["L = 256", "L = 4096"]
    values = np.reshape([row["expected_distortion"] for row in sweep.rows()], (3, 4, 2))
    gains = 100 * (1 - values[:, 0] / values[:, 3])
    assert f"{gains.min():.3g}% to {gains.max():.3g}% less than “ZF-WF-HEVC tuned" in finding(sweep)


@pytest.mark.parametrize("scheme", ["ascc", "ascc_measured", "djscc_adaptive"])
def test_a_label_that_is_given_is_used(evaluate, tmp_path, scheme):
    keys = ["table=cub50_best", "solver=global", f"scheme={scheme}", "scheme.label=Proposed"]

    assert evaluate(*keys, "out_dir=.") is None

    assert read_result(tmp_path).label == "Proposed, global"


@pytest.mark.parametrize(
    ("part", "key", "value", "tasks", "cause"),
    [
        ("data", "fingerprint", "f" * 64, "data", "measured on other images"),
        ("data", "image_size", 128, "data", "measured on other images"),
        ("config", "classifier", {"name": "resnet50"}, "semantic", "with another classifier"),
        ("config", "classifier", {"name": "resnet50"}, "data", None),
        ("versions", "torch", "3.0", "semantic", None),
    ],
)
def test_baselines_of_another_origin_get_no_verdict(tmp_path, part, key, value, tasks, cause):
    path = shutil.copy(SHIPPED / "cub50/hevc-strong.json", tmp_path / "hevc-strong.json")
    table = json.loads(path.read_text())
    table["provenance"][part][key] = value
    path.write_text(json.dumps(table))
    scenario = Scenario(
        table="cub50_best", solver="fast", baselines=tmp_path, tasks=["data", tasks]
    )

    sweep = run_sweep(scenario, {"scheme": ["ascc", "hevc_adaptive"]}, tmp_path / "out")

    assert ("has the least" in finding(sweep)) == (cause is None)
    assert (
        all(cause in text for text in (finding(sweep), *sweep.notes[:1]))
        if cause
        else not sweep.notes
    )


def trace(correlation, draws, seed):
    steps = rayleigh_channels(2, 2, draws, seed)
    for n in range(1, draws):
        steps[n] = correlation * steps[n - 1] + (1 - correlation**2) ** 0.5 * steps[n]
    return steps


def test_intervals_over_a_correlated_trace_match_the_spread_of_its_mean():
    results = [run_point(Scenario(solver="rzf", channel=trace(0.95, 1000, s))) for s in range(40)]

    scores = [result.scores["distortion"] for result in results]
    spread = np.std([score.mean for score in scores], ddof=1)
    assert np.mean([score.standard_error for score in scores]) == approx(spread, rel=0.3)
    assert all("draws are correlated" in result.notes[0] for result in results)


def test_a_trace_shows_through_random_phases_and_independent_draws_are_none():
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((400, 1, 1)))
    stacks = [
        model(users, antennas, draws, seed)
        for model in (rayleigh_channels, rician_channels)
        for users, antennas, draws in ((1, 1, 500), (2, 2, 30), (8, 64, 20))
        for seed in range(20)
    ]

    assert alike_draws(trace(0.95, 400, 0) * phases) > 5
    assert set(map(alike_draws, stacks)) == {1}


def test_a_short_trace_shows_and_so_does_one_slow_user_among_many():
    one_slow = rayleigh_channels(8, 2, 500, 0)
    one_slow[..., 3] = trace(0.9, 500, 1)[..., 0]
    independent = [rayleigh_channels(2, 2, 16, seed) for seed in range(100)]

    assert np.mean([alike_draws(trace(0.99, 16, seed)) > 1 for seed in range(20)]) >= 0.9
    assert alike_draws(one_slow) > 5
    assert set(map(alike_draws, independent)) == {1}
