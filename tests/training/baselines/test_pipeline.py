import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hydra import compose, initialize_config_module
from hydra.utils import instantiate
from pytest import approx
from scipy.stats import sem

from muascc import Problem, load_table, solve
from muascc.cli.train.config import read_recipe
from muascc.cli.train.job import run_job
from muascc.codecs.transceiver import MeanImage
from muascc.data.pictures import to_picture, to_tensor
from muascc.distortion import load_analog_table
from muascc.errors import InputError
from muascc.models.baselines import hevc_codec
from muascc.models.baselines.djscc import Djscc
from muascc.models.baselines.hevc import X265
from muascc.models.baselines.hevc_codec import BudgetCoder, HevcCodec
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable, ms_ssim
from muascc.models.weights import load_network
from muascc.phy import AWGN

SMALL = [
    "logger=none",
    "baseline.bandwidth_ratios=[0.05,0.2]",
    "baseline.main_ratio=0.19",
    "baseline.subset=16",
    "baseline.tuning.steps=4",
    "baseline.hevc.qualities=[25,45]",
    "baseline.djscc={channels:16,stride:4,steps:80,ms_ssim_steps:20,model_steps:2,main_steps:2}",
    "baseline.djscc.main_snrs_db=[0]",
    "baseline.djscc.test_snrs_db=[-10]",
]
TABLES = ("hevc.json", "hevc-strong.json", "djscc.json")


def configured(*overrides):
    with initialize_config_module("muascc.conf", version_base="1.3"):
        return compose("train", list(overrides))


@pytest.fixture(scope="module")
def train(tiny):
    def run(folder, *overrides):
        config = configured(*tiny, *SMALL, f"out_dir={folder}", *overrides)
        run_job(config, read_recipe(config))

    return run


