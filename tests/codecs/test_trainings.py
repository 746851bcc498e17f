"""A training's folder is a codec for a send, and its table simulates by itself."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from pytest import approx
from skimage.data import astronaut
from torch import nn
from torch.nn.functional import avg_pool2d, interpolate

from muascc import Scenario, load_table, measure, read_result, run_point
from muascc.codecs.chain import Chain
from muascc.codecs.trained import FILE, ModelRecord, load_model, save_model
from muascc.data.pictures import to_tensor
from muascc.errors import InputError, StorageError
from muascc.evaluation import SimulationSettings
from muascc.evaluation.identity import user_code_of
from muascc.evaluation.send_sweep import LinkSettings
from muascc.evaluation.send_sweep.experiment import send_pictures
from muascc.phy import AWGN, TDL, Constellation, Downlink, Rayleigh, UnitPower
from muascc.phy.settings import settings_of
from muascc.plugins import name_of
from muascc.radio import tdl_channels
from muascc.simulation.transport import Transmission
from muascc.storage.versioned_json import write_record


class Pooling(nn.Module):
    """Sends the means of squares of `side` pixels, at a ratio of 1 / (2 side²)."""

    def __init__(self, side=2, width=1):
        super().__init__()
        self.side = side
        self.scale = nn.Parameter(torch.full((width,), 0.1))

    def encode(self, images):
        small = avg_pool2d(images, self.side) - 0.5
        return torch.complex(small[:, :, 0::2], small[:, :, 1::2])

    def decode(self, symbols, size):
        small = torch.stack([symbols.real, symbols.imag], dim=3).flatten(2, 3)
        return (0.5 + self.scale.mean() * interpolate(small, size)).clamp(0, 1)


class Equalising(Pooling):
    """Its decoder's result depends on the gains' scale, phase and shape, and on the mean SNR."""

    def decode(self, symbols, size, gains, snr_db):
        assert gains.shape[1:] in ((1, 1, 1), symbols.shape[1:])
        noise = 10 ** (-snr_db / 10)
        return super().decode(symbols * gains.conj() / (gains.abs().square() + noise), size)


class Precoding(Pooling):
    """Only an encoder that knows its image's gain undoes the channel's phase."""

    def encode(self, images, gains):
        assert gains.shape == (len(images), 1)
        return super().encode(images) * gains.sgn().conj()[..., None, None]

    def decode(self, symbols, size, gains):
        return super().decode(symbols / gains.abs(), size)


class Filtering(Pooling):
    """It reads each symbol's gain from its neighbour, as a model for OFDM may."""

    def decode(self, symbols, size, gains):
        neighbours = gains.flatten(1).roll(1, dims=1).reshape(gains.shape)
        return super().decode(symbols * neighbours.sgn().conj(), size)


def write_training(
    folder, kind=Pooling, channel=None, constraint=None, scale=0.3, can_be_built=True, **arguments
):
    model = kind(**arguments)
    nn.init.constant_(model.scale, scale)
    channel = channel or AWGN(10)
    record = ModelRecord(
        name=name_of(kind),
        arguments=arguments if can_be_built else None,
        channel=settings_of(channel),
        constraint=settings_of(constraint or UnitPower()),
        users=channel.users,
        image_size=32,
    )
    save_model(model, record, folder / FILE)
    return folder


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    for number in range(4):
        crop = astronaut()[64 * number :: 4, 48 * number :: 4][:48, :48]
        Image.fromarray(np.ascontiguousarray(crop)).save(folder / f"{number}.png")
    return folder


def measured(folder, images, codec=None):
    return measure(codec or folder, ["data", "mse"], images, out_dir=folder, progress=False)


def scenario(table, codec=None, **keys):
    simulation = SimulationSettings(mode="symbols", codec=codec, repeats=4)
    keys = {"tasks": ["mse", "mse"], "bandwidth_ratio": 1 / 8} | keys
    return Scenario(table=table, simulation=simulation, **keys)


