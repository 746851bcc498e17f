import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from muascc.errors import InputError
from muascc.evaluation.simulation import SimulationSettings, compare, simulate
from muascc.evaluation.simulation.image_scores import ImageScores

RNG = np.random.default_rng(0)
QUALITY, RIGHT = RNG.uniform(0.7, 0.9, 50), (RNG.random(50) < 0.6).astype(float)


def store(folder, quality=QUALITY, weights=(0.8, 0.2), prefix="bird"):
    names = [f"{prefix}-{number}" for number in range(50)]
    users = [{"ms_ssim": quality}, {"accuracy": RIGHT}]
    ImageScores(
        [names] * 2, list(weights), users, [1 - quality, 1 - RIGHT], [[], ["a"] * 50], 1
    ).save(folder)
    return folder


def test_differences_are_those_of_a_paired_t_test(tmp_path):
    better = QUALITY + np.random.default_rng(1).normal(0.01, 0.002, 50)

    changes = compare(store(tmp_path / "a", better), store(tmp_path / "b"))

    difference = changes["users"][0]["ms_ssim"]["difference"]
    expected = stats.ttest_rel(better, QUALITY).confidence_interval()
    assert (difference["low"], difference["high"]) == approx(tuple(expected))
    ours, theirs = (0.8 * (1 - q.mean()) + 0.2 * (1 - RIGHT.mean()) for q in (better, QUALITY))
    assert changes["distortion"]["relative"]["mean"] == approx(ours / theirs - 1)


def test_distortions_of_different_weights_are_not_compared(tmp_path):
    changes = compare(store(tmp_path / "a", weights=(0.5, 0.5)), store(tmp_path / "b"))

    assert list(changes) == ["users"]


def test_other_images_and_unsimulated_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match="different images"):
        compare(store(tmp_path / "a", prefix="cat"), store(tmp_path / "b"))
    with pytest.raises(InputError, match="simulated point"):
        compare(tmp_path / "a", tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 99}, "upgrade"), ({"user_names": [["one"]] * 2}, "damaged")],
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, change, message):
    path = store(tmp_path) / "simulation.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))

    with pytest.raises(InputError, match=message):
        compare(tmp_path, tmp_path)


def test_overlapping_crops_count_as_one_image_in_a_simulation_and_a_comparison(planned, tmp_path):
    settings = SimulationSettings(mode="bits", repeats=1)
    result = simulate(*planned(1e-9, tasks=["data"]), settings, tmp_path / "clean")
    simulate(*planned(40, tasks=["data"]), settings, tmp_path / "noisy")

    def by_region(name):
        scores = ImageScores.load(tmp_path / name)
        regions = [image.rpartition("-")[0] for image in scores.names[0]]
        return pd.Series(scores.users[0]["ms_ssim"]).groupby(regions).mean()

    clean = by_region("clean")
    assert len(clean) == result.images / 2
    assert result.users[0]["ms_ssim"].standard_error == approx(stats.sem(clean), rel=1e-3)
    change = compare(tmp_path / "noisy", tmp_path / "clean").users[0]["ms_ssim"].difference
    assert change.standard_error == approx(stats.sem(by_region("noisy") - clean), rel=1e-3)
