import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from pytest import approx

from muascc.cli.evaluate.batches import make_batches
from muascc.evaluation.shipped_configs import shipped_presets
from muascc.evaluation.store.sweep_folder import GridPoint, read_sweep

# Figures are the slow part of a small sweep, and have their own tests.
QUICK = ("-m", "solver=zf_wf", "report.figures=[]", "out_dir=sweep")


@pytest.fixture
def rows(tmp_path, read_csv):
    return lambda: read_csv(tmp_path / "sweep" / "results.csv")


def test_a_point_of_a_sweep_equals_the_same_point_alone(evaluate, tmp_path):
    fading = "channel=rayleigh", "channel.draws=3"
    evaluate(*QUICK, *fading, "users=2,3", "power_w=1,2.5", "channel.seed=0,1", "curves=measured")
    evaluate(
        "solver=zf_wf",
        *fading,
        "users=3",
        "power_w=2.5",
        "channel.seed=1",
        "curves=measured",
        "out_dir=alone",
    )

    points = read_sweep(tmp_path / "sweep").points
    assert len({point.folder for point in points}) == 8
    assert len({point.result["distortion"] for point in points}) == 8
    alone = json.loads((tmp_path / "alone/result.json").read_text())
    apart = {"solve_seconds": None, "made_by": None}
    assert {**points[-1].result, **apart} == alone | apart


def test_a_failed_point_shows_as_failed_and_spoils_nothing(evaluate, rows, tmp_path):
    error = evaluate(*QUICK, "power_w=1,-1,2")

    assert "1 of 3 points failed" in error
    assert [row["status"] for row in rows()] == ["ok", "failed", "ok"]
    assert float(rows()[2]["distortion"]) < float(rows()[0]["distortion"])
    assert "power_w is -1" in rows()[1]["error"]
    assert "power_w is -1" in (tmp_path / "sweep/report.html").read_text()


def test_a_bug_in_one_point_keeps_its_traceback_in_its_folder(evaluate, rows, tmp_path):
    evaluate(*QUICK, "channel._target_=builtins.len,muascc.radio.channels.paper_channel")

    assert [row["status"] for row in rows()] == ["failed", "ok"]
    assert "Traceback" in next(tmp_path.rglob("failure.txt")).read_text()


def test_running_again_keeps_finished_points_until_the_table_changes(evaluate, made_up, tmp_path):
    shutil.copy(made_up / "table.json", tmp_path / "mine.json")

    def run(*more):
        evaluate(*QUICK, "table=mine.json", "power_w=1,2", *more)
        return {path: path.stat().st_ino for path in tmp_path.glob("sweep/points/*/result.json")}

    first = run()
    assert run() == first
    assert all(run("sweep.resume=false")[path] != first[path] for path in list(first)[:1])
    before = [path.read_text() for path in first]
    shutil.copy(made_up / "hevc.json", tmp_path / "mine.json")
    run()
    for path, text in zip(first, before, strict=True):
        assert json.loads(path.read_text())["distortion"] > json.loads(text)["distortion"]
        assert next(path.parent.glob("earlier/*/result.json")).read_text() == text


def test_another_sweep_in_the_folder_loses_nothing(evaluate, rows, tmp_path, read_csv):
    evaluate(*QUICK, "power_w=1,2")
    evaluate(*QUICK, "power_w=3,4,4")

    assert [row["power_w"] for row in rows()] == ["3", "4"]
    kept = next(tmp_path.glob("sweep/earlier/*/results.csv"))
    assert [row["power_w"] for row in read_csv(kept)] == ["1", "2"]
    assert len(list(tmp_path.glob("sweep/points/*/result.json"))) == 4


def test_hydras_sweep_folder_and_an_out_dir_for_each_point(evaluate, rows, tmp_path):
    evaluate(
        *QUICK[:-1],
        "hydra.sweep.dir=sweep",
        "out_dir=at/${power_w}",
        "power_w=1,2",
        "blocklength=256,512",
    )

    assert [row["status"] for row in rows()] == ["ok"] * 4
    assert len(list((tmp_path / "at" / "2").rglob("result.json"))) == 2


@pytest.mark.parametrize(
    "launcher",
    [("launcher=local", "hydra.launcher.n_jobs=2"), ("hydra/launcher=submitit_local",)],
    ids=["joblib", "submitit"],
)
def test_launchers_give_the_same_numbers(evaluate, rows, tmp_path, launcher):
    grid = "power_w=1,2,-1,4", "weights=[0.5,0.5],[0.9,0.1]"
    evaluate(*QUICK, *grid)
    serial = [row | {"solve_seconds": 0} for row in rows()]
    shutil.rmtree(tmp_path / "sweep")

    assert "2 of 8 points failed" in evaluate(*QUICK, *grid, *launcher)
    assert [row | {"solve_seconds": 0} for row in rows()] == serial
    assert len(list(tmp_path.rglob("*_submitted.pkl"))) == ("submitit" in launcher[0])