def test_a_folder_is_sent_with_its_weights(tmp_path, images):
    folder = write_training(tmp_path / "mine")
    same = Pooling()
    same.scale.data.fill_(0.3)
    settings = LinkSettings(snr_db=[10], bandwidth_ratio=1 / 8)

    rows = send_pictures([images], [str(folder), same, Pooling()], settings)

    assert rows[0].codec == str(folder)
    assert rows[0].psnr_db == rows[1].psnr_db > rows[2].psnr_db + 1


def test_a_multi_user_model_is_pointed_to_its_scheme(tmp_path, images):
    folder = write_training(tmp_path / "pair", channel=Downlink(users=2, snr_db=10))

    with pytest.raises(InputError, match=r"muascc-evaluate scheme=trained model=.*pair"):
        send_pictures([images], [folder])


def test_a_table_simulates_by_itself_after_its_folder_has_moved(tmp_path, images):
    table = measured(write_training(tmp_path / "mine", channel=AWGN(4)), images)
    moved = scenario((tmp_path / "mine").rename(tmp_path / "moved"))

    result = run_point(moved)

    assert (table.label, table.models[0].train_snr_db) == ("mine", 4)
    assert result.simulation.distortion.mean == approx(result.distortion, rel=0.03)
    problem = moved.problem(moved.channels())
    assert set(user_code_of(moved, problem, moved.built_scheme())) == {name_of(Pooling)}


def test_weights_that_changed_since_the_table_are_refused(tmp_path, images):
    measured(write_training(tmp_path), images)
    write_training(tmp_path, scale=0.2)

    with pytest.raises(StorageError, match="does not match the table's hash"):
        run_point(scenario(tmp_path))


def test_a_class_that_cannot_be_built_is_given_and_gets_the_weights(tmp_path, images):
    write_training(tmp_path, can_be_built=False)
    measured(tmp_path, images, load_model(tmp_path, into=Pooling()))

    with pytest.raises(InputError, match=r"simulation\.codec"):
        run_point(scenario(tmp_path))
    untrained = Pooling()
    result = run_point(scenario(tmp_path, untrained))

    assert result.simulation.distortion.mean == approx(result.distortion, rel=0.03)
    assert untrained.scale.item() == approx(0.1)


def test_a_model_that_changed_after_loading_is_not_taken_from_its_file(tmp_path, images):
    tuned = load_model(write_training(tmp_path))
    tuned.scale.data.fill_(0.1)
    measured(tmp_path, images, tuned)

    with pytest.raises(InputError, match="changed after it was loaded"):
        run_point(scenario(tmp_path))
    result = run_point(scenario(tmp_path, tuned))

    assert result.simulation.distortion.mean == approx(result.distortion, rel=0.03)


def chain_psnrs_db(model, channel, image_file, count):
    images = to_tensor(np.array(Image.open(image_file))).expand(count, 1, -1, -1, -1)
    with torch.no_grad():
        received = Chain(model, channel).send(images, torch.Generator().manual_seed(1)).images
    return -10 * (received - images).square().flatten(1).mean(dim=1).log10().numpy()


@pytest.mark.parametrize(
    ("kind", "name", "channel"),
    [
        (Pooling, "awgn", AWGN(3)),
        (Equalising, "awgn", AWGN(3)),
        (Pooling, "rayleigh", Rayleigh(3)),
        (Equalising, "rayleigh", Rayleigh(3)),
        (Precoding, "rayleigh", Rayleigh(3)),
        (Pooling, "fast-rayleigh", Rayleigh(3, coherence=1)),
        (Equalising, "fast-rayleigh", Rayleigh(3, coherence=1)),
        (Filtering, "tdl-c", TDL(3)),
    ],
)
def test_a_send_scores_what_the_training_chain_does(tmp_path, images, kind, name, channel):
    folder = write_training(tmp_path, kind, channel)
    repeats = 100
    settings = LinkSettings(snr_db=[3], channel=name, repeats=repeats)

    (row,) = send_pictures([images / "0.png"], [folder], settings)

    psnrs_db = chain_psnrs_db(load_model(folder), channel, images / "0.png", 4 * repeats)
    standard_error = psnrs_db.std() * (1.25 / repeats) ** 0.5
    assert row.psnr_db == approx(psnrs_db.mean(), abs=3 * standard_error)


