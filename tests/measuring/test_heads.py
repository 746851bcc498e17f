"""Heads that `measure` fits, on a small backbone with random weights and on made-up shapes."""

import shutil

import numpy as np
import pytest
import torch
from huggingface_hub import try_to_load_from_cache
from PIL import Image
from pytest import approx

from muascc import InputError, Problem, load_table, measure, solve
from muascc.data import MaskDataModule
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.models import dinov2, hevc_ladder, pillow_ladder
from muascc.models.classifier import Classifier
from muascc.reporting.figures.ladders import rate_charts
from muascc.tasks import Sample, Segmentation

COLOURS = {"red": (220, 30, 30), "green": (30, 200, 60), "blue": (40, 60, 230)}
TASKS = ["semantic", "picture_class", "segmentation"]


@pytest.fixture(scope="module")
def shapes(tmp_path_factory):
    """Squares of three colours on noise, with their masks."""
    folder, rng = tmp_path_factory.mktemp("shapes"), np.random.default_rng(0)
    for number in range(90):
        name, (top, left) = list(COLOURS)[number % 3], rng.integers(0, 24, 2)
        picture, mask = rng.integers(100, 140, (64, 64, 3), np.uint8), np.zeros((64, 64), np.uint8)
        picture[top : top + 40, left : left + 40] = COLOURS[name]
        mask[top : top + 40, left : left + 40] = 255
        for kind, pixels in (("images", picture), ("masks", mask)):
            (folder / kind / name).mkdir(parents=True, exist_ok=True)
            Image.fromarray(pixels).save(folder / kind / name / f"{number}.png")
    return folder


@pytest.fixture(scope="module")
def backbone():
    torch.manual_seed(0)
    return Classifier("test_resnet", 0, zoom=2)


@pytest.fixture(scope="module")
def measured(shapes, backbone, tmp_path_factory):
    keys = {"backbone": backbone, "feature_budgets": [16, 64], "progress": False}
    folder = tmp_path_factory.mktemp("measured")
    return measure(
        hevc_ladder([48, 42, 36]), TASKS, shapes, between=1, out_dir=folder, **keys
    ), keys


def test_heads_learn_without_seeing_the_pictures_that_they_are_measured_on(measured):
    table, _ = measured

    assert [rung.codec.kind for rung in table.ladder("semantic")] == ["features"] * 2
    assert table.provenance["data"]["images"] == {"train": 39, "val": 6, "fit": 23, "held_out": 22}
    for task in TASKS:
        best = table.ladder(task)[-1]
        assert best.clean_distortion < 0.3 and best.measured(-0.3) > 0.5
    assert load_table(table.path) == table


@pytest.mark.parametrize("task", TASKS)
def test_a_clean_link_gives_the_measured_scores(measured, task, tmp_path):
    table, _ = measured
    problem = Problem(table, [task], [[30]], [1], 1, 7000, 256, curves="measured", link="nr")
    plan = solve(problem, lambda _: ([[1]], [1]))

    found = simulate(problem, plan, SimulationSettings(split="fit", pictures=1), tmp_path)
    assert found.distortion.mean == approx(table.ladder(task)[plan.rungs[0]].raw.clean, abs=1e-4)
    assert any("mask" in each.file for each in found.pictures) == (task == "segmentation")


def test_a_second_call_fits_and_scores_nothing_again(measured, shapes, monkeypatch):
    table, keys = measured
    monkeypatch.delattr("muascc.measuring.heads.Heads._batches")
    monkeypatch.delattr("muascc.measuring.driver.score_signals")

    again = measure(
        hevc_ladder([48, 42, 36]), TASKS, shapes, between=1, out_dir=table.path.parent, **keys
    )
    assert again == table


def test_the_figure_draws_the_fit_and_the_raw_points(measured):
    table, _ = measured
    (axes,) = next(rate_charts(table, {})).figure.axes

    assert list(axes.lines[0].get_ydata()) == [r.clean_distortion for r in table.ladder("semantic")]
    assert list(axes.lines[1].get_ydata()) == [
        r.raw.distortion[0] for r in table.ladder("semantic")
    ]


def test_missing_labels_or_masks_are_named_before_any_fitting(
    shapes, backbone, tmp_path, monkeypatch
):
    monkeypatch.delattr("muascc.measuring.heads.Heads._batches")
    jpeg = pillow_ladder("jpeg", [50])

    with pytest.raises(InputError, match="it has no mask"):
        measure(jpeg, ["segmentation"], shapes / "images", backbone=backbone)
    with pytest.raises(InputError, match="one folder for each class"):
        measure(jpeg, ["picture_class"], shapes / "images/red", backbone=backbone)
    with pytest.raises(InputError, match="it is no folder"):
        measure(jpeg, ["semantic"], shapes, backbone=tmp_path / "absent")


def test_a_data_set_takes_the_masks_that_are_stated_for_measuring(shapes):
    data = MaskDataModule(root=str(shapes), image_size=64, max_fit=2)
    everything = Segmentation(lambda images: images[:, 0] > -1)
    inverted = {"classes": [0], "background": 255}

    table = measure(pillow_ladder("jpeg", [50]), [everything], data, masks=inverted, progress=False)

    assert table.provenance["masks"] == inverted
    assert table.ladder("segmentation")[0].clean_distortion == approx(40**2 / 64**2)


def test_unlabelled_pixels_and_the_background_do_not_count():
    truth, found = np.array([[1, 1, 0, -1, 2, 2]]), torch.tensor([[[1, 0, 1, 1, 2, 2]]])
    picture = np.zeros((1, 6, 3), np.uint8)

    assert Segmentation(lambda _: found).score(picture, Sample(picture, mask=truth)) == approx(
        (1 / 3 + 1) / 2
    )


def test_with_no_copy_of_dinov2_one_line_says_how_to_get_it(monkeypatch, tmp_path):
    def offline(*_):
        raise ConnectionError

    monkeypatch.setattr(dinov2, "try_to_load_from_cache", lambda *_: None)
    monkeypatch.setattr(dinov2, "hf_hub_download", offline)
    for name in (dinov2.NAME, str(tmp_path)):
        with pytest.raises(InputError, match=f"^[^\n]*hf download {dinov2.NAME}[^\n]*$"):
            Classifier(name, 0, pretrained=True)


def test_dinov2_from_a_folder_is_the_hubs(dinov2_weights, tmp_path):
    shutil.copy(try_to_load_from_cache(dinov2.NAME, "model.safetensors"), tmp_path)
    own, images = Classifier(str(tmp_path), 0, pretrained=True).eval(), torch.rand(1, 3, 64, 80)

    assert own.arguments["name"] == dinov2.NAME
    assert torch.equal(own.features(images), dinov2_weights.features(images))
    assert own.maps(images).shape == (1, 384, 16, 16)
