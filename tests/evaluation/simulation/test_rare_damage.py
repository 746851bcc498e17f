"""Intervals hold with the default repeats where a run can expect about one damaged image."""

import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from pytest import approx
from scipy.optimize import brentq

from muascc import Problem, measure, rescore, solve
from muascc.evaluation.send_sweep.experiment import send_pictures
from muascc.evaluation.simulation import SimulationSettings, compare, simulate
from muascc.simulation.error_model import ErrorModel
from muascc.simulation.rare_damage import Exposure, weighted_mean
from muascc.simulation.routes import Scored
from muascc.simulation.send.settings import LinkSettings

IMAGES = 30
RUNS = 10


class Flat:
    """A dark flat picture in 100 bytes, with an error of one or two grey levels."""

    def compress(self, picture):
        return bytes([picture[0, 0, 0]]) * 100

    def decompress(self, data):
        return np.full((16, 16, 3), data[0] + 1 + data[0] % 2, np.uint8)


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flat")
    for grey in range(IMAGES):
        Image.new("RGB", (16, 16), (grey,) * 3).save(folder / f"{grey}.png")
    return folder


@pytest.fixture(scope="module")
def table(pictures):
    return measure([Flat()], ["mse"], pictures, progress=False)


def marginal(table, **keys):
    """A problem and its plan, which loses one packet in 250."""
    problem = Problem(table, ["mse"], [[1]], [1], 100, 1000, 256, curves="measured", **keys)
    plan = solve(replace(problem, channels=[[0.15]]), "global")

    def at(gain):
        weaker = replace(problem, channels=[[gain]])
        return weaker, rescore(plan, weaker, "measured")

    return at(brentq(lambda gain: at(gain)[1].packet_error_rates[0] - 0.004, 0.05, 2))


@pytest.mark.parametrize(
    ("mode", "link", "channel_error"),
    [("packets", "nr", 0), ("symbols", "nr", 0), ("bits", "ideal", 0), ("packets", "nr", 0.01)],
)
def test_a_simulations_interval_holds_the_true_distortion(table, mode, link, channel_error):
    problem, plan = marginal(table, link=link, channel_error=channel_error)
    settings = SimulationSettings(mode=mode, codec=[Flat()])
    truth = simulate(problem, plan, replace(settings, repeats=100, seed=RUNS)).distortion.mean

    runs = [simulate(problem, plan, replace(settings, seed=seed)) for seed in range(RUNS)]

    lucky = [run for run in runs if not run.users[0].damaged_share]
    assert len(lucky) >= 3
    for run in lucky:
        assert run.distortion.mean < truth / 10
        # The truth is itself a mean over a few dozen losses.
        assert run.distortion.high == approx(truth, rel=0.5)
        assert run.users[0].pooled_psnr_db.low < run.users[0].pooled_psnr_db.mean - 10


def test_the_interval_covers_the_plans_exact_distortion(table):
    problem, plan = marginal(table, link="nr")

    for seed in range(RUNS):
        settings = SimulationSettings(codec=[Flat()], seed=seed)
        distortion = simulate(problem, plan, settings).distortion
        assert distortion.low <= plan.distortion <= distortion.high


def test_a_comparison_allows_for_the_losses_that_it_did_not_see(table, tmp_path):
    problem, plan = marginal(table, link="nr")
    clean = replace(problem, channels=[[10]])
    simulate(clean, plan, SimulationSettings(codec=[Flat()]), tmp_path / "clean")
    for seed in range(RUNS):
        settings = SimulationSettings(codec=[Flat()], seed=seed)
        if not simulate(problem, plan, settings, tmp_path / "lucky").users[0].damaged_share:
            break

    change = compare(tmp_path / "lucky", tmp_path / "clean").distortion.difference

    assert change.mean == 0
    assert change.high > plan.distortion - rescore(plan, clean, "measured").distortion
    assert json.loads((tmp_path / "lucky/simulation.json").read_text())["expected"]


class IntactBytes:
    """A route whose score is the number of bytes before the first error."""

    def signal(self, image):
        return bytes(40)

    def receive(self, image, arrival):
        return Scored((arrival.intact if arrival.damaged else 40,), None, None)


@pytest.mark.parametrize("rates", [[0.2], [0.0002], [0, 0, 0, 0.6]])
def test_the_stratified_score_is_unbiased(rates):
    rates = np.array(rates)
    rng = np.random.default_rng(0)
    # Packet k's 10 bytes are intact if it and all before it arrive.
    true_loss = 40 - 10 * sum(np.mean((1 - rates) ** k) for k in range(1, 5))

    errors = ErrorModel(80, lambda sinrs: rates, offset=0)
    exposures = (Exposure(IntactBytes(), 0, errors, rates, rng) for _ in range(2000))
    scores = [weighted_mean(exposure.expected_scores([]), 0) for exposure in exposures]

    assert 40 - np.mean(scores) == approx(true_loss, rel=0.1)


def test_a_sends_interval_allows_for_the_fades_that_it_did_not_meet(pictures):
    few = sorted(pictures.iterdir())[:6]
    settings = LinkSettings(snr_db=[20], bandwidth_ratio=1, channel="rayleigh")
    (truth,) = send_pictures(few, [Flat()], replace(settings, repeats=60))

    rows = [send_pictures(few, [Flat()], replace(settings, seed=seed))[0] for seed in range(12)]

    lucky = [row for row in rows if not row.lost]
    assert lucky and truth.lost > 20
    for row in lucky:
        assert row["psnr_db_low"] < truth.psnr_db < row.psnr_db
        assert row["pooled_psnr_db_low"] < row["pooled_psnr_db"] - 15
