"""`measure` against scores worked out by hand, and what it refuses."""

import math
import pickle
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from PIL import Image
from pytest import approx

from muascc import InputError, Problem, load_codec, load_table, measure, solve
from muascc.evaluation import Estimate
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.models import pillow_ladder
from muascc.models.damage import flip_independently
from muascc.tasks import Classification, Metric, Mse, MsSsim, Sample

JPEG = pillow_ladder("jpeg", [10, 70])


@dataclass
class Absolute:
    scale: float = 255
    name = "absolute"
    metric = Metric("absolute error")

    def score(self, received, sample):
        return np.abs(received.astype(int) - sample.picture).mean() / self.scale


class Rows:
    """Sends the pixels row by row. What does not come is grey."""

    reads_prefixes = True

    def __init__(self):
        self.calls = 0

    def compress(self, picture):
        self.calls += 1
        return picture[::4, ::4].tobytes()

    def decompress(self, data):
        small = np.frombuffer(data.ljust(12 * 16 * 3, b"\x80"), np.uint8).reshape(12, 16, 3)
        return small.repeat(4, 0).repeat(4, 1)


class Uncoded(torch.nn.Module):
    def encode(self, images):
        halves = (images - 0.5).flatten(1).chunk(2, dim=1)
        return torch.complex(*halves)

    def decode(self, symbols, size):
        values = torch.cat([symbols.real, symbols.imag], dim=1)
        return 0.5 + 0.15 * values.reshape(-1, 3, *size)


def task(score, name="mine", metric=Absolute.metric):
    return type("Mine", (), {"name": name, "metric": metric, "score": staticmethod(score)})()


def pictures(folder):
    return [np.array(Image.open(path)) for path in sorted(folder.rglob("*.png"))]


def one_user(table, name, power, uses, **keys):
    return Problem(table, [name], [[1]], [1], power, uses, 256, curves="measured", **keys)


def test_a_rung_holds_the_mean_bits_and_the_scores_whole_and_lost(photos):
    table = measure(JPEG, [Absolute(), "mse"], photos)

    for number, codec in enumerate(JPEG):
        streams = [codec.compress(picture) for picture in pictures(photos)]
        pairs = zip(streams, pictures(photos), strict=True)
        errors = np.array([codec.decompress(data) / 255 - sent / 255 for data, sent in pairs])
        own, squared = (table.ladders[name][number] for name in ("absolute", "mse"))
        assert own.source_bits == approx(8 * np.mean(list(map(len, streams))))
        assert own.measured.distortion[0] == approx(np.abs(errors).mean())
        assert squared.measured.distortion[0] == approx((errors**2).mean(), rel=1e-5)
        grey = np.abs(np.array(pictures(photos), int) - 128).mean() / 255
        assert own.measured.distortion[-1] == approx(grey)
    assert table.image_size == (48, 64)


