"""`muascc-train codec.model=…`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pytest import approx

from muascc import InputError, Problem, load_table, solve
from muascc.codecs.finding import find_codecs
from muascc.data.pictures import to_picture, to_tensor
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.models import ms_ssim
from muascc.models.damage import flip_independently
from muascc.models.user_codec import UserCodec, UserCodecStreams
from muascc.models.weights import load_network, write_weights

CODECS = Path(__file__).with_name("my_codecs.py")
BRIEF = ["classifier.steps=5", "semantic.steps=2", "ladder.count=2", "logger=none"]
UNARY = [
    "codec.model=my_codecs.Unary",
    "+codec.arguments.channels=12",
    "codec.distortion=mse",
    "codec.steps=500",
    "codec.rung_steps=400",
    "codec.learning_rate=5e-3",
    "codec.rung_learning_rate=5e-3",
    "ladder.min_bits=330",
    "ladder.max_bits=600",
    "codec.steering_images=8",
    "trainer.checkpoint_steps=1000",
]


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(CODECS.parent)


@pytest.fixture(scope="module")
def unary(tmp_path_factory, typed, tiny):
    """The folder of a finished ladder."""
    home = tmp_path_factory.mktemp("unary")
    shutil.copy(CODECS, home)
    typed(home, "muascc-train", *tiny, *BRIEF, *UNARY, "out_dir=run")
    return home / "run"


def mean_distortion(codec, streams, images):
    received = [to_tensor(codec.decompress(stream, (32, 32))) for stream in streams]
    return 1 - ms_ssim(torch.stack(received), images).mean().item()


def test_steering_brings_each_rungs_real_bits_near_its_target(unary):
    for rung, target in enumerate([330, 600]):
        (done,) = unary.glob(f"stages/codec-{rung:02}-*/done.json")
        assert json.loads(done.read_text())["summary"]["val_bits"] == approx(target, rel=0.15)
        assert pd.read_csv(done.with_name("curves.csv")).val_bits.notna().any()


def test_the_table_holds_what_real_streams_give_with_and_without_flips(unary, photographs):
    images, _ = photographs
    rung = load_table(unary).ladders["data"][1]
    codec = find_codecs("codec", str(unary))[1]
    rng = np.random.default_rng(0)

    streams = [codec.compress(to_picture(image)) for image in images]

    assert rung.codec.receiver == "read_on"
    assert rung.source_bits == approx(8 * np.mean(list(map(len, streams))))
    assert rung.raw.clean == approx(mean_distortion(codec, streams, images), abs=1e-4)
    damaged = [flip_independently(stream, 0.01, rng) for stream in 4 * streams]
    expected = mean_distortion(codec, damaged, images.repeat(4, 1, 1, 1))
    assert rung.raw(-2) == approx(expected, rel=0.2)


def test_the_table_simulates_by_itself(unary):
    table = load_table(unary)
    problem = Problem(table, ["data"], [[1]], [1], 1, 600, 256, curves="measured")
    plan = solve(problem, "global")

    (user,) = simulate(problem, plan, SimulationSettings(mode="bits", repeats=5)).users

    assert 1 - user["ms_ssim"].mean == approx(plan.distortion, rel=0.25)


def test_the_folder_is_a_codec_for_a_send(unary, typed, tmp_path):
    link = ["--snr-db", "10", "--bandwidth-ratio", "0.1", "--out-dir", tmp_path]

    typed(unary.parent, "muascc-send", "photographs", "--codec", "run", *link)

    assert (pd.read_csv(tmp_path / "pictures.csv").bits > 0).all()
    assert pd.read_csv(tmp_path / "results.csv").psnr_db[0] > 17


def test_an_edited_source_file_is_named_and_touches_nothing(unary, typed, tiny, snapshot, tmp_path):
    copy = shutil.copytree(unary, tmp_path / "run")
    (tmp_path / CODECS.name).write_text(CODECS.read_text().replace("4 *", "5 *"))
    before = snapshot(copy)

    with pytest.raises(SystemExit, match="the source file of my_codecs has changed"):
        typed(tmp_path, "muascc-train", *tiny, *BRIEF, *UNARY, "out_dir=run")
    assert snapshot(copy) == before


def test_a_class_of_compressai_trains_and_loses_an_image_to_any_error(train, out_dir):
    model = ["codec.model=compressai.models.MeanScaleHyperprior", "+codec.arguments={N:4,M:4}"]

    train(*BRIEF, *model, "codec.steps=3", "codec.rung_steps=2", "probe.images=16")

    rung = load_table(out_dir).ladders["data"][0]
    assert rung.codec.receiver == "lose"
    lost_share = 1 - (1 - 1e-3) ** rung.source_bits
    expected = rung.raw.clean + lost_share * (rung.raw.distortion[-1] - rung.raw.clean)
    assert rung.raw.distortion[rung.raw.ber.index(1e-3)] == approx(expected, abs=1e-3)


@pytest.mark.long
def test_ddp_steers_a_codec_and_writes_each_row_of_its_curves_once(train, out_dir):
    train(*BRIEF, UNARY[0], "stage=codec", "rung=1", "trainer.devices=2")

    (file,) = out_dir.glob("stages/codec-01-*/curves.csv")
    rows = pd.read_csv(file)
    assert rows.step.tolist() == [20, 40, 60, 80, 100]
    assert rows.trade_off.nunique() > 2 and rows.val_bits[4] > 0


def test_a_long_first_string_and_an_odd_size_survive_the_stream():
    torch.manual_seed(0)
    network = UserCodec("my_codecs.Unary", {"channels": 64}).eval()
    torch.nn.init.normal_(network.model.synthesis.weight, std=0.05)
    picture = np.random.default_rng(0).integers(256, size=(75, 50, 3), dtype=np.uint8)

    data = UserCodecStreams(network).compress(picture)

    assert len(data) > 2 * 128
    expected, _ = network(to_tensor(picture)[None])
    received = UserCodecStreams(network).decompress(data, (75, 50))
    assert np.abs(received.astype(int) - to_picture(expected[0])).max() <= 1


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("codec.model=my_codecs.Missing", "has no attribute 'Missing'"),
        ("codec.model=os.getcwd", "not a subclass of torch.nn.Module"),
        ("codec.model=torch.nn.ReLU", "has no method compress"),
        ("codec.model=compressai.models.FactorizedPrior", r"missing 2 .*\+codec.arguments"),
        ("+codec.arguments.N=4", "set without codec.model"),
        ("codec.model=my_codecs.Unary variable_rate=quick", "trains our own codec"),
        ("codec.model=my_codecs.Cheating", "keep nothing of an image on self"),
        ("codec.model=my_codecs.WithoutLikelihoods", "no dictionary of likelihoods"),
        ("codec.model=my_codecs.FixedRate", "ladder.count=1"),
        ("codec.model=my_codecs.Cropping", r"x_hat of shape \(1, 3, 32, 31\)"),
        ("codec.model=my_codecs.BareBytes", "bytes for each image"),
    ],
)
def test_a_wrong_codec_gets_one_line_before_any_work(train, out_dir, overrides, cause):
    with pytest.raises(SystemExit, match=cause):
        train(*overrides.split())
    assert not out_dir.exists()


def test_a_file_builds_only_a_codec(tmp_path):
    arguments = {"name": "os.mkdir", "arguments": {"path": str(tmp_path / "made")}}
    write_weights(tmp_path / "weights", {}, {"kind": "UserCodec", "arguments": arguments})

    with pytest.raises(InputError, match="not a subclass"):
        load_network(UserCodec, tmp_path / "weights")
    assert not (tmp_path / "made").exists()
