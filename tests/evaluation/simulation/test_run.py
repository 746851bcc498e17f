import json
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from pytest import approx

from muascc import InputError, load_table
from muascc.evaluation.schemes import Digital
from muascc.evaluation.simulation import SimulationSettings, simulate, simulate_outcome
from muascc.models.hyperprior.bitstream import StreamCoder

CLEAN, DEAD = 1e-12, math.inf


def send(problem_and_plan, out_dir=None, **keys):
    return simulate(*problem_and_plan, SimulationSettings(**keys), out_dir)


def test_a_clean_link_gives_the_tables_own_measurements(planned, table):
    result = send(planned(CLEAN), split="fit")

    data, semantic = result["users"]
    assert result["images"] == table.provenance["data"]["images"]["fit"]
    for estimate, tolerance in (
        (data["ms_ssim"], 1e-3),
        (data["pooled_psnr_db"], 0.02),
        (semantic["accuracy"], 1.1 / result["images"]),
        (result["distortion"], 0.006),
    ):
        assert estimate["mean"] == approx(estimate["predicted"]["measured"], abs=tolerance)
        assert estimate["low"] < estimate["mean"] < estimate["high"]
    assert data["damaged_share"] == 0
    assert data["sinr"]["mean"] == approx(data["sinr"]["planned"], rel=0.02)
    assert json.loads(json.dumps(result, allow_nan=False)) == result


@pytest.mark.parametrize("errors", [0.2, 1, 5, 40, DEAD])
def test_measured_curves_predict_bit_flips_within_sampling_error(planned, errors):
    problem, plan = planned(errors)

    result = send((problem, plan), mode="bits", split="fit", repeats=2, seed=1)

    for user, name in enumerate(("ms_ssim", "accuracy")):
        estimate, curve = result["users"][user][name], problem.ladder(user)[-1].measured
        of_table = np.interp(10 ** plan.log10_bers[user], curve.ber, curve.standard_error)
        error = math.hypot(estimate["standard_error"], of_table)
        assert estimate["mean"] == approx(estimate["predicted"]["measured"], abs=3 * error)


def test_packets_damage_the_expected_share_of_images_and_do_more_harm_than_bits(planned):
    problem, plan = planned(1, tasks=["data"])
    packets, bits = (
        send((problem, plan), mode=mode, repeats=4)["users"][0] for mode in ("packets", "bits")
    )

    assert packets["damaged_share"] == approx(packets["expected_damaged_share"], abs=0.12)
    # A stream starts inside a packet, so it is exposed to one more than its bits would fill.
    spared = (1 - bits["expected_damaged_share"]) * (1 - plan.packet_error_rates[0])
    assert packets["expected_damaged_share"] == approx(1 - spared, abs=0.02)
    assert packets["ms_ssim"]["mean"] < bits["ms_ssim"]["mean"]


@pytest.mark.parametrize("mode", ["packets", "bits"])
@pytest.mark.parametrize("blocklength", [64, 400, 4096])
def test_the_ideal_link_spends_its_budget_and_no_more(planned, mode, blocklength):
    link = planned(CLEAN, tasks=["data"], blocklength=blocklength)

    (user,) = send(link, mode=mode, split="fit")["users"]

    assert 0.99 * 512 < user["channel_uses"] < 512 + 1e-6


def test_the_papers_ladder_truncates_streams_that_exceed_its_lowest_rung(planned, table):
    lowest = table.ladders["data"][0]
    understated = replace(lowest, source_bits=0.97 * lowest.source_bits)
    tables = [replace(table, ladders={"data": (rung,)}) for rung in (lowest, understated)]

    whole, cut = (send(planned(CLEAN, t, ["data"]), split="fit")["users"][0] for t in tables)

    assert 0.97 * 512 < cut["channel_uses"] <= 512
    assert 0.25 > cut["reduced_share"] > cut["unsent_share"] == 0
    assert cut["ms_ssim"]["mean"] == approx(whole["ms_ssim"]["mean"], abs=0.01)