def test_the_curve_of_a_codec_that_reads_prefixes_is_what_flipping_bits_gives(photos):
    codec, rng, ber = Rows(), np.random.default_rng(0), 3e-4
    (rung,) = measure(codec, [Absolute()], photos).ladders["absolute"]

    found = [
        Absolute().score(codec.decompress(codec.compress(sent)[: (first - 1) // 8]), Sample(sent))
        for sent in pictures(photos)
        for first in rng.geometric(ber, 1500)
    ]

    assert rung.codec.receiver == "stop"
    assert rung.measured(math.log10(ber)) == approx(np.mean(found), rel=0.02)


def test_the_curve_of_a_codec_that_reads_damage_is_what_flipping_bits_gives(photos):
    codec = Rows()
    codec.reads_damaged = True
    rng = np.random.default_rng(0)

    (rung,) = measure(codec, [Absolute()], photos).ladders["absolute"]

    assert rung.codec.receiver == "read_on"
    for ber in (1e-3, 1e-2, 0.1, 0.5):
        errors = []
        for sent in 20 * pictures(photos):
            damaged = flip_independently(codec.compress(sent), ber, rng)
            errors.append(Absolute().score(codec.decompress(damaged), Sample(sent)))
        assert rung.measured(math.log10(ber)) == approx(np.mean(errors), rel=0.04)


def test_damage_to_a_codecs_own_header_loses_the_picture(photos):
    class Headed(Rows):
        reads_damaged = True

        def compress(self, picture):
            return bytes([48]) + super().compress(picture)

        def decompress(self, data):
            return super().decompress(data[1:])[: data[0] % 49]

    (rung,) = measure(Headed(), [Absolute()], photos).ladders["absolute"]

    grey = np.abs(np.array(pictures(photos), int) - 128).mean() / 255
    assert rung.raw.distortion[-1] == approx(grey, rel=0.1)


@pytest.mark.parametrize("reads_prefixes", [True, False])
def test_a_simulation_meets_the_prediction_with_or_without_prefixes(photos, reads_prefixes):
    codec = Rows()
    codec.reads_prefixes = reads_prefixes
    problem = one_user(measure(codec, [Absolute()], photos), "absolute", 1.23, 4608)
    plan = solve(problem, "global")
    settings = SimulationSettings(mode="bits", repeats=300, codec=codec, tasks=[Absolute()])

    (user,) = simulate(problem, plan, settings).users

    assert 0.2 < user.damaged_share < 0.8
    assert user["absolute"].mean == approx(plan.distortion, rel=0.05)


def test_a_codec_that_reads_damage_loses_only_its_bad_packets_in_a_simulation(photos):
    errors = {}
    for reads_damaged in (True, False):
        codec = Rows()
        codec.reads_damaged = reads_damaged
        table = measure(codec, [Absolute()], photos)
        problem = one_user(table, "absolute", 1.23, 4608)
        settings = SimulationSettings(mode="bits", repeats=50, codec=codec, tasks=[Absolute()])
        (user,) = simulate(problem, solve(problem, "global"), settings).users
        assert user.damaged_share > 0.2
        errors[reads_damaged] = user["absolute"].mean - table.ladders["absolute"][0].raw.clean

    # A stream has 18 packets, and the receiver that stops loses half of them on average.
    assert 0 < errors[True] < errors[False] / 2


def test_our_codec_gives_in_a_simulation_what_it_gave_when_measured(photos, tmp_path):
    measure(load_codec(), ["data"], photos, budgets=[800], out_dir=tmp_path)
    problem = one_user(load_table(tmp_path), "data", 100, 800, link="nr")
    codec = load_codec()
    scores = [
        MsSsim().score(codec.decompress(codec.compress(sent, 800)), Sample(sent))
        for sent in pictures(photos)
    ]

    (user,) = simulate(problem, solve(problem, "fast"), SimulationSettings(mode="symbols")).users

    assert user.ms_ssim.mean == approx(np.mean(scores))
    assert user.ms_ssim.predicted["measured"] == approx(np.mean(scores), rel=1e-4)


def test_each_picture_is_whole_and_has_all_of_a_budget(tmp_path):
    rng, seen = np.random.default_rng(0), set()
    for height, width in ((20, 50), (70, 30)):
        noise = rng.integers(0, 256, (height, width, 3), np.uint8)
        Image.fromarray(noise).save(tmp_path / f"{height}.png")
    shapes = task(lambda received, sample: seen.add(received.shape) or 0.5)

    table = measure(load_codec(), [shapes, "mse"], tmp_path, budgets=[400])
    problem = one_user(table, "mse", 100, 400)
    (user,) = simulate(problem, solve(problem, "fast")).users

    assert seen == {(20, 50, 3), (70, 30, 3)}
    assert user.pooled_psnr_db.mean == approx(user.pooled_psnr_db.predicted["measured"], abs=1e-3)


def test_a_metric_with_conversions_keeps_its_scale_in_a_file(photos, tmp_path):
    decibels = Metric("SNR", True, lambda db: 10 ** (-db / 10), lambda d: -10 * math.log10(d))
    levels = Metric("levels", False, lambda levels: levels / 255, lambda d: 255 * d)
    tasks = [task(Mse().score, "snr", decibels), task(Absolute(1).score, "levels", levels)]

    made, stored = measure(JPEG, tasks, photos, out_dir=tmp_path), load_table(tmp_path)

    assert stored.ladders == made.ladders
    assert stored.metric_of("snr").score(0.0123) == approx(-10 * math.log10(0.0123), rel=1e-9)
    assert stored.metric_of("levels").score(0.0123) == approx(255 * 0.0123, rel=1e-6)
    assert stored.metric_of("levels").distortion(51) == approx(0.2, rel=1e-6)


def test_labels_are_the_sorted_folders_and_masks_go_by_name(photos, tmp_path):
    def redness(images):
        return torch.stack([images[:, 2].mean((1, 2)), images[:, 0].mean((1, 2)) * 0.4], dim=1)

    sent = torch.tensor(np.array(pictures(photos)) / 255).permute(0, 3, 1, 2)
    wrong = (redness(sent).argmax(dim=1) != torch.tensor([0, 0, 0, 1, 1, 1])).float().mean()
    shutil.copytree(photos / "cat", tmp_path / "images")
    (tmp_path / "masks").mkdir()
    for number in range(3):
        Image.new("L", (64, 48), number).save(tmp_path / f"masks/{number}.gif")
    lossless = pillow_ladder("webp", [100])

    classes = measure(lossless, [Classification(redness)], photos)
    masks = measure(lossless, [task(lambda _, sample: sample.mask.mean() / 4)], tmp_path)

    assert classes.ladders["semantic"][0].measured.distortion[0] == approx(wrong.item())
    assert masks.ladders["mine"][0].measured.distortion[0] == approx(0.25)


def test_stated_masks_are_recorded_and_serve_the_simulation(photos, tmp_path):
    shutil.copytree(photos / "cat", tmp_path / "images")
    (tmp_path / "masks").mkdir()
    trimap = np.repeat(np.uint8([1, 2, 2, 2]), 12)[:, None].repeat(64, axis=1)
    trimap[-1] = 3
    for number in range(3):
        Image.fromarray(trimap).save(tmp_path / f"masks/{number}.png")
    object_share = task(lambda _, sample: np.mean(sample.mask > 0))
    stated = {"classes": [1], "background": 2, "ignore": 3}

    def simulated(table, masks=None):
        problem = one_user(table, "mine", 20, 20_000)
        settings = SimulationSettings(tasks=[object_share], masks=masks)
        return simulate(problem, solve(problem, "global"), settings).users[0]["mine"].mean

    table = measure(JPEG, [object_share], tmp_path, masks=stated)
    earlier = replace(table, provenance={**table.provenance})
    del earlier.provenance["masks"]

    assert table.ladders["mine"][0].clean_distortion == approx(0.25)
    assert simulated(table) == simulated(earlier, stated) == approx(0.25)
    with pytest.raises(InputError, match=r"earlier release.*simulation\.masks"):
        simulated(earlier)


def test_a_djscc_model_is_measured_at_each_snr_and_simulated(photos):
    table = measure(Uncoded(), [Absolute()], photos, snrs_db=[0, 10, 20])
    problem = one_user(table, "absolute", 10, 48 * 64 * 3 / 2)
    settings = SimulationSettings(mode="symbols", codec=Uncoded(), tasks=[Absolute()], repeats=4)

    (user,) = simulate(problem, plan := solve(problem, "global"), settings).users

    assert table.bandwidth_ratios == [0.5]
    assert user["absolute"].mean == approx(plan.distortion, rel=0.02)


def test_a_models_ratio_holds_for_pictures_of_several_sizes(tmp_path):
    for side in (10, 22):
        Image.new("RGB", (side, 14), "red").save(tmp_path / f"{side}.png")

    assert measure(Uncoded(), ["mse"], tmp_path).bandwidth_ratios == [0.5]


def test_consecutive_images_of_one_size_share_a_batch(tmp_path):
    (tmp_path / "red").mkdir()
    for number, width in enumerate([20, 20, 20, 30, 20]):
        Image.new("RGB", (width, 20), "red").save(tmp_path / f"red/{number}.png")
    shapes = []

    def classifier(images):
        if images.max() > 0.9:  # A lost image is grey.
            shapes.append((len(images), images.shape[-1]))
        return torch.zeros(len(images), 2)

    measure(JPEG[:1], [Classification(classifier)], tmp_path)

    assert shapes == [(3, 20), (1, 30), (1, 20)]


def on(name, value):
    return task(lambda _, sample: value if sample.name == name else 0.5)


@pytest.mark.parametrize(
    ("tasks", "message"),
    [
        ([on("coffee/1.png", math.nan)], "mine cannot score coffee/1.png: the score is NaN"),
        ([on("cat/2.png", 1.0001)], "cat/2.png: the score is 1.0001, outside the range"),
        ([on("cat/2.png", -0.1)], "cat/2.png: the score is -0.1, outside"),
        ([on("cat/1.png", None)], "cat/1.png: score returned None"),
        ([on("cat/1.png", np.ones(2))], "return one number"),
        ([task(lambda _, sample: sample.mask.mean())], "cat/0.png: it has no mask"),
        ([Absolute(), Absolute(1)], "two tasks named 'absolute'"),
        (["data", MsSsim()], "two tasks named 'data'"),
        (["semantic"], "fitted to labelled pictures"),
        (["edges"], "choose from data"),
        ([], "tasks is empty"),
        ([task(len, metric="IoU")], "give a muascc.tasks.Metric"),
        ([task(len, metric=Metric("x", True, float, float))], "less distortion must be better"),
        ([task(len, metric=Metric("x", False, math.sqrt, float))], "does not undo"),
    ],
)
def test_a_bad_task_is_refused_before_the_codec_has_worked(photos, tasks, message):
    codec = Rows()

    with pytest.raises(InputError, match=message):
        measure(codec, tasks, photos)

    assert codec.calls <= 1


@pytest.mark.parametrize("needy", [task(lambda _, s: s.label == 0), Classification(torch.relu)])
def test_a_task_that_needs_labels_is_refused_without_them(photos, needy):
    with pytest.raises(InputError, match=r"0\.png: it has no label"):
        measure(JPEG, [needy], photos / "cat")


def test_resume_keeps_what_was_measured_before_a_task_raised(photos, tmp_path, monkeypatch):
    monkeypatch.setattr("muascc.data.batches._MOST_IMAGES_IN_BATCH", 2)
    broken_on = {"coffee/1.png"}

    def brittle(received, sample):
        if sample.name in broken_on and received.std() > 0:
            raise ZeroDivisionError
        return Absolute().score(received, sample)

    with pytest.raises(ZeroDivisionError) as raised:
        measure(Rows(), [task(brittle)], photos, out_dir=tmp_path)
    broken_on.clear()
    codec = Rows()
    table = measure(codec, [task(brittle)], photos, out_dir=tmp_path, resume=True)

    assert "coffee/1.png" in raised.value.__notes__[0]
    assert codec.calls == 1 + 2  # One to tell the codec by, and the two pictures that were left.
    assert table.ladders == measure(Rows(), [task(brittle)], photos).ladders


def test_a_users_task_scores_again_after_a_file_that_it_reads_has_changed(photos, tmp_path, caplog):
    annotation = tmp_path / "score.txt"
    annotated = task(lambda *_: float(annotation.read_text()))

    for score in (0.25, 0.5):
        annotation.write_text(str(score))
        table = measure(JPEG, [annotated], photos, out_dir=tmp_path / "out")

    assert table.ladder("mine")[0].measured.distortion[0] == approx(0.5)
    assert "user-defined code (the task mine) may have changed" in caplog.text
    (earlier,) = tmp_path.glob("out/earlier/*/table.json")
    assert load_table(earlier).ladder("mine")[0].measured.distortion[0] == approx(0.25)


@pytest.mark.parametrize(("resume", "is_kept"), [("auto", True), (False, False)])
def test_built_in_scores_are_kept_unless_resume_is_false(photos, tmp_path, caplog, resume, is_kept):
    first = measure(JPEG, ["mse"], photos, out_dir=tmp_path)
    caplog.set_level("INFO")

    again = measure(JPEG, ["mse"], photos, out_dir=tmp_path, resume=resume)

    assert ("going on from" in caplog.text) == is_kept
    assert again.ladders == first.ladders
    assert not (tmp_path / "earlier").exists()


class Within:
    name, metric = "within", Metric("share within", higher_is_better=True)

    def __init__(self, *tolerances, fails_on=None):
        self.limits, self.last, self.calls = list(tolerances), fails_on, 0

    def score(self, received, sample):
        self.calls += 1
        if sample.name == self.last and received.std() > 0:
            raise ZeroDivisionError
        return np.abs(received.astype(int) - sample.picture).mean() < self.limits[0]


@pytest.mark.parametrize("fails_on", [None, "coffee/0.png"])
def test_another_settings_scores_are_never_taken_for_a_tasks_own(photos, tmp_path, fails_on):
    with suppress(ZeroDivisionError):
        measure(JPEG, [Within(1, fails_on=fails_on)], photos, out_dir=tmp_path)

    again = measure(JPEG, [Within(8)], photos, out_dir=tmp_path, resume=True)
    fresh = measure(JPEG, [Within(8)], photos)

    assert again.ladders == fresh.ladders != measure(JPEG, [Within(1)], photos).ladders


def test_scores_outlast_a_moved_folder_and_a_count_is_no_setting(photos, tmp_path):
    first = measure(Rows(), [Within(9)], photos, out_dir=tmp_path / "out")
    moved = shutil.copytree(photos, tmp_path / "moved")
    codec = Rows()

    measure(codec, [Within(9)], moved, out_dir=tmp_path / "out", resume=True)

    assert codec.calls == 1
    assert list(first.provenance["own_tasks"]["within"]) == ["last", "limits"]


def test_metrics_differ_by_their_scales_and_survive_pickling():
    def millimetres(scale):
        return Metric("error", False, lambda mm: mm / scale, lambda d: scale * d)

    assert millimetres(50) != millimetres(500)
    assert pickle.loads(pickle.dumps(millimetres(50))) == millimetres(50)


def test_an_interval_in_decibels_has_no_invented_end():
    found = Estimate(0.01, 0, 0.04).through(Mse.metric)

    assert (found.low, found.mean, found.high) == approx((20 - 6.0206, 20, 20 + 6.0206))


def test_finished_scores_serve_only_the_same_task_and_pictures(photos, tmp_path):
    def calls(own):
        measure(codec := Rows(), [own], tmp_path / "photos", out_dir=tmp_path / "out", resume=True)
        return codec.calls - 1

    shutil.copytree(photos, tmp_path / "photos")

    assert [calls(Absolute()), calls(Absolute()), calls(Absolute(255.00001))] == [6, 0, 6]
    Image.new("RGB", (64, 48)).save(tmp_path / "photos/cat/1.png")
    assert calls(Absolute()) == 6


@pytest.mark.parametrize(
    "program",
    [
        "from muascc import measure, load_codec; measure(load_codec(), ['mse'], 'cat', [200])",
        "from muascc.cli.send import main; sys.argv[1:] = '--snr-db 4 --codec learned,hevc,webp "
        "cat'.split(); main()",
    ],
)
def test_measuring_and_sending_load_only_what_they_use(photos, tmp_path, program):
    shutil.copytree(photos / "cat", tmp_path / "cat")
    unused = "{'pytorch_lightning', 'compressai', 'hydra', 'timm'} & set(sys.modules)"
    command = [sys.executable, "-c", f"import sys; {program}; print({unused})"]

    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    assert done.stdout.splitlines()[-1] == "set()"
