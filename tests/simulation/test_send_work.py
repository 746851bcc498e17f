"""How `muascc-send` does its work: on every core, and going on after a kill."""

import csv
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from PIL import Image
from pytest import approx
from skimage import data
from threadpoolctl import threadpool_info, threadpool_limits
from torch.nn.functional import avg_pool2d, interpolate

from muascc import InputError
from muascc.cli import send
from muascc.evaluation import LinkSettings, send_pictures
from muascc.models.adaptive_djscc.header import HeaderCode
from muascc.reporting.link_report import format_rows
from muascc.tasks import Metric

OWN = """
import os, time
import numpy as np

class Flat:
    def compress(self, picture, bits):
        with open(os.environ["CODED"], "a") as file:
            print(os.getpid(), picture.sum(), bits, file=file)
        while picture.sum() == STALLS and os.path.exists(os.environ["CODED"] + ".stall"):
            time.sleep(0.1)
        return bytes([int(picture.mean())])

    def decompress(self, stream):
        return np.full((96, 128, 3), stream[0], np.uint8)
"""
PICTURES = {"a": data.chelsea()[:96, :128], "b": data.coffee()[:96, :128]}
PICTURES["c"] = data.rocket()[:96, :128]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for name, picture in PICTURES.items():
        Image.fromarray(picture).save(tmp_path / "in" / f"{name}.png")
    return tmp_path / "in"


def test_workers_give_the_results_of_one_process(folder, tmp_path):
    settings = LinkSettings(snr_db=[4, 10], bandwidth_ratio=0.1, channel="rayleigh")

    alone = send_pictures([folder], ["jpeg", "djscc"], settings, jobs=1)
    together = send_pictures([folder], ["jpeg", "djscc"], settings, tmp_path / "out", jobs=2)

    for first, second in zip(alone, together, strict=True):
        assert (second.codec, second.bits, second.lost) == (first.codec, first.bits, first.lost)
        assert (second.psnr_db, second.ms_ssim) == approx((first.psnr_db, first.ms_ssim), rel=1e-4)
    assert not (tmp_path / "out" / "unfinished").exists()
    assert len(list((tmp_path / "out").glob("pictures/*/*.png"))) == 12


@pytest.mark.parametrize("resume", [True, False])
def test_a_killed_run_of_a_users_codec_goes_on_only_if_asked(folder, tmp_path, resume, monkeypatch):
    def coded():
        lines = [line.split() for line in (tmp_path / "coded.log").read_text().splitlines()]
        (tmp_path / "coded.log").unlink()
        return {pid for pid, _, _ in lines}, [(int(total), bits) for _, total, bits in lines]

    (tmp_path / "own.py").write_text(f"{OWN}STALLS = {PICTURES['c'].sum()}")
    monkeypatch.setenv("CODED", str(tmp_path / "coded.log"))
    (tmp_path / "coded.log.stall").touch()
    command = [sys.executable, "-c", "from muascc.cli.send import main; main()", "in"]
    command += ["--codec=own.Flat", "--snr-db=7", "--jobs=2", "--out-dir=out"]
    with subprocess.Popen(command, cwd=tmp_path) as run:
        while len(list(tmp_path.glob("out/unfinished/*.zip"))) < 2:
            assert run.poll() is None
            time.sleep(0.05)
        run.send_signal(signal.SIGKILL)
    time.sleep(0.5)
    workers, _ = coded()
    (tmp_path / "coded.log.stall").unlink()
    if resume:
        command.append("--resume")

    subprocess.run(command, cwd=tmp_path, check=True, timeout=300)

    _, again = coded()
    assert str(run.pid) not in workers
    assert len(again) == len(set(again))
    assert {total for total, _ in again} == {PICTURES[n].sum() for n in ("c" if resume else "abc")}
    with (tmp_path / "out" / "pictures.csv").open(encoding="utf-8-sig") as file:
        assert [row["picture"] for row in csv.DictReader(file)] == ["a", "b", "c"]


def test_each_worker_keeps_to_one_core(folder):
    class Counting:
        def compress(self, picture, bits):
            threads = [
                each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"
            ]
            return bytes(max(threads))

        def decompress(self, stream):
            return np.zeros_like(PICTURES["a"])

    with threadpool_limits(2, "blas"):
        (row,) = send_pictures([folder], [Counting()], LinkSettings(snr_db=[7]), jobs=2)

    assert row.bits == 8


def test_a_worker_that_dies_is_reported(folder):
    class Dying:
        def compress(self, picture, bits):
            os._exit(1)

        def decompress(self, stream): ...

    with pytest.raises(InputError, match="a worker was killed"):
        send_pictures([folder], [Dying()], LinkSettings(snr_db=[7]), jobs=2)


def test_a_cross_has_two_curves_and_djscc_takes_each_ratio(folder):
    keys = {"snr_db": [1, 10], "bandwidth_ratio": [1 / 24, 1 / 12], "cross": [1 / 24, 10]}

    rows = send_pictures([folder], ["djscc"], LinkSettings(**keys), jobs=1)

    assert [(row.channel_uses, row.snr_db) for row in rows] == [(1536, 1), (1536, 10), (3072, 10)]
    assert rows[0].psnr_db < rows[1].psnr_db < rows[2].psnr_db
    with pytest.raises(
        InputError, match="give one of the bandwidth ratios and then one of the SNRs"
    ):
        LinkSettings(**keys | {"cross": [10, 1 / 24]})