@pytest.mark.parametrize(
    ("channel", "constraint", "is_spread"),
    [
        (AWGN(3), UnitPower(), True),
        (Rayleigh(3, coherence=1), UnitPower(), False),
        (AWGN(3), Constellation(2), False),
    ],
)
def test_only_a_model_for_a_flat_channel_with_no_constraint_is_spread(
    tmp_path, images, channel, constraint, is_spread, monkeypatch
):
    folder = write_training(tmp_path, channel=channel, constraint=constraint)
    on_the_air = []
    over_the_air = Transmission._over_the_air

    def listen(self, symbols, *link):
        on_the_air.append(symbols)
        return over_the_air(self, symbols, *link)

    monkeypatch.setattr(Transmission, "_over_the_air", listen)
    send_pictures([images / "0.png"], [folder], LinkSettings(snr_db=[3], channel="fast-rayleigh"))

    image = to_tensor(np.array(Image.open(images / "0.png")))
    symbols = constraint(Pooling().encode(image[None])).flatten(1)
    expected = torch.fft.ifft(symbols, norm="ortho") if is_spread else symbols
    torch.testing.assert_close(torch.cat(on_the_air), expected)


def test_an_encoder_is_refused_gains_that_vary_within_an_image(tmp_path, images):
    folder = write_training(tmp_path, Precoding, Rayleigh(3))

    with pytest.raises(InputError, match="must then hold for a whole image"):
        send_pictures([images], [folder], LinkSettings(channel="fast-rayleigh"))


@pytest.mark.parametrize("kind", [Pooling, Equalising, Precoding])
def test_a_plan_scores_what_the_chain_does_at_its_sinr(tmp_path, images, kind):
    measured(write_training(tmp_path, kind), images / "0.png")
    simulation = SimulationSettings(mode="symbols", repeats=30)
    link = {"tasks": ["mse"], "weights": [1], "channel": [[-1j]], "power_w": 2}

    result = run_point(
        Scenario(table=tmp_path, bandwidth_ratio=1 / 8, simulation=simulation, **link)
    )

    psnrs_db = chain_psnrs_db(load_model(tmp_path), AWGN(10 * np.log10(2)), images / "0.png", 100)
    squared_error = np.mean(10 ** (-psnrs_db / 10))
    assert result.simulation.distortion.mean == approx(squared_error, rel=0.015)
    assert result.distortion == approx(squared_error, rel=0.06)


def test_a_decoder_gets_the_gains_of_a_plans_subbands(tmp_path, images):
    told = []

    class Listening(Pooling):
        def decode(self, symbols, size, gains, snr_db):
            told.append((symbols, gains, snr_db))
            return super().decode(symbols, size)

    model = Listening()
    table = measure(model, ["mse"], images / "0.png", snrs_db=[0, 20], progress=False)
    channel = partial(tdl_channels, antennas=1, users=1, draws=1, subbands=4)

    run_point(scenario(table, model, tasks=["mse"], weights=[1], channel=channel, power_w=30))

    symbols, gains, snr_db = told[-1]
    sent = UnitPower()(model.encode(to_tensor(np.array(Image.open(images / "0.png")))[None]))
    assert len(gains.abs().unique()) > 1
    assert gains.abs().square().mean() == approx(1, rel=1e-3)
    assert (symbols - gains * sent).abs().square().mean() == approx(10 ** (-snr_db / 10), rel=0.15)


