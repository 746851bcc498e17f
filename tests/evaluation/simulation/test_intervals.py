import numpy as np
from pytest import approx
from scipy import stats

from muascc.evaluation.simulation.image_scores import _change
from muascc.simulation.statistics import distortion_estimate, mean_estimate, share_estimate
from muascc.tasks.metrics import LPIPS, PSNR


def covers(estimate, truth):
    return estimate["low"] <= truth <= estimate["high"]


def test_independent_images_get_students_interval():
    values = np.random.default_rng(0).normal(size=12)

    estimate = mean_estimate(values)

    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (estimate["low"], estimate["high"]) == approx(tuple(expected))


def test_one_image_has_no_interval():
    assert mean_estimate(np.array([0.7])) == {"mean": 0.7}
    assert share_estimate(np.array([1.0])) == {"mean": 1.0}


def test_an_interval_that_reaches_no_distortion_ends_there_unless_the_scale_is_in_decibels():
    distortions = np.array([0.01, 0.03])

    lpips = distortion_estimate(LPIPS, distortions, distortions).through(LPIPS)
    psnr = distortion_estimate(PSNR, distortions, distortions).through(PSNR)

    assert lpips.low == 0
    assert psnr.high - psnr.mean == approx(psnr.mean - psnr.low)


def test_blocks_keep_the_coverage_where_neighbours_share_their_luck():
    rng = np.random.default_rng(0)
    runs = [np.repeat(rng.normal(size=60), 10)[3:] for _ in range(400)]

    assert np.mean([covers(mean_estimate(run, block=40), 0) for run in runs]) > 0.91
    assert np.mean([covers(mean_estimate(run), 0) for run in runs]) < 0.6


def test_a_share_gets_wilsons_interval_even_when_every_image_is_right():
    for right in (0, 150, 396, 400):
        estimate = share_estimate((np.arange(400) < right).astype(float))

        expected = stats.binomtest(right, 400).proportion_ci(method="wilson")
        assert (estimate["low"], estimate["high"]) == approx(tuple(expected), abs=5e-4)


def test_a_ratios_interval_covers_the_true_ratio_95_times_in_100():
    rng = np.random.default_rng(0)
    below = rng.exponential(size=(600, 300))
    above = 0.6 * below + rng.normal(0, 0.2, below.shape)

    covered = [
        covers(_change([a], [b], 1).relative, 0.6 - 1) for a, b in zip(above, below, strict=True)
    ]

    assert np.mean(covered) == approx(0.95, abs=0.03)
