"""Stratified fading has the model's distribution, and its intervals hold."""

import numpy as np
import pytest
import torch
from pytest import approx
from scipy.special import exp1
from scipy.stats import kstest

from muascc.phy import TDL, Rayleigh
from muascc.simulation.seeds import Seeds
from muascc.simulation.send.fading import ImageFading
from muascc.simulation.send.settings import LinkSettings
from muascc.simulation.send.stratified import stratified_estimate, stratified_gains


def powers_of(images, repeats, seed):
    """|h|² by stratum, and the image in each."""
    draws = stratified_gains(Rayleigh(0), 1, images, repeats, np.random.default_rng(seed))
    return draws.gains.abs().square().numpy()[:, 0], np.argsort(draws.strata.ravel()) // repeats


def test_the_gains_cover_the_distribution_evenly_and_so_do_an_images_own():
    draws = stratified_gains(Rayleigh(0), 1, 20, 25, np.random.default_rng(0))
    powers = draws.gains.abs().square().numpy()[:, 0]

    # Of 500 independent draws, the distance would be about 0.04.
    assert kstest(powers, "expon").statistic < 0.01
    assert sorted(draws.strata.ravel()) == list(range(500))
    assert (np.sort(draws.strata // 20, axis=1) == np.arange(25)).all()


def test_any_one_transmission_meets_a_rayleigh_channel():
    firsts = []
    for seed in range(400):
        draws = stratified_gains(Rayleigh(0), 1, 2, 3, np.random.default_rng(seed))
        firsts.append(draws.gains[draws.strata[0, 0]].abs().square().item())

    assert kstest(firsts, "expon").pvalue > 0.01


def test_sends_of_different_sizes_do_not_share_the_luck_of_their_deepest_fade():
    places = []
    for repeats in range(10, 70):
        fading = ImageFading(LinkSettings(channel="rayleigh", repeats=repeats), Seeds(0, 0))
        weakest = min(range(repeats), key=fading.stratum)
        places.append(repeats * fading.gains(1, weakest).true.abs().square().item())

    assert np.mean(places) == approx(0.5, abs=0.12)


def test_a_tdl_keeps_its_mean_capacity_and_varies_much_less():
    def capacities(gains):
        return (1 + 3 * gains.abs().square()).log2().mean(dim=1).numpy()

    channel = TDL(0, "A", subcarriers=32)
    plain = capacities(channel.draw_gains(50_000, 32, generator=torch.Generator().manual_seed(0)))
    runs = [stratified_gains(channel, 32, 10, 10, np.random.default_rng(n)) for n in range(20)]
    means = [capacities(run.gains).mean() for run in runs]

    assert np.mean(means) == approx(plain.mean(), rel=0.01)
    assert np.std(means) < plain.std() / np.sqrt(100) / 4


@pytest.mark.parametrize(("images", "repeats"), [(24, 1), (24, 10), (3, 100)])
@pytest.mark.parametrize("outage", [0.002, 0.03, 0.3])
def test_the_interval_holds_where_images_are_lost_below_a_gain(images, repeats, outage):
    levels = np.linspace(0.02, 0.1, images)
    truth = outage * 0.8 + (1 - outage) * levels.mean()

    hits = 0
    for seed in range(100):
        powers, sent = powers_of(images, repeats, seed)
        values = np.where(powers < -np.log1p(-outage), 0.8, levels[sent])
        estimate = stratified_estimate(values, sent, lost=0.8)
        hits += estimate.low <= truth <= estimate.high

    assert hits >= 92


def test_the_interval_of_a_smooth_score_holds_and_leaves_out_how_the_images_differ():
    levels = np.linspace(0, 20, 24)
    truth = levels.mean() + np.exp(0.1) * exp1(0.1)

    estimates = []
    for seed in range(200):
        powers, sent = powers_of(24, 10, seed)
        values = levels[sent] + np.log1p(10 * powers)
        estimates.append(stratified_estimate(values, sent, lost=levels[sent[0]]))

    assert np.mean([estimate.low <= truth <= estimate.high for estimate in estimates]) >= 0.92
    spread = np.std([estimate.mean for estimate in estimates])
    assert np.mean([estimate.standard_error for estimate in estimates]) < 1.5 * spread


@pytest.mark.parametrize("repeats", [2, 4])
def test_the_error_is_not_too_small_where_each_image_is_sent_only_a_few_times(repeats):
    rng = np.random.default_rng(0)

    errors = []
    for _ in range(100):
        sent = np.concatenate([rng.permutation(50) for _ in range(repeats)])
        values = sent + rng.normal(size=len(sent))
        errors.append(stratified_estimate(values, sent, lost=values[0]).standard_error)

    assert 0.98 < np.mean(errors) * np.sqrt(50 * repeats) < 1.2
