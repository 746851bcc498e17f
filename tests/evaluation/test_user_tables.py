"""A table for each user, and each metric under its own name."""

import json
import pickle
import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

from muascc import (
    InputError,
    Plan,
    Problem,
    Scenario,
    load_table,
    read_result,
    rescore,
    run_point,
    run_sweep,
    solve,
)
from muascc.distortion import DistortionTable, load_analog_table
from muascc.reporting import build_report, format_result
from muascc.reporting.finding import finding
from muascc.reporting.report import sweep_charts

H = np.array([[1.0, 0.4j, 0.2], [0.3, 1.2, -0.5j], [0.1j, 0.2, 0.9]])
CSV = """task,source_bits,d_source,d_channel,slope,midpoint,metric
Masks,3000,0.30,0.6,3,-3.6,1 - IoU
masks,9000,0.12,0.8,3,-4.0,
mse,3000,0.01,0.05,3,-3.6,
mse,9000,0.001,0.05,3,-4.0,
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "my table.csv").write_text(CSV)
    return tmp_path / "my table.csv"


def problem_of(tables, tasks, **keys):
    users = len(tasks)
    keys = {"curves": "measured", "channel_uses": 0.0356 * 3 * 256**2} | keys
    return Problem(tables, tasks, H[:, :users], [0.5, 0.3, 0.2][:users], 4, blocklength=256, **keys)


@pytest.mark.parametrize(
    ("method", "link"),
    [*product(["global", "fast", "zf_wf", "rzf", "wmmse", "jrpb"], ["ideal", "nr"])],
)
def test_two_tables_plan_as_one_that_holds_both_ladders(method, link):
    first, second = load_table("cub50"), load_table("cub50/hevc-strong")
    both = DistortionTable({"a": first.ladders["data"], "b": second.ladders["data"]})
    keys = {"link": link, "curves": "logistic"}

    apart = solve(problem_of([first, second], ["data", "data"], **keys), method)
    joined = solve(problem_of(both, ["a", "b"], **keys), method)

    assert apart.distortion == approx(joined.distortion) and list(apart.rungs) == list(joined.rungs)


@pytest.mark.parametrize("link", ["ideal", "nr"])
def test_the_proof_holds_for_a_digital_and_an_analog_user(link):
    tables, tasks = [load_analog_table("cub50/djscc"), load_table("cub50_best")], ["data"] * 2
    mixed = replace(problem_of(tables, tasks, link=link), channels=np.diag([1.0, 0.6]))

    def alone(user, power):
        single = Problem(
            tables[user],
            ["data"],
            [[mixed.channels[user, user]]],
            [1],
            power,
            mixed.channel_uses[0],
            256,
            curves="measured",
            link=link,
        )
        return mixed.weights[user] * solve(single, "zf_wf").distortion

    plan = solve(mixed, "global")
    tried = min(alone(0, power) + alone(1, 4 - power) for power in np.linspace(0.1, 3.9, 39))

    assert plan.lower_bound <= tried and plan.distortion == approx(tried, rel=5e-3)
    assert np.isnan(plan.source_bits[0]) and plan.source_bits[1] > 0
    stored = Plan.from_json(json.loads(json.dumps(plan.to_json(), allow_nan=False)))
    assert rescore(stored, mixed, "measured").distortion == approx(plan.distortion)


@pytest.mark.parametrize(
    "keys", [{"channel_error": 0.02}, {"objective": "worst"}, {"max_distortion": [None, 0.4, None]}]
)
def test_permuting_users_of_mixed_tables_permutes_the_plan(keys):
    tables = [load_table("cub50"), load_analog_table("cub50/djscc"), load_table("cub50_best")]
    problem = problem_of(tables, ["data", "semantic", "data"], link="nr", **keys)
    turned = replace(
        problem, table=tables[::-1], channels=H[:, ::-1], weights=problem.weights[::-1]
    )

    first, second = solve(problem, "fast"), solve(turned, "fast")

    assert first.distortion == approx(second.distortion, rel=0.01)


def test_each_user_has_its_own_size_and_baselines(made_up):
    scenario = Scenario(table=["cub50", made_up], tasks=["data"] * 2, solver="global")

    sized = run_point(replace(scenario, table=["cub50", "cifar10"], bandwidth_ratio=0.3))
    hevc = run_point(replace(scenario, scheme="hevc_adaptive"))

    assert sized.channel_uses == approx([0.3 * 3 * 256**2, 0.3 * 3 * 32**2])
    for user, name in enumerate(scenario.table):
        ladder = load_table(f"{name}/hevc-strong").ladders["data"]
        assert hevc.source_bits[user] == ladder[hevc.rungs[user]].source_bits


def test_unlike_metrics_are_never_averaged():
    tables, tasks = ["cub50", "cifar10", "cub50_best"], ["data"] * 3
    result = run_point(
        Scenario(table=tables, tasks=tasks, weights="equal", channel=H, solver="fast")
    )

    first, second, third = (1 - each for each in result.expected_user_distortions)
    assert result.user_metrics == ["ms_ssim", "ms_ssim_user2", "ms_ssim"]
    assert result.scores["ms_ssim"].mean == approx((first + third) / 2)
    assert result.scores["ms_ssim_user2"].mean == approx(second)


def test_reports_take_a_metrics_name_direction_and_scale(own, tmp_path):
    scenario = Scenario(table=own, tasks=["Masks", "mse"], weights=[1, 10], solver="global")

    sweep = run_sweep(scenario, {"power_w": [1, 10]}, tmp_path / "out")

    result, row = sweep.results[1], sweep.rows()[1]
    masks, mse = result.expected_user_distortions
    assert (row["Masks"], row["pooled_psnr_db"]) == approx((1 - masks, -10 * np.log10(mse)))
    assert f"IoU {1 - masks:.4g}" in format_result(result)
    assert build_report(sweep) == ["weighted_distortion", "task_Masks", "pooled_psnr_db"]
    labels = [chart.figure.axes[0].get_ylabel() for chart in sweep_charts(sweep)]
    assert labels == ["Weighted distortion", "IoU", "Pooled PSNR (dB)"]
    assert "IoU</th>" in (tmp_path / "out/report.html").read_text()


def test_a_sweep_does_not_rank_unlike_metrics(own, tmp_path):
    scenario = Scenario(table=own, solver="fast")

    sweep = run_sweep(scenario, {"tasks": [["Masks"] * 2, ["mse"] * 2]}, tmp_path / "out")

    assert "cannot be compared" in finding(sweep)


def test_a_list_of_tables_repeats_and_takes_odd_paths(own, evaluate, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    users = ["tasks=[Masks,data]", "users=4", "channel=rayleigh", "solver=fast", "out_dir=out"]

    assert evaluate("table=[~/my table.csv, cub50/djscc]", *users) is None

    result = read_result(tmp_path / "out")
    assert result.user_metrics == ["Masks", "ms_ssim"] * 2
    assert [bits is None for bits in result.source_bits] == [False, True] * 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"table": ["cub50", "cub50"], "tasks": ["data", "Masks"]}, "'Masks'.*user 2"),
        ({"table": ["cub50"] * 3}, "table has 3 entries but tasks has 2"),
        ({"table": ["cub50", "cub50/djscc"]}, "DJSCC has no rungs.*global"),
    ],
)
def test_what_cannot_be_planned_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        run_point(Scenario(**keys))


def test_a_result_cannot_disagree_with_itself():
    result = run_point(Scenario(solver="fast"))

    copy = pickle.loads(pickle.dumps(result))
    with pytest.raises(TypeError, match="read-only"):
        copy["distortion"] = 0
    with pytest.raises(TypeError, match="read-only"):
        copy.pop("label")

    assert copy == result
    assert copy.scores["accuracy"].mean == result["scores"]["accuracy"]["mean"]
    assert json.loads(json.dumps(result))["distortion"] == result.distortion > 0


def test_a_command_leaves_the_callers_arguments_alone(evaluate, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "muascc.cli.evaluate.command.format_result", lambda *_: seen.append(sys.argv[1])
    )

    assert evaluate("--config-dir=.", "solver=fast") is None

    assert seen == ["--config-dir=."]
