"""`muascc-send` over ratios, off its design SNR, under fast fading and in other metrics."""

import hashlib
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torchvision
from PIL import Image
from pytest import approx
from skimage import data

from muascc import InputError
from muascc.cli import send
from muascc.data import read_image
from muascc.evaluation.send_sweep.experiment import send_pictures
from muascc.radio import effective_sinr
from muascc.reporting.figures.send import link_charts
from muascc.reporting.published import is_kodak, published_rows
from muascc.simulation.send.settings import LinkRow, LinkSettings
from muascc.tasks import Lpips, Metric, Sample, built_in
from muascc.tasks.metrics import MetricLabel

PICTURES = {
    "cat": data.chelsea()[:96, 150:278],
    "cup": data.coffee()[100:196, 200:328],
    "rocket": data.rocket()[100:196, 260:388],
}


class Brightness:
    name, metric = "brightness", Metric("brightness error")

    def score(self, received, sample):
        return abs(received.mean() - sample.picture.mean()) / 255


class Counting:
    def __init__(self):
        self.budgets = []

    def compress(self, picture, bits):
        self.budgets.append((picture.sum(), bits))
        return bytes(bits // 8)

    def decompress(self, stream):
        return PICTURES["cat"]


@pytest.fixture
def folder(tmp_path):
    for name, picture in PICTURES.items():
        (tmp_path / "in").mkdir(exist_ok=True)
        Image.fromarray(picture).save(tmp_path / f"in/{name}.png")
    return tmp_path / "in"


def test_a_list_of_ratios_gives_what_each_gives_alone(folder, monkeypatch, tmp_path, read_csv):
    flags = "--snr-db 6,12 --bandwidth-ratio 1/12,0.25 --codec webp --out-dir"
    monkeypatch.setattr(
        sys, "argv", ["muascc-send", str(folder), *flags.split(), str(tmp_path / "out")]
    )
    send.main()
    rows = read_csv(tmp_path / "out/results.csv")

    (alone,) = send_pictures([folder], ["webp"], LinkSettings(snr_db=[12], bandwidth_ratio=1 / 12))
    assert [float(row["bandwidth_ratio"]) for row in rows] == approx([1 / 12] * 2 + [0.25] * 2)
    assert float(rows[1]["psnr_db"]) == approx(alone.psnr_db)
    assert float(rows[1]["ms_ssim_db"]) == approx(-10 * np.log10(1 - alone.ms_ssim))
    assert (tmp_path / "out/figures/psnr_db_by_ratio.png").is_file()
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("the original") >= 3 and ">damaged<" in page and "published" not in page


def test_a_design_snr_shows_the_cliff_and_codes_each_picture_once(folder):
    codec, settings = (
        Counting(),
        LinkSettings(snr_db=[4, 8, 16], bandwidth_ratio=0.2, design_snr_db=8, seed=1),
    )
    low, design, high = send_pictures([folder], [codec], settings)

    assert low.bits == design.bits == high.bits and (low.lost, design.lost) == (3, 0)
    assert design.psnr_db == high.psnr_db and "psnr_db_without_lost" not in low
    assert len(set(codec.budgets)) == len(codec.budgets)


def test_means_have_intervals_and_a_column_without_the_lost(folder, tmp_path, read_csv):
    settings = LinkSettings(
        snr_db=[10],
        bandwidth_ratio=0.3,
        channel="rayleigh",
        damage=0.4,
        repeats=6,
        metric=[Brightness()],
    )
    (row,) = send_pictures([folder], ["webp"], settings, tmp_path / "out")
    each = read_csv(tmp_path / "out/pictures.csv")

    arrived = [own for own in each if own["damaged"] in ("False", "false", "0")]
    assert 0 < row.lost == 18 - len(arrived) < 18
    for column in ("brightness", "psnr_db", "ms_ssim"):
        assert row[f"{column}_without_lost"] == approx(
            np.mean([float(own[column]) for own in arrived])
        )
    assert row["psnr_db_low"] < row.psnr_db < row["psnr_db_high"]

    steady = replace(settings, channel="awgn", damage=1e-6)
    (row,) = send_pictures([folder], ["webp"], steady, tmp_path / "out")
    each = read_csv(tmp_path / "out/pictures.csv")
    means = np.reshape([float(own["psnr_db"]) for own in each], (3, 6)).mean(axis=1)
    assert row["psnr_db_high"] - row.psnr_db == approx(
        4.3027 * means.std(ddof=1) / np.sqrt(3), rel=1e-4
    )


def test_the_cliff_under_fast_fading_is_at_the_flat_ones_effective_sinr(folder):
    def cliff(channel, snrs):
        keys = {"mode": "16qam-1/2", "blocklength": 2048, "bandwidth_ratio": 0.06, "repeats": 10}
        rows = send_pictures(
            [folder], [Counting()], LinkSettings(snr_db=snrs, channel=channel, **keys)
        )
        return np.interp(-0.5, [-row.damaged_share for row in rows], snrs)

    gains = np.random.default_rng(0).exponential(size=100_000)
    faded = effective_sinr(10 ** (cliff("fast-rayleigh", np.arange(7.6, 9.1, 0.2)) / 10) * gains, 4)
    assert 10 * np.log10(faded) == approx(cliff("awgn", np.arange(5.4, 6.9, 0.2)), abs=0.2)


def test_a_metric_that_cannot_be_found_says_so_before_any_coding(folder):
    class Labelled(Brightness):
        def score(self, received, sample):
            return sample.label

    class Clashing(Brightness):
        name = "bpp"

    for task, cause in (
        (Labelled(), "no label"),
        (Clashing(), "rename it"),
        ("ssim", "choose from"),
    ):
        with pytest.raises(InputError, match=cause):
            send_pictures([folder], [codec := Counting()], LinkSettings(metric=[task]))
        assert not codec.budgets


def test_lpips_is_wired_to_its_library_and_says_when_its_backbone_is_missing(monkeypatch):
    """With random weights in AlexNet, as its published ones need a download."""

    def offline(*_, **__):
        raise OSError

    picture, untrained = PICTURES["cat"], torchvision.models.alexnet
    monkeypatch.setattr(built_in, "_lpips", built_in._lpips.__wrapped__)
    monkeypatch.setattr(torchvision.models, "alexnet", offline)
    with pytest.raises(InputError, match="cannot load AlexNet"):
        Lpips().score(picture, Sample(picture))
    monkeypatch.setattr(torchvision.models, "alexnet", lambda **_: untrained())

    assert (
        Lpips().score(picture, Sample(picture))
        == 0
        < Lpips().score(picture[::-1].copy(), Sample(picture))
    )


def test_published_curves_are_drawn_only_at_their_own_setting():
    def labels(ratio, channel):
        keys = {"ms_ssim": 0.9, "psnr_db": 30, "channel_uses": 1, "allowed_channel_uses": 1}
        keys["metrics"] = {"psnr_db": MetricLabel(name="PSNR (dB)", higher_is_better=True)}
        rows = [
            LinkRow(codec="webp", snr_db=snr, bandwidth_ratio=ratio, pictures=24, **keys)
            for snr in (1, 10)
        ]
        return next(link_charts(rows, channel)).figure.axes[0].get_legend_handles_labels()[1]

    sent = pd.DataFrame({"snr_db": [1, 10], "bandwidth_ratio": 1 / 16})
    rows = published_rows("awgn", sent, "snr_db", "psnr_db").set_index(["label", "snr_db"])
    assert rows["psnr_db"]["DeepJSCC (published)"][[1, 10]].tolist() == [28.15, 31.52]
    assert "DeepJSCC (published)" in labels(1 / 16, "awgn")
    for other in ((0.03, "awgn"), (1 / 16, "rayleigh"), (1 / 16, "fast-rayleigh"), (1 / 16, None)):
        assert labels(*other) == ["WebP"]


def test_a_published_curve_is_one_papers_and_rises():
    sent = pd.DataFrame({"snr_db": 10, "bandwidth_ratio": [0, 1]})

    rows = published_rows("awgn", sent, "bandwidth_ratio", "psnr_db")

    assert rows["label"].nunique() > 4
    for label, curve in rows.sort_values("bandwidth_ratio").groupby("label"):
        assert curve["source"].nunique() == 1
        assert np.diff(curve["psnr_db"]).min(initial=1) > 0.02, label


def test_kodak_is_known_by_its_pixels(real_data):
    digests = [
        hashlib.sha256(read_image(path).tobytes()).hexdigest()
        for path in (real_data / "kodak").glob("*.png")
    ]

    assert is_kodak(digests) and not is_kodak(digests[1:])
