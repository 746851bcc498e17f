"""`scheme=trained`: a model meets the scenario's channel, in the units of its training."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from PIL import Image
from pytest import approx
from torch import nn

from muascc import Scenario, fit, measure, read_result, read_sweep, run_point, run_sweep
from muascc.codecs.trained import FILE, ModelRecord, save_model
from muascc.data.photographs import PhotographsDataModule
from muascc.errors import InputError
from muascc.evaluation import SimulationSettings, Trained
from muascc.evaluation.simulation import compare
from muascc.models import pillow_ladder
from muascc.phy import AWGN, TDL, Downlink, Rayleigh, Rician, UnitPower, Uplink
from muascc.phy.settings import settings_of
from muascc.plugins import name_of
from muascc.radio.channels import rayleigh_channels, tdl_channels
from muascc.reporting import build_report, format_result, read_curves
from muascc.storage.dotted import flatten

DATA = PhotographsDataModule(image_size=16, crops_per_region=1)
SYMBOLS = 3 * 16 * 16
NEAR_AND_FAR = Downlink(users=2, snr_db=15, path_loss_db=[0, 10])


class Phases(nn.Module):
    """Each user in turn gets its values as phases, so the power is 1 whatever the images are."""

    def __init__(self):
        super().__init__()
        self.radians = nn.Parameter(torch.tensor(1.0))

    def encode(self, images):
        if images.shape[-1] % 4:
            raise RuntimeError("the stride is 4")
        return torch.exp(1j * self.radians * images).reshape(len(images), 1, -1)

    def decode(self, symbols, size, user):
        phases = symbols.reshape(len(symbols), -1, 3, *size)[:, user].angle()
        return phases / self.radians


class Pilots(nn.Module):
    """Sends the same symbol from each antenna, and keeps what it is told and what it hears."""

    def __init__(self, antennas=1):
        super().__init__()
        self.symbols = torch.exp(1j * torch.arange(antennas))
        self.sent = []
        self.heard = []

    def encode(self, images, snr_db, gains):
        self.sent.append((snr_db, gains))
        return self.symbols[:, None].expand(len(images), -1, SYMBOLS)

    def decode(self, symbols, size, snr_db, gains, user):
        self.heard.append((user, snr_db, gains, symbols))
        return torch.full((len(symbols), 3, *size), 0.5)


class BlindPilots(Pilots):
    def encode(self, images):
        return super().encode(images, None, None)


def write_training(folder, channel=NEAR_AND_FAR, model=None):
    model = model or Phases()
    record = ModelRecord(
        name_of(model),
        {},
        settings_of(channel),
        settings_of(UnitPower()),
        channel.users,
        DATA.image_size,
        DATA.provenance(),
    )
    save_model(model, record, folder / FILE)
    return folder


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return write_training(tmp_path_factory.mktemp("pair"))


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("webp")
    measure(pillow_ladder("webp", [5, 50]), ["mse"], DATA, out_dir=folder, progress=False)
    return folder


def scenario_of(folder, **keys):
    usual = {
        "scheme": "trained",
        "tasks": ["mse", "mse"],
        "weights": "equal",
        "channel": [[1.0, 0.3j]],
        "power_dbw": 40,
        "bandwidth_ratio": 2,
    }
    return Scenario(model=folder, **(usual | keys))


def listen(folder, trained_on, model, **keys):
    """Run `model`, and drop the call by which its symbols are counted."""
    write_training(folder, trained_on, model)
    run_point(scenario_of(folder, scheme=Trained(folder, into=model), **keys))
    del model.sent[0], model.heard[0]
    return model


def phase_error(snr):
    """The mean squared error of a small phase in complex noise, and of rounding to 8 bits."""
    return 1 / (2 * snr) + 1 / (12 * 255**2)


def test_each_user_gets_its_own_image_at_its_own_snr(pair):
    result = run_point(scenario_of(pair, power_dbw=45, channel=[[0.5 - 0.5j, 0.2j]]))

    for user, gain in zip(result.simulation.users, [0.5, 0.04], strict=True):
        expected_db = -10 * math.log10(phase_error(10**4.5 * gain))
        # Clipping at black takes a little of the noise away.
        assert user.pooled_psnr_db.mean == approx(expected_db + 0.2, abs=0.3)
        assert user.channel_uses == user.planned_channel_uses == 2 * SYMBOLS
        assert user.images == len(DATA.dataset("held_out"))
    assert result.distortion == result.simulation.distortion.mean
    assert not result.is_predicted and "even under simulation=none" in format_result(result)


def test_an_snr_offset_changes_the_noise_that_a_model_meets(pair):
    result = run_point(scenario_of(pair, power_dbw=45, snr_offset_db=-6))

    for user, gain in zip(result.simulation.users, [1, 0.09], strict=True):
        expected_db = -10 * math.log10(phase_error(10**3.9 * gain))
        assert user.pooled_psnr_db.mean == approx(expected_db + 0.2, abs=0.3)
    assert "SNR offset -6 dB" in format_result(result)


def test_an_snr_offset_is_told_to_the_decoders_and_not_to_the_encoder(tmp_path):
    keys = {"channel": [[1, 0.1**0.5]], "power_dbw": 15, "snr_offset_db": -4}

    model = listen(tmp_path, NEAR_AND_FAR, Pilots(), **keys)

    assert {snr_db for snr_db, _ in model.sent} == {15}
    assert {(user, snr_db) for user, snr_db, _, _ in model.heard} == {(0, 11), (1, 1)}


def test_a_model_of_one_user_works(tmp_path):
    write_training(tmp_path, Rayleigh(10))

    result = run_point(scenario_of(tmp_path, tasks=["data"], channel=[[0.5j]]))

    expected_db = -10 * math.log10(phase_error(10**4 / 4))
    assert result.simulation.users[0].pooled_psnr_db.mean == approx(expected_db + 0.2, abs=0.3)
    assert result.simulation.users[0].ms_ssim.mean > 0.8


@pytest.mark.parametrize("fading", [None, "rayleigh"])
def test_simulated_scores_equal_those_of_the_training(fading, tmp_path, read_csv):
    data = PhotographsDataModule(image_size=16, crops_per_region=16)
    channel = Downlink(users=2, snr_db=15, path_loss_db=[0, 10], fading=fading)
    fit(Phases(), channel, data, steps=2, batch_size=4, out_dir=tmp_path, progress=False)
    draws = partial(rayleigh_channels, antennas=1, draws=384, path_loss_db=[0, 10])

    scenario = scenario_of(tmp_path, power_dbw=15, channel=draws if fading else [[1, 0.1**0.5]])
    users = run_point(scenario).simulation.users

    rows = [row for row in read_csv(tmp_path / "results.csv") if float(row["snr_db"]) == 15]
    for user, row in zip(users, rows, strict=True):
        error = math.hypot(user.psnr_db.standard_error, float(row["psnr_db_standard_error"]))
        assert user.images == int(row["images"])
        assert abs(user.psnr_db.mean - float(row["psnr_db"])) < 3 * error < 1.2


def test_fading_path_losses_and_unequal_noise_reach_a_model_in_its_own_units(tmp_path):
    trained_on = Downlink(2, antennas=3, snr_db=15, path_loss_db=[0, 10], fading="rayleigh")
    losses = {"path_loss_db": [80, 86], "noise_dbw": [-90, -86]}
    channel = partial(rayleigh_channels, antennas=3, draws=2, **losses)

    model = listen(tmp_path, trained_on, Pilots(3), channel=channel, power_dbw=5)

    # The users' mean SNRs are 15 and 5 dB, as in the training.
    channels = channel(users=2)
    sent = math.sqrt(10**0.5 / 3) * model.symbols.numpy()
    for call, (user, snr_db, gains, symbols) in enumerate(model.heard):
        h = channels[call % 2, :, user]
        assert user == call // 2 and snr_db == [15, 5][user]
        assert gains[0, :, 0].numpy() == approx(h.conj() / [10**0.5, 1][user], rel=1e-4)
        in_units_of_noise = symbols.numpy() * 10 ** (snr_db / 20)
        assert in_units_of_noise.mean() == approx(h.conj() @ sent, abs=0.04)
        assert in_units_of_noise.var() == approx(1, abs=0.04)
    snr_db, gains = model.sent[0]
    assert snr_db == 15
    assert gains[0, ..., 0].numpy() == approx(channels[0].conj().T / 10**0.5, rel=1e-4)


def test_a_model_that_knows_no_fading_gets_each_draw_as_an_snr(tmp_path):
    model = listen(tmp_path, NEAR_AND_FAR, Pilots(), channel=[[10j, -1.0]], power_dbw=0)

    assert [(user, snr_db) for user, snr_db, *_ in model.heard] == [(0, 20), (1, 0)]
    for _, snr_db, gains, symbols in model.heard:
        assert gains.numpy() == approx(1, abs=1e-5)
        assert symbols.numpy().mean() == approx(1, abs=0.03)
        assert symbols.numpy().var() == approx(10 ** (-snr_db / 10), rel=0.03)
    assert model.sent[0][0] == 15


def test_the_encoder_knows_the_estimate_and_a_receiver_its_true_channel(tmp_path):
    trained_on = Downlink(2, fading="rayleigh")
    channel = partial(rayleigh_channels, antennas=1, channel_error=0.25)
    repeated = SimulationSettings(repeats=10)

    model = listen(
        tmp_path, trained_on, Pilots(), channel=channel, channel_error=0.25, simulation=repeated
    )

    estimate = channel(users=2)[0, 0].conj()
    assert all(
        gains[:, :, 0, 0].numpy() == approx(estimate[None].repeat(len(gains), 0))
        for _, gains in model.sent
    )
    errors = []
    for user, _, gains, symbols in model.heard:
        assert symbols.mean(dim=1).numpy() == approx(gains[:, 0].numpy(), abs=0.003)
        errors += (gains[:, 0] - estimate[user]).abs().square().tolist()
    assert np.mean(errors) == approx(0.25, rel=0.15)


def test_a_model_that_was_trained_on_ofdm_takes_the_subbands_in_turn(tmp_path):
    channel = partial(tdl_channels, antennas=1, subbands=4)

    model = listen(tmp_path, Downlink(2, fading=TDL(0)), BlindPilots(), channel=channel)

    _, _, gains, symbols = model.heard[0]
    expected = np.tile(np.asarray(channel(users=2))[0, :, 0, 0].conj().ravel(), SYMBOLS // 4)
    assert gains[0].numpy() == approx(expected, rel=1e-4)
    assert symbols[0].numpy() == approx(expected, abs=0.05)


def test_own_images_of_any_sizes_are_padded_and_scored_whole(pair, tmp_path):
    rng = np.random.default_rng(0)
    for number, size in enumerate([(16, 24), (18, 18), (32, 16)]):
        pixels = rng.integers(0, 256, (*size, 3), np.uint8)
        Image.fromarray(pixels).save(tmp_path / f"{number}.png")
    simulation = SimulationSettings(pictures_from=tmp_path)
    scenario = scenario_of(pair, simulation=simulation, power_dbw=90)

    with pytest.raises(InputError, match=r"give bandwidth_ratio=2\.125 or more"):
        run_point(scenario)
    result = run_point(replace(scenario, bandwidth_ratio=2.125), tmp_path / "out")

    assert [user.psnr_db.mean for user in result.simulation.users] == approx([100, 100])
    assert len(list((tmp_path / "out/pictures").glob("*.png"))) == 9


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": None}, "needs a model"),
        ({"model": "nowhere"}, "has no model.safetensors"),
        ({"tasks": ["mse"] * 3}, r"was trained for 2; give 'tasks=\[mse,mse\]'"),
        ({"tasks": ["mse", "semantic"]}, "tasks names semantic"),
        ({"channel": np.eye(2)}, "has 2 antenna.*channel.antennas=1"),
        ({"bandwidth_ratio": [2, 1.9]}, "sends 1,536 symbols.*user 2 has 1,459"),
        ({"channel": partial(tdl_channels, antennas=1, subbands=2)}, "2 subbands"),
        ({"channel": partial(tdl_channels, antennas=1, receive_antennas=2)}, "2 receive antennas"),
        ({"antenna_power": 1}, "cannot honour antenna_power"),
    ],
)
def test_a_scenario_that_the_model_cannot_serve_is_refused(pair, keys, message):
    with pytest.raises(InputError, match=message):
        run_point(replace(scenario_of(pair), **keys))


def test_an_uplink_model_is_refused(tmp_path):
    with pytest.raises(InputError, match="trained on an uplink"):
        run_point(scenario_of(write_training(tmp_path, Uplink())))


def test_a_result_is_kept_only_on_request_and_for_the_same_weights(tmp_path):
    folder = write_training(tmp_path / "model")
    file = tmp_path / "out/result.json"

    def is_kept(resume):
        before = file.stat().st_mtime_ns
        run_point(scenario_of(folder), file.parent, resume)
        return file.stat().st_mtime_ns == before

    first = run_point(scenario_of(folder), file.parent)
    assert is_kept(True) and not is_kept("auto")
    retrained = Phases()
    nn.init.constant_(retrained.radians, 2.0)
    write_training(folder, model=retrained)
    assert not is_kept(True)
    assert read_result(file.parent).distortion < first.distortion / 3


def test_a_sweep_runs_the_model_once_beside_the_plans_on_the_same_images(
    pair, table, evaluate, tmp_path, read_csv
):
    link = ["channel=rayleigh", "channel.antennas=1", "channel.draws=2", "bandwidth_ratio=2"]
    users = ["tasks=[mse,mse]", "weights=equal", "solver=fast", "simulation=packets"]
    grid = ["scheme=ascc,trained", "access=tdma,noma", "power_dbw=20,30", "out_dir=sweep"]

    assert evaluate("-m", f"table={table}", f"model={pair}", *link, *users, *grid) is None

    sweep = read_sweep(tmp_path / "sweep")
    rows = read_csv(sweep.folder / "results.csv")
    assert [row["access"] for row in rows] == ["tdma", "tdma", "noma", "noma", "", ""]
    assert rows[-1]["simulated_psnr_db_low"] and not rows[-1]["expected_distortion"]
    curves = read_curves(sweep)
    assert curves.why_incomparable is None
    assert [len(curve.points) for curve in curves.curves] == [2, 2, 2]
    assert curves.curves[-1].label == "Phases, trained"
    assert "“Phases, trained”" in (sweep.folder / "report.html").read_text()
    plan, model = sweep.points[1], sweep.points[-1]
    change = compare(model.folder, plan.folder)
    assert change.distortion.difference.mean == approx(
        model.result.distortion - plan.result.simulation.distortion.mean
    )
    assert len(model.pictures) == len(plan.pictures) > 0


def test_the_bare_command_takes_the_terms_of_the_training(evaluate, tmp_path):
    channel = Downlink(users=3, snr_db=(40, 50), path_loss_db=[3, 14, 8])
    folder = write_training(tmp_path / "model", channel)

    assert evaluate("scheme=trained", f"model={folder}", "out_dir=out") is None

    result = read_result(tmp_path / "out")
    for user, snr_db in zip(result.simulation.users, [42, 31, 37], strict=True):
        expected_db = -10 * math.log10(phase_error(10 ** (snr_db / 10)))
        assert user.pooled_psnr_db.mean == approx(expected_db + 0.2, abs=0.3)
        assert user.channel_uses == user.planned_channel_uses == 3 * SYMBOLS


@pytest.mark.parametrize(
    ("channel", "keys", "expected"),
    [
        (Rician(7, k_factor_db=3), [], {"power_dbw": 7, "channel.k_factor_db": 3}),
        (
            Downlink(fading=TDL(0, "A", subcarriers=8)),
            [],
            {"channel.profile": "A", "channel.subbands": 8, "channel.subcarriers_per_subband": 1},
        ),
        (
            NEAR_AND_FAR,
            ["power_w=3", "channel_uses=2000"],
            {"power_dbw": None, "channel.path_loss_db": [0, 10], "channel_uses": 2000},
        ),
        (
            NEAR_AND_FAR,
            ["channel=rayleigh", "channel.draws=2"],
            {"power_dbw": None, "channel.path_loss_db": 0, "channel.antennas": 1},
        ),
    ],
)
def test_the_training_fills_only_what_is_not_stated(channel, keys, expected, evaluate, tmp_path):
    folder = write_training(tmp_path / "model", channel)
    command = ["scheme=trained", f"model={folder}", "out_dir=out", *keys]

    assert evaluate(*command) is None

    settings = flatten(read_result(tmp_path / "out").settings)
    assert {key: settings[key] for key in expected} == expected


def test_only_a_sweep_of_one_model_takes_the_terms_of_its_training(pair, evaluate, tmp_path):
    other = write_training(tmp_path / "other", NEAR_AND_FAR.at(5))
    link = ["tasks=[mse,mse]", "bandwidth_ratio=2", "channel=rayleigh", "channel.draws=2"]

    assert evaluate("-m", "scheme=trained", f"model={pair}", "power_w=1,10", "out_dir=one") is None
    error = evaluate("-m", "scheme=trained", f"model={pair},{other}", *link, "out_dir=two")

    assert [result.power_w for result in read_sweep(tmp_path / "one").results] == [1, 10]
    assert "channel.antennas=1" in str(error)


def test_models_do_not_multiply_the_plans_and_are_not_ranked_by_prediction(pair, table, tmp_path):
    other = write_training(tmp_path / "other")
    grid = {"scheme": ["ascc", "trained"], "model": [pair, other]}

    sweep = run_sweep(scenario_of(pair, table=table, solver="fast"), grid, tmp_path / "sweep")
    figures = build_report(sweep)

    assert [result.is_predicted for result in sweep.results] == [True, False, False]
    assert figures == ["weighted_distortion", "pooled_psnr_db"]
    assert "To rank a trained model too" in (sweep.folder / "report.html").read_text()


def test_a_table_of_other_images_is_not_compared_with_the_model(pair, tmp_path):
    scenario = scenario_of(pair, table="cub50", tasks=["data"] * 2, solver="fast")

    sweep = run_sweep(scenario, {"scheme": ["ascc", "trained"]}, tmp_path)

    assert "other images" in read_curves(sweep).why_incomparable


def test_awgn_is_a_channel_of_one_antenna(tmp_path):
    with pytest.raises(InputError, match="trained for 1"):
        run_point(scenario_of(write_training(tmp_path, AWGN(5)), tasks=["mse"], channel=[[1], [1]]))
