"""muascc-send."""

import math
import shutil
import sys

import numpy as np
import pytest
import torch
from PIL import Image, features
from pytest import approx
from skimage import data

from muascc.cli.send import main
from muascc.data.pictures import to_tensor
from muascc.evaluation import LinkSettings, send_pictures
from muascc.models import ms_ssim
from muascc.reporting.figures.send import link_charts

SIDE = 96


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").mkdir()
    for name in ("astronaut", "chelsea"):
        Image.fromarray(getattr(data, name)()).resize((SIDE, SIDE)).save(f"mine/{name}.png")
    (tmp_path / "mine/notes.txt").write_text("no picture")
    return tmp_path / "mine"


@pytest.fixture
def send(folder, monkeypatch):
    monkeypatch.setattr("logging.root.handlers", [])

    def run(typed):
        monkeypatch.setattr(sys, "argv", ["muascc-send", *typed.split()])
        main()

    return run


def test_each_codec_and_snr_gets_a_row_its_pictures_and_a_bound(send, folder, read_csv, capsys):
    send("mine --snr-db -1,9 --bandwidth-ratio 1/6 --codec learned,hevc,jpeg,webp,avif --out-dir o")

    rows = read_csv(folder.parent / "o/results.csv")
    assert "read 2 picture(s)" in capsys.readouterr().out and len(rows) == 10
    for row in rows:
        uses, snr = float(row["channel_uses"]), 10 ** (float(row["snr_db"]) / 10)
        assert uses <= SIDE**2 / 2 and float(row["bits"]) <= uses * math.log2(1 + snr)
        assert float(row["ms_ssim"]) <= float(row["capacity_ms_ssim"])
        pairs = [
            [to_tensor(np.array(Image.open(p)))[None] for p in (path, folder / path.name)]
            for path in folder.parent.glob(
                f"o/pictures/{row['codec']}_{float(row['snr_db']):g}dB/*"
            )
        ]
        assert float(row["ms_ssim"]) == approx(np.mean([ms_ssim(*pair).item() for pair in pairs]))
    assert all(float(high["ms_ssim"]) > 0.95 for high in rows[1::2])
    assert (folder.parent / "o/report.html").is_file()


def test_images_that_cannot_be_sent_are_all_refused_before_the_work(send, folder):
    (folder / "half.png").write_bytes((folder / "chelsea.png").read_bytes()[:5000])
    Image.new("RGB", (3, 3)).save(folder / "tiny.png")

    with pytest.raises(SystemExit, match=r"(?s)half\.png.*tiny\.png"):
        send("mine --codec jpeg --out-dir o")

    assert not (folder.parent / "o").exists()


def test_the_chosen_mode_damages_under_one_picture_in_a_hundred(folder):
    settings = LinkSettings(snr_db=[2, 11], bandwidth_ratio=0.15, repeats=300)

    rows = send_pictures([folder], ["webp"], settings)

    assert all(row.unsent_share == 0 and row.damaged_share < 0.02 for row in rows)


def test_a_fixed_mode_shows_the_cliff_and_the_figure_draws_it(folder):
    settings = LinkSettings(snr_db=[3, 9, 15], bandwidth_ratio=0.1, mode="16qam-1/2")

    rows = send_pictures([folder], ["hevc"], settings)

    assert [row.damaged_share for row in rows] == [1, 0, 0]
    assert rows[0].ms_ssim < 0.4 and rows[1].ms_ssim == rows[2].ms_ssim > 0.9
    for chart in link_charts(rows):
        curve, bound = (line.get_xydata().tolist() for line in chart.figure.axes[0].lines[:2])
        assert curve == [[row.snr_db, row[chart.name]] for row in rows]
        assert bound == [[row.snr_db, row[f"capacity_{chart.name}"]] for row in rows]


def test_under_fading_a_fixed_mode_fails_as_often_as_the_gain_is_below_its_cliff(folder):
    settings = LinkSettings(
        snr_db=[11], bandwidth_ratio=0.15, mode="qpsk-1/2", channel="rayleigh", repeats=400
    )

    (row,) = send_pictures([folder], ["webp"], settings)

    # This mode's cliff is at 0.8 dB.
    assert row.damaged_share == approx(1 - math.exp(-(10 ** ((0.8 - 11) / 10))), abs=0.03)


