import json

import pytest
from pytest import approx

from muascc import load_table
from muascc.distortion.curves import fit_logistic
from muascc.storage.digests import file_digest


def summaries(folder, kind):
    return [
        json.loads(p.read_text())["summary"]
        for p in sorted(folder.glob(f"stages/{kind}*/done.json"))
    ]


def test_rungs_land_on_their_rates_and_improve_with_them(trained):
    codecs = summaries(trained, "codec")
    distortions = [rung.logistic.d_source for rung in load_table(trained).ladders["data"]]

    # The range coder writes words of 32 bits, so a short stream's length moves in steps.
    assert [codec["val_bits"] for codec in codecs] == approx([300, 600, 1200], rel=0.03, abs=32)
    assert codecs[0]["lambda"] < codecs[1]["lambda"] < codecs[2]["lambda"]
    assert 0.5 > distortions[0] > distortions[1] > distortions[2]


def test_the_table_names_its_weights_and_no_place_on_this_machine(trained):
    table = load_table(trained)

    for rung in table.ladders["semantic"]:
        for weights in rung.details["weights"].values():
            assert file_digest(trained / weights["file"]) == weights["sha256"]
    assert table.provenance["data"]["name"] == "photographs"
    assert table.provenance["config"]["seed"] == 0
    assert table.metric == "1 - MS-SSIM (3 scales, window 7)"
    assert trained.parent.parent.name not in (trained / "table.json").read_text()


def test_fine_tuning_moves_the_decoder_and_leaves_the_encoder(link):
    before, after = link.codec.state_dict(), link.semantic.codec.state_dict()
    changed = {name.split(".")[0] for name in before if not before[name].equal(after[name])}
    assert changed == {"g_s"}


@pytest.mark.parametrize(
    "overrides",
    [
        ["ladder.lambdas=[0.5,50]", "ladder.start=neighbour"],
        [
            "ladder.lambdas=[5,2000]",
            "ladder.start=scratch",
            "codec.distortion=mse",
            "codec.optimizer=adam",
            "codec.straight_through=false",
        ],
    ],
)
def test_a_larger_lambda_spends_more_bits(train, out_dir, overrides):
    train(
        *overrides,
        "codec.steps=60",
        "classifier.steps=2",
        "semantic.steps=1",
        "probe.images=4",
        "probe.trials=2",
    )

    low, high = load_table(out_dir).ladders["data"]
    assert low.details["lambda"] <= 5 < high.details["lambda"]
    assert high.source_bits > 1.1 * low.source_bits


def test_an_incomplete_ladder_names_its_missing_rungs(train, finished, forget, trained):
    forget("probe-00", "probe-02")
    with pytest.raises(SystemExit, match=r"lacks rung\(s\) 0,2"):
        train("stage=table")

    train("rung=0")
    assert not (finished / "table.json").exists()
    train("rung=2")
    assert (finished / "table.json").read_bytes() == (trained / "table.json").read_bytes()


def test_a_sweep_gives_each_job_a_folder_and_shares_the_stages_they_have_in_common(
    train, finished, snapshot
):
    before = snapshot(finished)

    train("-m", "semantic.steps=1,2", "probe.trials=2", "probe.images=4")

    tables = [load_table(path) for path in sorted(finished.glob("semantic.steps-*/table.json"))]
    assert [table.provenance["config"]["semantic"]["steps"] for table in tables] == [1, 2]
    assert len(summaries(finished, "codec")) == 3 and len(summaries(finished, "semantic")) == 9
    assert before.items() <= snapshot(finished).items()
    for table in tables:
        weights = table.ladders["data"][0].details["weights"]["codec"]
        assert file_digest(table.path.parent / weights["file"]) == weights["sha256"]


def test_optuna_finds_the_trial_with_the_least_validation_distortion(train, finished, capsys):
    train("search=learning_rates", "hydra.sweeper.n_trials=2", "rung=2", "probe.trials=2")

    lines = [line for line in capsys.readouterr().out.splitlines() if "validation dist" in line]
    objectives = [float(line.split()[-1]) for line in lines]
    best = (finished / "launch/optimization_results.yaml").read_text().split("best_value:")[1]
    assert len(objectives) == 2 and float(best) == approx(min(objectives), abs=1e-5)


def test_wandb_recorded_config_metrics_curves_pictures_and_the_table(trained, recorded_runs):
    (run,) = recorded_runs(trained)
    # The probe logs its rung as measured, before the table's rungs are smoothed together.
    (probed,) = trained.glob("stages/probe-02-*/rung.json")
    (rung,) = load_table(probed).ladders["data"]
    (curve,) = run["folder"].glob("files/media/table/probe-02/data_curve*.json")
    points = json.loads(curve.read_text())["data"]

    assert run["config"]["codec.steps"] == 100 and run["exit_code"] == 0
    assert sum("codec-02/bpp" in step for step in run["history"]) == 5
    assert run["logged"]["probe-02/bits"] == rung.source_bits
    assert [y for _, key, y in points if key == "measured"] == approx(rung.measured.distortion[1:])
    logistic = fit_logistic(rung.measured)
    assert all(y == approx(logistic(x)) for x, key, y in points if key == "logistic")
    assert len(list(run["folder"].glob("files/media/images/probe-0*/*.png"))) == 3
    assert "distortion-table" in run["artifacts"]


def test_curves_in_the_tracker_are_drawn_against_the_step(trained, recorded_runs):
    (run,) = recorded_runs(trained)

    assert run["x_axes"]["*"] == "trainer/global_step" and "trainer/global_step" in run["logged"]
