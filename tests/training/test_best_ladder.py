"""The variable-rate ladder and its features, as `experiment=best_quick` trains them."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pytest import approx

from muascc import load_codec, load_table
from muascc.codecs.digital import Features
from muascc.data.pictures import to_picture, to_tensor
from muascc.models import ms_ssim
from muascc.models.features import FeatureCodec
from muascc.models.weights import load_network


def test_a_rung_is_a_budget_and_its_figure_is_that_of_real_streams(trained_best, photographs):
    codec, (images, _) = load_codec(trained_best), photographs
    rungs = load_table(trained_best).ladders["data"]

    streams = [codec.compress(to_picture(image), 600) for image in images]

    assert [rung.source_bits for rung in rungs] == [304, 600, 1200]
    back = torch.stack([to_tensor(codec.decompress(stream)) for stream in streams])
    assert rungs[1].clean_distortion == approx(1 - ms_ssim(back, images).mean().item(), abs=1e-4)


def test_a_receiver_that_stops_is_level_on_a_clean_link_and_ahead_after_an_error(trained_best):
    stops, reads = (
        load_table(trained_best / name).ladders["data"][-1].details["flips"]["distortion"]
        for name in ("pictures.json", "read-on.json")
    )

    assert stops[0] == reads[0] and stops[0] < stops[1] < reads[1]


@pytest.mark.parametrize("number", [0, 2])
def test_features_keep_to_their_budget_and_give_the_tables_accuracy(
    trained_best, photographs, number
):
    rung, (images, labels) = load_table(trained_best).ladders["semantic"][number], photographs
    codec = load_network(FeatureCodec, trained_best / "features.safetensors").eval()

    streams = Features(codec, number).encode(images)

    assert max(map(len, streams)) <= rung.source_bits / 8
    wrong = codec.classify(codec.read(streams, number), number).argmax(dim=1) != labels
    assert rung.clean_distortion == approx(wrong.float().mean().item(), abs=0.02)
    assert rung.clean_distortion < 0.7  # Guessing among eight classes gives 0.875.


def test_features_are_probed_on_their_own_number_of_images(trained_best, tiny_best, tmp_path):
    folder = shutil.copytree(trained_best, tmp_path / "run")
    train = [sys.executable, Path(__file__).parents[2] / "train.py", *tiny_best, "logger=none"]
    own = "features.probe_images=5", "features.probe_trials=3"

    subprocess.run([*train, *own, f"out_dir={folder}"], check=True)

    before, after = load_table(trained_best).ladders, load_table(folder).ladders
    assert {rung.details["images"] for rung in after["semantic"]} == {5}
    thirds = 3 * np.array(after["semantic"][-1].details["flips"]["distortion"][1:-1])
    assert thirds == approx(thirds.round())
    assert after["data"][0].details["images"] == before["data"][0].details["images"] > 5
    assert after["semantic"][0].details["weights"] == before["semantic"][0].details["weights"]


@pytest.mark.parametrize(("steps", "same"), [(0, True), (2, False)])
def test_training_goes_on_from_the_shipped_weights(tiny_best, tmp_path, steps, same):
    on = [
        "variable_rate=shipped",
        "variable_rate.main.steps=0",
        f"variable_rate.polish.steps={steps}",
    ]
    train = [sys.executable, Path(__file__).parents[2] / "train.py", *tiny_best, *on]

    subprocess.run([*train, "stage=codec", "logger=none", f"out_dir={tmp_path}"], check=True)

    picture = to_picture(torch.linspace(0, 1, 32).expand(3, 32, 32))
    tuned, shipped = load_codec(tmp_path), load_codec()
    assert (tuned.weights == shipped.weights) == same
    assert abs(tuned.decompress(tuned.compress(picture, 1000)).astype(int) - picture).mean() < 3


def test_the_codecs_curves_show_its_real_bits(trained_best):
    (file,) = trained_best.glob("stages/variable-rate-polish-*/curves.csv")

    last_row = pd.read_csv(file).iloc[-1]

    assert last_row.step == 60
    assert 0.1 < last_row.val_bits / 32**2 < 4 and last_row.val_psnr_db > 15