def test_djscc_keeps_a_loud_header_under_slow_fading(folder, monkeypatch):
    powers = []
    send_header = HeaderCode.send

    def recorded(code, header):
        symbols = send_header(code, header)
        powers.append(round(float(np.mean(np.abs(symbols) ** 2)), 3))
        return symbols

    monkeypatch.setattr(HeaderCode, "send", recorded)
    for channel, power in [("awgn", 1), ("fast-rayleigh", 1), ("rayleigh", 1.8), ("tdl-a", 1.8)]:
        powers.clear()
        settings = LinkSettings(snr_db=[10], bandwidth_ratio=1 / 12, channel=channel)
        send_pictures([folder], ["djscc"], settings, jobs=1)
        assert set(powers) == {power}


def test_the_best_codecs_aim_at_the_first_metric(folder):
    class Blur:
        name, metric = "blur", Metric("blur", higher_is_better=True)

        def score(self, received, sample):
            return np.abs(received - sample.picture.astype(float)).mean() / 255

    def sent(*metric):
        settings = LinkSettings(snr_db=[10], metric=metric)
        return send_pictures([folder], ["hevc-best"], settings, jobs=1)[0]

    assert sent(Blur(), "psnr")["blur"] > sent("psnr", Blur())["blur"]


def test_a_task_gets_labels_and_masks(tmp_path):
    class Seen:
        name, metric = "seen", Metric("seen")

        def score(self, received, sample):
            return (sample.label + sample.mask.mean()) / 2

    for kind, share in ("cat", 24), ("dog", 48):
        mask = np.zeros((96, 128), np.uint8)
        mask[:share] = 255
        for part, pixels in ("images", PICTURES["a"]), ("masks", mask):
            (tmp_path / part / kind).mkdir(parents=True)
            Image.fromarray(pixels).save(tmp_path / part / kind / "x.png")

    (row,) = send_pictures([tmp_path], ["jpeg"], LinkSettings(snr_db=[10], metric=[Seen()]))

    assert (row.pictures, row["seen"]) == (2, approx((0.25 / 2 + 1.5 / 2) / 2))


def test_slurm_without_sbatch_is_refused(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    flags = ["--codec=jpeg", "--slurm", "--out-dir", str(tmp_path / "out")]
    monkeypatch.setattr(sys, "argv", ["muascc-send", str(folder), *flags])

    with pytest.raises(SystemExit) as stop:
        send.main()

    assert "SLURM needs sbatch" in f"{stop.value}{capsys.readouterr().err}"


def test_a_picture_whose_header_is_lost_counts_as_lost(folder):
    settings = LinkSettings(snr_db=[-15, 4], bandwidth_ratio=1 / 12)

    dead, sound = send_pictures([folder], ["djscc"], settings, jobs=1)

    assert (dead.lost, sound.lost) == (3, 0)
    assert "psnr_db_without_lost" not in dead


def test_a_ratio_that_djscc_cannot_send_is_refused_before_any_work(folder, tmp_path):
    settings = LinkSettings(bandwidth_ratio=[1 / 16, 1 / 3])

    with pytest.raises(InputError, match="djscc's ratio"):
        send_pictures([folder], ["jpeg", "djscc"], settings, tmp_path / "out")

    assert not (tmp_path / "out").exists()


def test_what_a_failing_codec_had_done_is_kept(folder, tmp_path, caplog):
    class Flaky:
        def compress(self, picture, bits):
            if picture.sum() == PICTURES["c"].sum():
                raise MemoryError
            return b"x"

        def decompress(self, stream):
            return PICTURES["a"]

    send_pictures([folder], ["jpeg", Flaky()], LinkSettings(snr_db=[10]), tmp_path / "out")

    assert len(list((tmp_path / "out" / "unfinished").glob("*.zip"))) == 3 + 2
    caplog.set_level("INFO")
    for resume, done in ((True, 5), (False, 3)):
        caplog.clear()
        link = LinkSettings(snr_db=[10])
        send_pictures([folder], ["jpeg", Flaky()], link, tmp_path / "out", resume=resume)
        assert f"going on from {done} of 6 parts" in caplog.text
        assert ("user-defined code (Flaky) may have changed" in caplog.text) != resume


def test_a_model_of_one_ratio_is_noted_at_a_larger_one(folder):
    class Fixed(torch.nn.Module):
        def encode(self, images):
            return avg_pool2d(images, 8) + 0j

        def decode(self, symbols, size):
            return interpolate(symbols.real, size).sigmoid()

    def said(ratio):
        settings = LinkSettings(snr_db=[10], bandwidth_ratio=ratio)
        return format_rows(send_pictures([folder], [Fixed()], settings))

    assert "Fixed sends fewer symbols" in said(1 / 16) and "fewer symbols" not in said(1 / 64)