def test_with_no_ratio_given_rivals_are_sent_at_each_models_own(tmp_path, images):
    long = write_training(tmp_path / "long", side=2)
    short = write_training(tmp_path / "short", side=4)

    rows = send_pictures([images], [long, short, "jpeg"], LinkSettings(snr_db=[10]), jobs=1)
    (alone,) = send_pictures([images], ["jpeg"], LinkSettings(snr_db=[10]), jobs=1)

    assert [(row.codec, row.bandwidth_ratio) for row in rows] == [
        (str(long), 1 / 8),
        (str(short), 1 / 32),
        ("jpeg", 1 / 32),
        ("jpeg", 1 / 8),
    ]
    assert alone.bandwidth_ratio == 0.0356


def test_a_multirun_is_one_curve_of_the_models_made_for_each_point(tmp_path, images):
    for side in (2, 4):
        for snr_db in (1, 7):
            write_training(tmp_path / f"{side}-{snr_db}", channel=AWGN(snr_db), side=side)

    rows = send_pictures([images], [tmp_path], LinkSettings(snr_db=[1, 3, 5, 7]))
    (between,) = send_pictures([images], [tmp_path], LinkSettings(snr_db=[4], bandwidth_ratio=0.1))

    assert {row.codec for row in rows} == {str(tmp_path)}
    assert [row.model for row in rows] == ["4-1", "4-1", "4-7", "4-7", "2-1", "2-1", "2-7", "2-7"]
    assert [row.channel_uses for row in rows] == [216] * 4 + [864] * 4
    assert (between.model, between.train_snr_db) == ("4-1", 1)


def test_each_transmission_names_the_model_that_its_known_gain_chose(tmp_path, images):
    for snr_db in (1, 7):
        write_training(tmp_path / "runs" / str(snr_db), channel=AWGN(snr_db))
    settings = LinkSettings(snr_db=[4], channel="rayleigh", known_gain=True, repeats=4)

    (row,) = send_pictures([images], [tmp_path / "runs"], settings, tmp_path / "out", jobs=1)

    transmissions = pd.read_csv(tmp_path / "out" / "pictures.csv")
    assert list(transmissions.model) == list(np.where(transmissions.gain_db > 0, 7, 1))
    assert row.model is None and row.train_snr_db is None


def test_each_value_of_another_swept_key_is_a_curve(tmp_path, images):
    for width, rate in (1, 0.1), (3, 0.1), (3, 0.2):
        for side, snr_db in (2, 1), (2, 7), (4, 7):
            folder = tmp_path / f"{width}-{rate}-{side}-{snr_db}"
            write_training(folder, channel=AWGN(snr_db), side=side, width=width)
            write_record(folder / "settings/model.json", {"learning_rate": rate, "seed": 0})

    rows = send_pictures([images], [tmp_path], LinkSettings(snr_db=[7], bandwidth_ratio=1 / 8))

    assert [(row.codec, row.model, row.parameters) for row in rows] == [
        (f"{tmp_path} (width=1, learning_rate=0.1)", "1-0.1-2-7", 1),
        (f"{tmp_path} (width=3, learning_rate=0.1)", "3-0.1-2-7", 3),
        (f"{tmp_path} (width=3, learning_rate=0.2)", "3-0.2-2-7", 3),
    ]


def test_a_multirun_is_a_table_that_needs_no_other_key(tmp_path, images, typed):
    for snr_db, scale in (1, 0.2), (7, 0.3):
        folder = write_training(tmp_path / f"first/{snr_db}", channel=AWGN(snr_db), scale=scale)
        measured(folder, images)
    (tmp_path / "first").rename(tmp_path / "mine")

    keys = ["table=mine", "simulation=symbols", "simulation.repeats=4", "logger=none"]
    typed(tmp_path, "muascc-evaluate", *keys, "scheme=djscc_matched", "out_dir=out")

    table = load_table(tmp_path / "mine")
    result = read_result(tmp_path / "out")
    chosen = [table.choose("mse", 1 / 8, 0, train_snr_db=snr_db)[0] for snr_db in (3, 5)]
    assert (table.label, [model.train_snr_db for model in chosen]) == ("mine", [1, 7])
    assert (result.tasks, result.settings["bandwidth_ratio"]) == (["data", "data"], 1 / 8)
    assert result.simulation.distortion.mean == approx(result.distortion, rel=0.05)