@pytest.fixture(scope="module")
def measured(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("baselines")
    train(folder, "stage=baselines")
    return folder


@pytest.fixture
def copy(measured, tmp_path):
    return shutil.copytree(measured, tmp_path / "copy")


@pytest.fixture(scope="module")
def stored(measured):
    return lambda kind, named: load_network(kind, measured / named["file"], named["sha256"])


def test_budgets_are_what_the_fixed_code_rates_carry(measured):
    table = load_table(measured / "hevc.json")
    uses = 0.2 * 3 * 32 * 32
    problem = Problem(
        table, ["data", "semantic"], np.eye(2), [0.8, 0.2], 100, [uses] * 2, 256, curves="measured"
    )

    plan = solve(problem, "zf_wf", code_rates=[1.8, 1.3])

    assert [rung.source_bits for rung in table.ladders["data"]] == [199, 276, 798, 1105]
    assert list(plan.source_bits) == [1105, 798]


def test_a_budget_rung_is_what_coding_the_images_gives(measured, stored, photographs, tiny_data):
    images, labels = photographs
    table = load_table(measured / "hevc.json")
    data, semantic = table.ladders["data"][2], table.ladders["semantic"][2]
    mean = stored(MeanImage, table.provenance["mean_image"]).pixels
    coded = [BudgetCoder(to_picture(image)).within(data.source_bits) for image in images]
    pictures = torch.stack([to_tensor(HevcCodec().decompress(s)) if s else mean for s in coded])
    clean = stored(Classifier, table.provenance["classifier"]["weights"])
    distortions = (1 - ms_ssim(pictures, images)).numpy()
    lost = 1 - ms_ssim(mean.expand_as(images), images)

    assert data.raw.distortion[0] == approx(distortions.mean().item(), abs=1e-5)
    regions = [sample.group for sample in tiny_data.dataset("fit").samples]
    by_region = pd.Series(distortions).groupby(regions).mean()
    assert data.raw.standard_error[0] == approx(sem(by_region), rel=1e-3)
    assert data.measured.distortion[-1] == approx(lost.mean().item(), abs=1e-5)
    assert semantic.raw.distortion[0] == approx(
        (clean(pictures).argmax(dim=1) != labels).float().mean().item()
    )


def test_an_image_that_cannot_fit_is_lost_even_on_a_clean_link(measured):
    rung = load_table(measured / "hevc.json").ladders["data"][0]

    assert rung.details["unsent_share"] == 1
    assert rung.measured.distortion[0] > 0.3


def test_a_fixed_quality_is_charged_its_mean_length(measured, photographs):
    rungs = load_table(measured / "hevc-strong.json").ladders["data"]
    whole = [r for r in rungs if "crf" in r.details and r.details["images"] == len(photographs[0])]

    assert whole
    for rung in whole:
        x265 = X265(rung.details["crf"], adaptive=True)
        lengths = [8 * len(x265.encode(to_picture(image))) for image in photographs[0]]
        assert rung.source_bits == approx(np.mean(lengths))


@pytest.mark.parametrize("task", ["data", "semantic"])
def test_the_strongest_hevc_is_never_worse_than_the_papers(measured, task):
    strong = load_table(measured / "hevc-strong.json").ladders[task]

    for rung in load_table(measured / "hevc.json").ladders[task]:
        fitting = [r.measured.distortion[0] for r in strong if r.source_bits <= rung.source_bits]
        if rung.details["unsent_share"] < 1:
            assert min(fitting) <= rung.measured.distortion[0]


def test_djscc_curves_predict_fresh_noise_through_the_stored_weights(measured, stored, photographs):
    images = photographs[0]
    table = load_analog_table(measured / "djscc.json")
    torch.manual_seed(1)

    assert {(m.loss, m.bandwidth_ratio, m.train_snr_db) for m in table.models} == {
        (loss, *point) for loss in ("mse", "ms_ssim") for point in [(0.05, 10), (0.2, 10), (0.2, 0)]
    }
    for strongest in (False, True):
        predicted = []
        for snr_db in (0.0, 10.0):
            model, _ = table.choose("data", 0.2, snr_db, strongest)
            network = stored(Djscc, model.details["weights"]["djscc"])
            heard = AWGN(snr_db)(network.encode(images)).symbols
            received = displayable(network.decode(heard, images.shape[-2:]))
            sent = 1 - ms_ssim(received, images).mean().item()
            predicted.append(table.distortion("data", 0.2, snr_db, strongest))
            assert predicted[-1] == approx(sent, abs=0.025)
        assert table.silent["data"] > predicted[1]
        assert predicted[0] > predicted[1] + 0.05


def test_running_again_repeats_nothing(train, measured, copy):
    files = [*copy.glob("stages/*/done.json"), *copy.glob("scores/*")]
    finished = {path: path.stat().st_mtime_ns for path in files}

    train(copy, "stage=baselines")

    files = [*copy.glob("stages/*/done.json"), *copy.glob("scores/*")]
    assert {path: path.stat().st_mtime_ns for path in files} == finished
    for name in TABLES:
        assert (copy / name).read_bytes() == (measured / name).read_bytes()


def test_raw_rungs_writes_the_points_that_a_smoothed_table_keeps_as_raw(train, measured, copy):
    train(copy, "stage=hevc", "raw_rungs=true")

    for task, rungs in load_table(copy / "hevc.json").ladders.items():
        smooth_rungs = load_table(measured / "hevc.json").ladder(task)
        assert [rung.measured for rung in rungs] == [rung.raw for rung in smooth_rungs]
        assert all(rung.raw is None for rung in rungs)


def test_an_interrupted_measurement_goes_on_where_it_stopped(train, measured, copy, monkeypatch):
    shutil.rmtree(copy / "scores")
    coded = []

    def counting(image):
        coded.append(image)
        if len(coded) == 17:
            raise KeyboardInterrupt
        return BudgetCoder(image)

    monkeypatch.setattr(hevc_codec, "BudgetCoder", counting)
    with pytest.raises(KeyboardInterrupt):
        train(copy, "stage=hevc")
    before = len(coded)
    train(copy, "stage=hevc")

    assert len(coded) - before == 48 - 16
    assert (copy / "hevc.json").read_bytes() == (measured / "hevc.json").read_bytes()


def test_the_same_seed_trains_the_same_baselines(train, measured, copy):
    for pattern in ("djscc-ms_ssim-0.2-0dB-*", "*-classifier-*"):
        for folder in copy.glob(f"stages/{pattern}"):
            shutil.rmtree(folder)
    shutil.rmtree(copy / "scores")

    train(copy, "stage=baselines")

    for name in TABLES:
        assert (copy / name).read_bytes() == (measured / name).read_bytes()


def test_other_training_settings_are_refused_by_name(train, copy):
    with pytest.raises(InputError, match=r"baseline\.djscc\.steps was 80 and is now 81"):
        train(copy, "stage=djscc", "baseline.djscc.steps=81")


def test_a_damaged_table_is_named_and_left(train, copy):
    (copy / "hevc-strong.json").write_text("{")

    with pytest.raises(InputError, match=r"hevc-strong\.json"):
        train(copy, "stage=hevc")

    assert (copy / "hevc-strong.json").read_text() == "{"


@pytest.mark.parametrize(
    "override",
    [
        "baseline.bandwidth_ratios=[0.00001]",
        "baseline.bandwidth_ratios=0.1",
        "baseline.subset=0",
        "baseline.tuning.steps=0",
        "baseline.hevc.qualities=[52]",
        "baseline.djscc.snrs_db=[]",
        "baseline.djscc.stride=3",
    ],
)
def test_an_impossible_setting_is_named(train, tmp_path, override):
    with pytest.raises(Exception, match=override.split("=")[0]):
        train(tmp_path, "stage=baselines", override)

    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("experiment", ["quick", "cpu", "cifar10", "paper"])
def test_every_preset_covers_the_papers_operating_point(experiment):
    settings = instantiate(configured(f"experiment={experiment}").baseline, _convert_="all")

    assert replace(settings, main_ratio=0.0356).main == 0.0356
    assert list(settings.hevc.code_rates) == [1.3, 1.8]
    assert settings.djscc.snrs_db[0] == 10
