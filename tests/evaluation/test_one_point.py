import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from muascc import Scenario, read_result, run_point
from muascc.allocation.plan import Plan
from muascc.evaluation.results import metrics
from muascc.radio import tdl_channels
from muascc.reporting.console import format_result, user_rows

ROOT = Path(__file__).parents[2]
FITTED = ROOT / "tests" / "cases" / "made_up_table.csv"


def read(folder):
    return json.loads((folder / "result.json").read_text())


def test_the_defaults_are_the_papers_setting(evaluate, tmp_path, capsys):
    assert evaluate(f"table={FITTED}", "out_dir=plan") is None

    result = read(tmp_path / "plan")
    plan = Plan.from_json(result)
    # The known optimum of this setting, from optima.jsonl.
    assert 0.084715 * 0.999 <= plan.distortion <= 0.084715 * 1.1
    assert plan.method == "jrpb" and plan.history
    assert plan.powers.sum() == approx(3, rel=1e-3)
    printed = capsys.readouterr().out
    assert f"{plan.source_bits[1]:,.0f}" in printed
    assert f"MS-SSIM {1 - plan.user_distortions[0]:.4f}" in printed
    assert sorted(path.name for path in tmp_path.rglob("[!.]*")) == ["plan", "result.json"]


def test_many_draws_keep_a_row_each_and_their_statistics(evaluate, tmp_path, read_csv):
    fading = "channel=rayleigh", "users=3", "channel.draws=40"
    assert evaluate(*fading, "solver=fast", "curves=measured", "out_dir=plan") is None

    rows, result = read_csv(tmp_path / "plan" / "draws.csv"), read(tmp_path / "plan")
    distortions = np.array([float(row["distortion"]) for row in rows])
    score = result["scores"]["distortion"]
    assert len(set(distortions)) == 40
    assert result["distortion"] == approx(distortions.mean())
    assert score["low"] < score["mean"] < score["high"]
    assert score["percentiles"]["50"] == approx(np.median(distortions))
    assert result["powers"][2] == approx(np.mean([float(row["powers_3"]) for row in rows]))


def test_folders_follow_from_the_overrides_in_any_order(evaluate, tmp_path):
    evaluate("solver=zf_wf", "power_w=1")
    evaluate("power_w=1.0", "solver=zf_wf")
    evaluate("solver=zf_wf", "power_w=2")

    assert sorted(read(f)["power_w"] for f in (tmp_path / "runs/evaluate").iterdir()) == [1, 2]


def test_another_result_in_the_folder_is_kept(evaluate, tmp_path):
    for power in (1, 2, 2):
        evaluate("solver=zf_wf", f"power_w={power}", "out_dir=plan")

    assert read(tmp_path / "plan")["power_w"] == 2
    assert [read(f)["power_w"] for f in (tmp_path / "plan/earlier").iterdir()] == [1]


def test_a_users_own_configs_are_found(evaluate, tmp_path):
    (tmp_path / "mine" / "experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/weak.yaml").write_text("# @package _global_\npower_dbw: -10\n")

    evaluate("--config-dir", "mine", "experiment=weak", "solver=zf_wf", "out_dir=plan")

    assert read(tmp_path / "plan")["power_w"] == approx(0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["powr_w=3"], "no setting named 'powr_w'; did you mean power_w?"),
        (["solver=best"], "jrpb"),
        (["table=nowhere.csv"], "nowhere.csv was not found"),
        (["power_w=nan"], "power_w is nan"),
        (["power_w=1", "power_dbw=1"], "both power_dbw and power_w"),
        (["power_w=1,2"], "--multirun"),
        (["weights=[0.8,"], "weights=[0.8,"),
        (["users=3"], "the channel has 2 users but there are 3"),
        (["channel=rayleigh", "channel.draws=-1"], "draws is -1"),
        (["experiment=quick"], "preset of muascc-train"),
        (["scheme=djscc", f"table={FITTED}"], "needs djscc.json"),
        (["-m", "power_w=interval(1,2)"], "cannot sweep"),
        (["-m", "--cfg", "job"], "Only one of"),
        (["-m", "powr_w=1,2"], "no setting named 'powr_w'"),
    ],
)
def test_bad_input_gets_a_short_message(evaluate, arguments, message):
    error = evaluate(*arguments)

    assert message in error
    assert len(error.splitlines()) == 1


def test_an_out_dir_that_cannot_be_written_gets_a_short_message(evaluate, tmp_path):
    shutil.copy(FITTED, tmp_path / "file")

    assert "cannot write" in evaluate("solver=zf_wf", "out_dir=file/plan")
    assert "out_dir" in evaluate("-m", "solver=zf_wf", "power_w=1,2", "out_dir=file/sweep")


def test_planning_loads_no_heavy_library_and_returns_its_objective(tmp_path):
    script = f"""
import sys, hydra
from hydra.core.hydra_config import HydraConfig
from muascc.cli.evaluate.command import evaluate
with hydra.initialize_config_module("muascc.conf", version_base="1.3"):
    overrides = ["table={FITTED}", "solver=zf_wf", "logger=none", "out_dir=plan"]
    config = hydra.compose("evaluate", overrides, return_hydra_config=True)
HydraConfig.instance().set_config(config)
print(evaluate(config), [m for m in ("torch", "cvxpy", "wandb", "matplotlib") if m in sys.modules])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )

    assert done.stdout.endswith(f"{read(tmp_path / 'plan')['distortion']} []\n"), done.stderr


def test_the_help_gives_examples(evaluate, capsys):
    assert evaluate("--help") is None
    assert "-m experiment=power" in capsys.readouterr().out


def test_an_unserved_user_shows_nothing_that_was_not_sent():
    keys = {"tasks": ["data"] * 3, "weights": [1, 0.01, 1], "access": "tdma", "frame": 2}
    result = run_point(
        Scenario(table="cub50_best", solver="fast", link="nr", channel=[[1, 1, 1]], **keys)
    )

    assert [row["source bits"] == "-" for row in user_rows(result)] == [False, True, False]
    assert {"source_bits_1", "source_bits_2"} & metrics(result).keys() == {"source_bits_1"}


@pytest.mark.parametrize(
    "scheme", ["ascc", "hevc_fixed", "hevc_adaptive", "djscc", "djscc_adaptive"]
)
def test_every_scheme_runs_on_subbands_and_its_result_opens(scheme, tmp_path):
    channel = tdl_channels(2, 2, subbands=4, receive_antennas=2)
    scenario = Scenario(scheme=scheme, solver="fast", channel=channel, antenna_power=1.5)
    result, louder = (
        run_point(scenario, tmp_path),
        run_point(replace(scenario, power_w=30, antenna_power=15)),
    )

    assert (result.subbands, result.receive_antennas, result.antennas) == (4, 2, 2)
    assert np.mean(result.subband_powers, axis=0) == approx(result.powers)
    assert louder.distortion < min(result.distortion, 0.2)
    assert dict(read_result(tmp_path)).items() >= dict(result).items()
    assert "4 subbands" in format_result(result)