def test_quick_points_share_a_job_and_slow_ones_do_not():
    def sizes(count, per_job=None, workers=1, simulation=None, draws=1):
        scheme = {"solver": {"method": "jrpb"}}
        settings = {"simulation": simulation, "channel": {"draws": draws}, "scheme": scheme}
        points = [GridPoint(Path(str(n)), {}, settings) for n in range(count)]
        batches = make_batches(points, per_job, workers)
        assert sorted(map(id, points)) == sorted(id(p) for batch in batches for p in batch)
        return [len(batch) for batch in batches]

    assert sizes(126) == [126]
    assert sizes(126, workers=3) == [42] * 3
    assert sizes(5, per_job=2) == [2, 2, 1]
    assert sizes(3, draws=1000) == sizes(3, simulation={"images": 100}) == [1, 1, 1]


def test_optuna_minimises_the_distortion_and_steps_over_failures(evaluate, rows, tmp_path):
    search = "hydra/sweeper=optuna", "hydra.sweeper.n_trials=8", "hydra.sweeper.sampler.seed=0"
    evaluate(*QUICK, *search, "power_w=interval(-8,10)")

    best = yaml.safe_load((tmp_path / "sweep/optimization_results.yaml").read_text())
    assert {row["status"] for row in rows()} == {"ok", "failed"}
    assert best["best_value"] == min(float(row["distortion"] or "inf") for row in rows())
    assert best["best_params"]["power_w"] == approx(max(float(row["power_w"]) for row in rows()))


CURVES = {"weighted_distortion", "ms_ssim", "accuracy"}
PRESETS = {
    "power": (["power_dbw=0,8", "blocklength=256"], CURVES),
    "bandwidth": (["blocklength=256", "solver=fast", "report.figures=[]"], set()),
    "region": (["data_weight=0.5,0.9", "solver=fast"], {"region"}),
    "convergence": (["power_dbw=0,8"], {"convergence", "optimality_gap"}),
    "users": (["users=2,4", "channel.draws=2", "report.figures=[]"], set()),
    "reality": (["power_dbw=0,8"], CURVES),
    "best_link": (["power_dbw=0,8"], CURVES),
    "precoders": (["power_dbw=0,8", "channel.draws=2"], CURVES),
    "access": (["power_dbw=2,10", "channel.draws=1", "report.figures=[]"], set()),
    "access_users": (["users=2,3", "channel.draws=1", "report.figures=[]"], set()),
    "ofdm": (["power_dbw=0,8", "channel.draws=1", "report.figures=[]"], set()),
    "least_power": (
        ["max_distortion=0.03,0.1", "channel.draws=1", "channel.receive_antennas=1"],
        {"least_power", "weighted_distortion", "ms_ssim", "outage"},
    ),
    "three_tasks": (
        ["power_dbw=0,8", "channel.draws=1", "frame=4", "table=[birds,birds,pets]"],
        CURVES | {"iou"},
    ),
}


def test_every_preset_is_tested():
    assert {name for name, owner in shipped_presets().items() if owner == "evaluate"} == set(
        PRESETS
    )


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_runs_even_without_the_multirun_flag(evaluate, rows, tmp_path, name):
    smaller, figures = PRESETS[name]

    assert evaluate(f"experiment={name}", *smaller, "out_dir=sweep") is None

    schemes = {"convergence": 3, "reality": 1, "best_link": 4, "precoders": 4, "three_tasks": 3}
    schemes |= {"access": 1, "access_users": 1, "ofdm": 4, "least_power": 1}
    assert len({row["label"] for row in rows()}) == schemes.get(name, 7)
    assert {row["scored_on"] for row in rows()} == {"measured"}
    for ending in ("pdf", "png"):
        assert {path.stem for path in tmp_path.glob(f"sweep/figures/*.{ending}")} == figures
    if name == "convergence":
        gaps = [float(row["percent_above_optimum"]) for row in rows() if row["solver"] != "global"]
        assert all(-0.011 <= gap < 10 for gap in gaps)


def test_a_search_resumes_from_its_storage(evaluate, tmp_path):
    search = [
        *("-m", "hydra/sweeper=optuna", "solver=zf_wf", "power_w=interval(1,9)", "out_dir=s"),
        *("hydra.sweeper.storage=sqlite:///search.db", "hydra.sweeper.study_name=power"),
        *("hydra.sweeper.n_trials=2", "hydra.sweeper.n_jobs=1"),
    ]

    assert evaluate(*search) is None and evaluate(*search) is None

    with closing(sqlite3.connect(tmp_path / "search.db")) as storage:
        assert storage.execute("select state from trials").fetchall() == [("COMPLETE",)] * 4