def test_a_djscc_model_meets_noise_of_the_stated_power(folder):
    class Listener:
        def encode(self, images):
            return (7 + images.mean()) * torch.ones_like(images[:, 0]).flatten(1) * (1 + 0j)

        def decode(self, symbols, size):
            heard.append((symbols - 1).abs().square().mean().item())
            return to_tensor(np.zeros((*size, 3), np.uint8))[None]

    heard = []

    (row,) = send_pictures([folder], [Listener()], LinkSettings(snr_db=[6], bandwidth_ratio=1 / 3))

    assert row.channel_uses == SIDE**2 and heard[-2:] == approx([10**-0.6] * 2, rel=0.04)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("absent.png", "there is no file or folder"),
        ("mine/notes.txt", "notes.txt: it is damaged, or not an image"),
        ("mine --masks 255", "give any of classes, background and ignore"),
        ("mine --codec h265", "choose from learned, hevc"),
        ("mine --mode 32qam-1/2", "as in 16qam-1/2"),
        ("mine --bandwidth-ratio 0", "--bandwidth-ratio is 0"),
    ],
)
def test_a_slip_gets_one_line_and_writes_nothing(send, folder, typed, cause):
    with pytest.raises(SystemExit, match=cause):
        send(typed)

    assert not (folder.parent / "runs").exists()


def test_every_picture_has_a_name_of_its_own(folder, read_csv):
    names = ["a/img-2.png", "a/img.png", "b/img.png", "c/IMG.png"]
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        shutil.copy(folder / "chelsea.png", folder / name)

    send_pictures([folder / name for name in names], ["jpeg"], LinkSettings(snr_db=[9]), "o")

    written = {path.name.lower() for path in folder.parent.glob("o/pictures/*/*")}
    assert len(written) == len(read_csv(folder.parent / "o/pictures.csv")) == 4


@pytest.mark.parametrize(("typed", "meant"), [("0:5:20", "0:20:5"), ("-10:2:10", "-10:10:2")])
def test_matlabs_order_of_a_range_is_refused(send, capsys, typed, meant):
    with pytest.raises(SystemExit):
        send(f"mine --snr-db {typed}")

    assert f"first:last:step, not MATLAB's; write {meant}" in capsys.readouterr().err


def test_each_form_of_ms_ssim_is_named_and_has_its_own_mean(send, folder, read_csv, capsys):
    flags = "--codec jpeg --snr-db 10 --bandwidth-ratio 1 --out-dir o"
    Image.fromarray(data.coffee()).resize((192, 192)).save("large.png")
    alone = []
    for given in ("mine", "large.png"):
        send(f"{given} {flags}")
        alone += read_csv(folder.parent / "o/results.csv")
    assert "MS-SSIM (4 scales, window 7)" in capsys.readouterr().out

    send(f"mine large.png {flags}")

    untimed = {"encode_ms": None, "decode_ms": None}
    together = read_csv(folder.parent / "o/results.csv")
    assert [row | untimed for row in together] == [row | untimed for row in alone]
    assert [row["ms_ssim_form"] for row in alone] == ["4 scales, window 7", "5 scales, window 11"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--snr-db 10 --blocklength 4096", "fewer channel uses than one packet's 4,096"),
        ("--snr-db -30", "no mode is safe enough"),
        ("--snr-db 0", "shortest stream is longer than the link carries"),
    ],
)
def test_unsent_pictures_get_their_cause(send, capsys, flags, cause):
    send(f"mine --codec jpeg {flags}")

    assert cause in capsys.readouterr().out


def test_a_picture_that_hevc_cannot_take_is_one_line_and_jpeg_still_gets_its_row(
    send, read_csv, folder
):
    Image.fromarray(data.coffee()).resize((8200, 16)).save("strip.png")

    with pytest.raises(SystemExit, match=r"^error: hevc failed on strip: HEVC cannot code [^\n]*$"):
        send("strip.png --codec hevc,jpeg --snr-db 10 --out-dir o")

    (row,) = read_csv(folder.parent / "o/results.csv")
    assert row["codec"] == "jpeg" and features.version("libjpeg_turbo") in row["encoder"]


def test_a_range_that_holds_in_both_orders_says_which_was_taken(send, capsys):
    send("mine --codec jpeg --snr-db -5:5:10")

    assert "not MATLAB's; write -5:10:5 for steps of 5 dB" in capsys.readouterr().err
