"""Real pictures as real symbols, beside what the plan predicts."""

import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from pytest import approx
from scipy.optimize import brentq
from skimage import data

from muascc import InputError, Problem, load_table, rescore, solve
from muascc.allocation.scoring import make_plan
from muascc.coding import IdealLink
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.radio.channels import paper_channel


@pytest.fixture(scope="module")
def problem(trained_best):
    posed = ["data", "semantic"], paper_channel()[0], [0.8, 0.2], 3, [512, 128], 128
    return Problem(load_table(trained_best), *posed, curves="measured", link="nr")


def sent(problem, plan, mode="symbols", **settings):
    return simulate(problem, plan, SimulationSettings(mode=mode, split="fit", **settings))


def losing(problem, share):
    """The optimum's rungs and modes, with so much noise that the data user loses this share."""
    plan = solve(problem, "global")

    def at(gain):
        quiet = replace(problem, channels=gain * problem.channels)
        return quiet, rescore(plan, quiet, "measured")

    return at(brentq(lambda gain: at(gain)[1].packet_error_rates[0] - share, 0.01, 100))


def test_a_plan_holds_and_every_picture_fits_its_channel_uses(problem):
    plan = solve(problem, "global")

    result = sent(problem, plan, repeats=4)

    assert result.distortion.mean == approx(plan.distortion, abs=0.01)
    for user, uses in zip(result.users, problem.channel_uses, strict=True):
        assert 0.8 * uses < user.channel_uses <= user.most_channel_uses <= uses


@pytest.mark.parametrize("mode", ["symbols", "packets"])
def test_packets_are_lost_as_often_as_their_curves_say(problem, mode):
    problem, plan = losing(problem, 0.08)

    result = sent(problem, plan, mode, repeats=8)

    for user, rate in zip(result.users, plan.packet_error_rates, strict=True):
        spread = 4 * math.sqrt(rate / user.packets)
        assert user.packet_error_rate.mean == approx(rate, rel=0.25, abs=spread + 1e-3)
    error = math.hypot(result.distortion.standard_error, result.distortion.prediction_error)
    assert result.distortion.mean == approx(plan.distortion, abs=3 * error) and error < 0.03


def test_a_plan_for_the_ideal_code_loses_most_of_its_packets_on_the_real_one(problem):
    ideal, plan = losing(replace(problem, link="ideal", blocklength=512, channel_uses=512), 1e-3)

    real, assumed = (sent(ideal, plan, mode).users[0] for mode in ("symbols", "packets"))

    assert real.packet_error_rate.mean > 0.5 and assumed.damaged_share < 0.1


def test_symbols_are_not_sent_over_a_plan_that_named_no_link(problem):
    unnamed = replace(problem, link=None)

    with pytest.raises(InputError, match='plan it with link="nr"'):
        sent(unnamed, solve(unnamed, "global"))


def test_another_users_symbols_interfere(problem):
    alone = replace(
        problem, channels=np.eye(2), power=200, tasks=["data", "data"], channel_uses=512
    )
    plan = make_plan(alone, np.eye(2), [100, 100], None, "by hand")
    crossed = replace(alone, channels=[[1, 0], [0.9, 1]])

    first, second = sent(crossed, rescore(plan, crossed, "measured"), images=16).users

    assert first.damaged_share == 1 and second.damaged_share == 0


@pytest.mark.parametrize(("link", "mode"), [("ideal", "bits"), ("nr", "symbols")])
def test_only_a_plan_made_for_the_channels_error_holds_under_it(problem, link, mode):
    known, trusting = losing(replace(problem, link=link), 1e-3)
    unsure = replace(known, channel_error=0.1)
    plans = solve(unsure, "global"), rescore(trusting, unsure, "measured")

    good, bad = (sent(unsure, plan, mode, repeats=6).distortion.mean for plan in plans)

    assert [good, bad] == approx([plan.distortion for plan in plans], rel=0.2)
    assert bad > good + 0.03


def test_a_code_known_only_by_its_curves_cannot_send_symbols(problem):
    class Mine:
        modes = IdealLink().modes

    mine = replace(problem, link=Mine())
    plan = solve(mine, "global")

    assert sent(mine, plan, "packets").distortion.mean == approx(plan.distortion, abs=0.02)
    with pytest.raises(InputError, match="simulation=packets"):
        sent(mine, plan)


def test_the_shipped_table_sends_the_built_in_photographs_with_no_training(tmp_path):
    problem = Problem(load_table("cub50_best"), ["data"], [[2]], [1], 1, 7000, 256, link="nr")

    result = simulate(
        problem, solve(problem, "global"), SimulationSettings(mode="symbols"), tmp_path
    )

    assert result.users[0].ms_ssim.mean > 0.9 and result.users[0].most_channel_uses <= 7000
    assert any("built-in photographs" in note for note in result.notes)


@pytest.mark.parametrize(("seed", "images"), [(0, 1), (1, 1), (2, 2), (3, 2)])
def test_packets_are_lost_as_planned_on_random_channels_with_twin_users(problem, seed, images):
    """Both get the same picture in the same rung and mode, on nearly the same channel."""
    rng = np.random.default_rng(seed)
    shared, own = rng.normal(size=(2, 2, 2)) @ [1, 1j]
    channels = shared[:, None] + 0.1 * np.diag(own)
    twins = replace(problem, tasks=["data"] * 2, channels=channels, channel_uses=1400, power=1)
    beams = channels / np.linalg.norm(channels, axis=0)
    plan = make_plan(
        replace(twins, channels=0.9 * np.eye(2)), np.eye(2), [0.5] * 2, [0, 0], "by hand"
    )
    plan = replace(plan, beams=beams)

    def at(gain):
        quiet = replace(twins, channels=gain * channels)
        return quiet, rescore(plan, quiet, "measured")

    twins, plan = at(brentq(lambda gain: at(gain)[1].packet_error_rates.mean() - 0.05, 0.01, 10))
    result = sent(twins, plan, images=images, repeats=300 // images)

    assert plan.modes[0] == plan.modes[1]
    for user, planned in zip(result.users, plan.packet_error_rates, strict=True):
        # The twin's bare QPSK harms less than the Gaussian that is planned for, by about a quarter.
        assert 0.75 * planned - 0.015 < user.packet_error_rate.mean < planned + 0.01


def test_larger_pictures_get_their_share_of_bits_and_channel_uses(problem, tmp_path):
    Image.fromarray(data.chelsea()).resize((96, 64)).save(tmp_path / "cat.png")
    plan = solve(problem, "global")

    result = sent(problem, plan, pictures_from=tmp_path)

    assert 0.8 * 6 * 512 < result.users[0].channel_uses <= 6 * 512
    assert result.users[0].planned_channel_uses == approx(6 * 512)
    assert result.users[0].reduced_share == 0
    assert any("4 scales, window 7 on your pictures" in note for note in result.notes)
