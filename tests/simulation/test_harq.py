"""An image in layers and HARQ rounds, with the real code; and a receiver whose CSI errs."""

import struct

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from pytest import approx
from skimage import data

from muascc import load_codec
from muascc.codecs.finding import transceiver_of
from muascc.codecs.layers import kind_of_layers
from muascc.errors import InputError
from muascc.evaluation import LinkSettings, send_pictures
from muascc.reporting import read_curves
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.transport.harq import Layered, LayerSchedule, Round, TransportBlock
from muascc.tasks import Metric

PICTURE = np.array(Image.fromarray(data.astronaut()).resize((64, 64)))


class Padded:
    """A codec whose squared error falls with its stream's length, at no cost in time."""

    def compress(self, picture, bits):
        return struct.pack("I", bits).ljust(bits // 8, b"\x55")

    def decompress(self, stream):
        (bits,) = struct.unpack("I", stream[:4])
        error = 400 / np.sqrt(bits) * np.random.default_rng(0).normal(size=PICTURE.shape)
        return (PICTURE + error).round().clip(0, 255).astype(np.uint8)


class Uncoded(torch.nn.Module):
    """It keeps what its decoder is given."""

    def __init__(self, keep):
        super().__init__()
        self.keep = keep

    def encode(self, images):
        return torch.ones(len(images), 2000, dtype=torch.complex64)

    def decode(self, symbols, size, gains, snr_db):
        self.keep(symbols, gains, snr_db)
        return symbols.real.mean(dim=1).sigmoid().reshape(-1, 1, 1, 1).expand(-1, 3, *size)


@pytest.fixture
def image(tmp_path):
    Image.fromarray(PICTURE).save(tmp_path / "a.png")
    return [tmp_path / "a.png"]


def block(payload, *rounds):
    return TransportBlock.carrying(payload, [Round(*sizes) for sizes in rounds])


def arrivals_at(snrs_db, schedule, codec):
    transceiver = transceiver_of(codec)
    layers = kind_of_layers(transceiver)(transceiver, PICTURE, schedule.budgets)
    signals = layers.encode(torch.zeros(len(snrs_db)))
    gains = 10 ** (np.reshape(snrs_db, (-1, 1, 1, 1)) / 20) * 1j
    channel = RadioChannel(0, gains, np.random.default_rng(0))
    return list(Layered(schedule, layers, signals, 0).arrivals(channel, {}))


# The base needs about 7, 1.5 and −3 dB after each round, and the refinements 11 and 2 dB.
THREE_ROUNDS = LayerSchedule(
    block(1000, (500, 4), (500, 2), (1500, 2)),
    ((block(6000, (2000, 4)),), (block(1600, (1500, 2)),), ()),
    is_acknowledged=True,
)


def test_the_round_that_is_acknowledged_chooses_the_second_stream():
    arrivals = arrivals_at([15, 8.5, 4, -1, -10], THREE_ROUNDS, Padded())

    (base, fine), (_, coarse), _ = THREE_ROUNDS.budgets
    assert [arrival.rounds for arrival in arrivals] == [1, 1, 2, 3, 3]
    assert [8 * len(arrival.signal) for arrival in arrivals] == [fine, base, coarse, base, 0]
    assert [arrival.damaged for arrival in arrivals] == [False, False, False, False, True]
    assert [arrival.channel_uses for arrival in arrivals] == [2500] * 5
    assert [arrival.source_bits - base for arrival in arrivals] == [fine, fine, coarse, 0, 0]


def test_our_codec_refines_the_base_that_arrived():
    codec = load_codec()

    fine, unrefined, coarse, late = arrivals_at([15, 8.5, 4, -1], THREE_ROUNDS, codec)

    (base, fine_bits), (_, coarse_bits), _ = THREE_ROUNDS.budgets
    assert fine.signal == codec.compress(PICTURE, bits=[base, base + fine_bits])
    assert coarse.signal == codec.compress(PICTURE, bits=[base, base + coarse_bits])
    assert unrefined.signal == late.signal == fine.signal[: base // 8]


def test_without_feedback_only_a_separate_stream_is_of_use_after_a_lost_base():
    schedule = LayerSchedule(block(1000, (250, 6)), ((block(2000, (4000, 2)),),), False)

    (separate,) = arrivals_at([3], schedule, Padded())
    (nested,) = arrivals_at([3], schedule, load_codec())

    assert 8 * len(separate.signal) == schedule.budgets[0][1] and not separate.damaged
    assert nested.damaged and not nested.signal and nested.channel_uses == 4250


def test_a_layer_that_is_too_long_for_one_packet_takes_several():
    schedule = LayerSchedule(block(400_000, (150_000, 4), (150_000, 2)), ((), ()), True)

    (arrival,) = arrivals_at([7], schedule, Padded())

    assert schedule.base.packets == 2 and arrival.rounds == 2
    assert arrival.signal == Padded().compress(PICTURE, schedule.base.stream_bits)


def test_each_further_tool_of_the_sender_gains_on_the_same_fades(image, tmp_path):
    senders = {
        "single": {"layers": 1},
        "layers": {"layers": 2},
        "harq": {"harq": 4},
        "known": {"known_gain": True},
    }
    scores = []
    gains = []
    for name, keys in senders.items():
        settings = LinkSettings(
            snr_db=[15],
            bandwidth_ratio=1 / 6,
            channel="rayleigh",
            repeats=40,
            metric="psnr",
            **keys,
        )
        (row,) = send_pictures(image, [Padded()], settings, tmp_path / name)
        transmissions = pd.read_csv(tmp_path / name / "pictures.csv")
        scores.append(row.psnr_db)
        gains.append(list(transmissions.gain_db))
        assert transmissions.channel_uses.max() <= 2048
        if name == "harq":
            assert 1 < row.rounds == approx(transmissions.rounds.mean())

    assert scores == sorted(scores) and gains == gains[:1] * 4
    curves = read_curves([tmp_path / name for name in senders], y="psnr_db").curves
    assert [curve.label.partition(", ")[2] for curve in curves] == [
        "best single mode",
        "2 layers",
        "HARQ (4 rounds)",
        "gain known at the sender",
    ]


@pytest.mark.parametrize("channel", ["fast-rayleigh", "tdl-c"])
def test_harq_is_no_worse_than_one_mode_on_the_other_fading_channels(image, channel):
    common = {"snr_db": [8], "bandwidth_ratio": 1 / 6, "channel": channel, "repeats": 30}

    (single,) = send_pictures(image, [Padded()], LinkSettings(**common))
    (harq,) = send_pictures(image, [Padded()], LinkSettings(**common, harq=3))

    assert harq.ms_ssim > single.ms_ssim - 1e-3 and harq.channel_uses <= 2048


def test_the_sender_does_not_choose_by_an_images_label(tmp_path):
    class Lucky:
        """It is perfect for a coarse picture, which only the label shows."""

        name = "lucky"
        metric = Metric("luck", higher_is_better=True)

        def score(self, received, sample):
            error = np.abs(received - sample.picture.astype(float)).mean()
            return float(sample.label >= 0 and 8 < error < 20)

    for name in "ab":
        (tmp_path / name).mkdir()
        Image.fromarray(PICTURE).save(tmp_path / name / f"{name}.png")
    settings = LinkSettings(snr_db=[15], bandwidth_ratio=1 / 6, layers=1, metric=[Lucky()])

    (row,) = send_pictures([tmp_path], [Padded()], settings)

    assert row["lucky"] == 0 and row.bits > 7000


@pytest.mark.parametrize(
    ("codec", "keys", "cause"),
    [
        ("djscc", {"harq": 4}, "--harq is for digital codecs, and djscc is a DJSCC model"),
        ("djscc", {"layers": 2}, "--layers is for digital codecs"),
        ("jpeg", {"harq": 19}, "a has 437 channel uses, which hold 18 rounds"),
        ("jpeg", {"harq": 0}, "--harq is 0"),
        ("jpeg", {"layers": 17}, "--layers is 17"),
        ("jpeg", {"harq": 2, "mode": "qpsk-1/2"}, "leave out --mode"),
        ("jpeg", {"known_gain": True, "design_snr_db": 3}, "no use for --design-snr-db"),
        ("jpeg", {"channel_error": 1}, "--channel-error is 1"),
    ],
)
def test_a_bad_value_is_named(image, codec, keys, cause):
    with pytest.raises(InputError, match=cause):
        send_pictures(image, [codec], LinkSettings(channel="rayleigh", **keys))


@pytest.mark.parametrize("channel", ["rayleigh", "fast-rayleigh", "tdl-c"])
def test_a_decoder_is_told_an_estimate_that_misses_the_stated_share_of_the_gain(image, channel):
    heard = []
    settings = LinkSettings(
        snr_db=[10], bandwidth_ratio=1 / 6, channel=channel, channel_error=0.2, repeats=600
    )

    send_pictures(image, [Uncoded(lambda *given: heard.append(given))], settings)

    # The model's trials come first.
    symbols = torch.cat([symbols for symbols, _, _ in heard])[-600:]
    gains = torch.cat([gains.expand(-1, 2000) for _, gains, _ in heard])[-600:]
    assert heard[-1][2] == approx(10)
    assert gains.abs().square().mean() == approx(0.8, rel=0.07)
    assert symbols.abs().square().mean() == approx(1 + 0.1, rel=0.03)
    assert (symbols - gains).abs().square().mean() == approx(0.2 + 0.1, rel=0.07)


def test_a_csi_error_caps_a_digital_link_at_the_rate_of_its_own_snr(image):
    common = {"bandwidth_ratio": 1 / 6, "channel": "fast-rayleigh", "repeats": 40}
    # With an error of 0.1, the SINR at any SNR is below 0.9 / 0.1.
    capped = LinkSettings(snr_db=[60], channel_error=0.1, **common)
    alike = LinkSettings(snr_db=[10 * np.log10(9)], **common)
    too_fast = LinkSettings(snr_db=[60], channel_error=0.1, mode="64qam-1/2", **common)

    rows = [send_pictures(image, [Padded()], link)[0] for link in (capped, alike, too_fast)]

    assert rows[0].bits == rows[1].bits and rows[0].damaged_share <= 0.05
    assert rows[2].damaged_share == 1


@pytest.mark.parametrize(
    ("keys", "damage"),
    [
        ({"channel": "awgn", "channel_error": 0.25}, 0.03),
        ({"channel": "rayleigh", "channel_error": 0.25}, 0.15),
        ({"channel": "tdl-a", "channel_error": 0.4, "delay_spread_ns": 10}, 0.15),
    ],
)
def test_the_single_mode_keeps_to_its_damage_under_a_csi_error(image, keys, damage):
    settings = LinkSettings(
        snr_db=[10], bandwidth_ratio=1 / 12, damage=damage, repeats=1500, **keys
    )

    (row,) = send_pictures(image, [Padded()], settings)

    assert damage / 2 < row.damaged_share < damage + 2 * np.sqrt(damage / 1500)


def test_an_encoder_that_takes_the_gain_is_told_the_mean_snr_beside_it(image):
    told = set()

    class Precoded(Uncoded):
        def encode(self, images, gains, snr_db):
            told.add(snr_db)
            return super().encode(images)

    settings = LinkSettings(
        snr_db=[10], bandwidth_ratio=1 / 6, channel="rayleigh", known_gain=True, repeats=3
    )

    send_pictures(image, [Precoded(lambda *given: None)], settings)

    assert told == {10}


def test_the_best_single_mode_is_just_fast_enough_for_a_rung_of_a_list(image):
    class Fixed(Padded):
        def __init__(self, bits):
            self.bits = bits

        def compress(self, picture):
            return super().compress(picture, self.bits)

    settings = LinkSettings(
        snr_db=[15, 20, 25], bandwidth_ratio=1 / 6, channel="rayleigh", layers=1, metric="psnr"
    )

    rows = send_pictures(image, [[Fixed(bits) for bits in (1000, 1900, 3700, 7400)]], settings)

    for row in rows:
        bits_per_symbol = {"QPSK": 2, "16-QAM": 4, "64-QAM": 6, "256-QAM": 8}[row.modulation]
        carried = row.code_rate * bits_per_symbol * row.blocklength
        assert row.bits < carried < 1.06 * row.bits + 100