def test_the_seed_alone_decides_the_errors(planned):
    first, again, other = (send(planned(1), images=8, seed=seed) for seed in (0, 0, 1))

    assert first == again
    assert first["users"][0]["ms_ssim"] != other["users"][0]["ms_ssim"]


def test_an_undamaged_stream_is_decoded_once_and_a_data_user_needs_no_classifier(
    planned, table, trained, tmp_path, monkeypatch
):
    for rung in table.ladders["data"]:
        file = rung.details["weights"]["codec"]["file"]
        (tmp_path / file).parent.mkdir(parents=True)
        shutil.copy(trained / file, tmp_path / file)
    decoded, decode = [], StreamCoder.decode
    monkeypatch.setattr(StreamCoder, "decode", lambda *a: decoded.append(a[1]) or decode(*a))

    send(planned(CLEAN, tasks=["data"]), images=5, repeats=20, weights_dir=tmp_path)

    assert sum(map(len, decoded)) == 5
    assert len(decoded) < 5


def test_the_pictures_are_the_ones_that_were_scored(planned, tmp_path):
    result = send(planned(3), tmp_path, images=3, pictures=2)

    assert [p["file"].rpartition("-")[2] for p in result["pictures"]] == 2 * [
        "sent.png",
        "user1.png",
        "user2.png",
    ]
    sent, got = (np.array(Image.open(tmp_path / p["file"]), float) for p in result["pictures"][:2])
    stored = json.loads((tmp_path / "simulation.json").read_text())
    psnr_db = 10 * np.log10(255**2 / np.mean((sent - got) ** 2))
    assert stored["users"][0]["psnr_db"][0] == approx(psnr_db, abs=1e-3)
    assert stored["decisions"][1][0] in result["pictures"][2]["caption"]


def test_fading_draws_share_the_images_and_the_prediction_is_for_those_draws(planned, tmp_path):
    problem, _ = planned(CLEAN, tasks=["data"])
    channels = np.array([1e3, 0, 1e3, 0, 0, 0]).reshape(-1, 1, 1)
    outcome = Digital("ours", {"method": "fast"}, "measured").run(problem, channels)

    result = simulate_outcome(outcome, tmp_path, images=4, pictures=0)

    (user,) = result["users"]
    expected = 1 - outcome.user_distortions["measured"][:4].mean()
    assert user["damaged_share"] == 0.5
    assert user["ms_ssim"]["predicted"]["measured"] == approx(expected)
    assert "only the first 4 draws" in result["notes"][-1]


def test_weights_that_do_not_match_the_table_are_refused(planned, table, trained, tmp_path):
    lowest, *_, top = (r.details["weights"]["codec"]["file"] for r in table.ladders["data"])
    with pytest.raises(InputError, match=r"missing.*simulation\.weights_dir"):
        send(planned(CLEAN), weights_dir=tmp_path)

    (tmp_path / top).parent.mkdir(parents=True)
    shutil.copy(trained / lowest, tmp_path / top)

    with pytest.raises(InputError, match="does not match the table's hash"):
        send(planned(CLEAN), weights_dir=tmp_path)


def test_a_table_without_codecs_is_refused(planned, pytestconfig):
    made_up = load_table(pytestconfig.rootpath / "tests/cases/made_up_table.csv")

    with pytest.raises(InputError, match="names none"):
        send(planned(CLEAN, made_up, uses=50_000))


def test_a_plan_for_another_table_is_refused(planned, table):
    problem, plan = planned(CLEAN)

    with pytest.raises(InputError, match="not the problem's"):
        simulate(problem, replace(plan, source_bits=plan.source_bits - 1))


@pytest.mark.parametrize(
    "keys",
    [{"mode": "waves"}, {"split": "train"}, {"images": 0}, {"repeats": 1.5}, {"data": "birds"}],
)
def test_impossible_settings_are_named(keys):
    with pytest.raises(InputError, match=f"simulation.{next(iter(keys))} is"):
        SimulationSettings(**keys)
