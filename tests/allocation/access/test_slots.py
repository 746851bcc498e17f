"""The one scorer of slots, and NOMA, against the formulas written out."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import InputError, Problem, Slot, load_table, rescore, solve
from muascc.coding.blocklength import packet_error_rate
from muascc.distortion import load_analog_table

TABLE = load_table("cub50_best")
ONE_BEAM = np.ones((1, 3))


def problem_of(gains, tasks=None, power=10, **keys):
    users = len(gains)
    keys = {"curves": "measured", "link": "nr"} | keys
    weights = np.full(users, 1 / users)
    return Problem(TABLE, tasks or ["data"] * users, [gains], weights, power, 7000, 256, **keys)


def scored(problem, *slots):
    return solve(problem, lambda _: list(slots))


def test_distortion_at_is_that_of_a_user_alone_with_that_share():
    problem = problem_of([1.0, 1.0], ["data", "semantic"])
    sinrs = np.array([[0.0, 0.5], [3.0, 100.0]])

    for user, task in enumerate(problem.tasks):
        alone = replace(problem_of([1.0], [task]), channel_uses=1750)
        tried = [solve(replace(alone, power=sinr), "zf_wf").distortion for sinr in sinrs.flat[1:]]
        assert problem.distortion_at(user, sinrs, 0.25).flat[1:] == approx(tried, rel=1e-4)
    assert problem.distortion_at(0, 1e6, share=0.01) == problem.distortion_at(0, 0)
    with pytest.raises(InputError, match="decibels"):
        problem.distortion_at(0, -3)


def test_a_user_hears_only_its_slot_and_has_its_share():
    problem = problem_of([1.0, 2.0, 0.5])

    plan = scored(problem, Slot(0.3, ONE_BEAM, [10, 0, 0]), Slot(0.6, ONE_BEAM, [0, 2, 8]))

    assert plan.sinrs == approx([10, 8 / 33, 2 / 1.5]) and plan.shares == approx([0.3, 0.6, 0.6])
    right = list(map(problem.distortion_at, range(3), plan.sinrs, plan.shares))
    assert plan.user_distortions == approx(right, rel=1e-4)


def test_a_share_too_small_for_any_rung_leaves_its_user_unserved():
    problem = problem_of([1.0, 1.0, 1.0])

    plan = scored(problem, Slot(0.01, ONE_BEAM, [10, 0, 0]), Slot(0.5, ONE_BEAM, [0, 10, 0]))

    assert plan.shares == approx([0, 0.5, 0])
    assert plan.user_distortions[[0, 2]] == approx([problem.distortion_at(0, 0)] * 2)


def test_a_chain_is_decoded_in_the_one_order_that_fits_and_its_losses_add():
    problem = problem_of([1.0, 0.99, 0.98], link="ideal", power=30)
    powers, gains = np.array([2.0, 6.0, 22.0]), np.abs(problem.channels[0]) ** 2

    plan = scored(problem, Slot(1, ONE_BEAM, powers, cancels={0: [1, 2], 1: [2]}))

    chain = gains[0] * powers / (1 + gains[0] * np.array([0, 2, 8]))
    assert plan.slots[0].cancels == {0: [2, 1], 1: [2]} and plan.sinrs[0] == approx(chain[0])
    lost = packet_error_rate(chain, plan.code_rates, 256)
    assert (
        plan.packet_error_rates[0] == approx(1 - np.prod(1 - lost))
        and lost[1:].sum() > lost[0] / 100
    )
    assert rescore(plan, problem, "measured").distortion == approx(plan.distortion)


def test_a_user_who_cannot_decode_what_it_cancels_loses_its_own():
    problem = problem_of([0.3, 3.0, 1.0])

    plan = scored(problem, Slot(1, ONE_BEAM, [9.5, 0.5, 0], cancels={0: [1]}))

    assert plan.user_distortions[0] == approx(problem.distortion_at(0, 0), rel=0.01)


@pytest.mark.parametrize("link", ["nr", "ideal"])
@pytest.mark.parametrize(
    ("gains", "tasks", "power"),
    [([2, 0.7], None, 10), ([0.9, 1.0], None, 30), ([0.6, 1.5], ["data", "semantic"], 3)],
)
def test_noma_on_one_antenna_matches_a_fine_search(gains, tasks, power, link):
    problem = problem_of(gains, tasks, power, link=link, access="noma")
    splits = 1 / (1 + np.exp(np.linspace(-5, 5, 150)))

    tried = min(
        scored(problem, Slot(1, ONE_BEAM[:, :2], [power * q, power * (1 - q)], cancels)).distortion
        for q in splits
        for cancels in ({0: [1]}, {1: [0]})
    )

    assert solve(problem, "global").distortion <= tried * 1.001
    assert tried <= solve(problem, "fast").distortion * 1.03


@pytest.mark.parametrize(
    "keys",
    [{}, {"objective": "worst"}, {"channel_error": 0.005}, {"max_distortion": [None, 0.1, None]}],
)
def test_noma_gains_on_alike_channels_under_every_demand(keys):
    channels = [[1.6, 0.7, 1.1], [0.3j, 0.2j, 0.1]]
    problem = replace(problem_of([1] * 3, power=30, **keys), channels=channels)

    plain, cancelling = solve(problem, "fast"), solve(replace(problem, access="noma"), "fast")

    assert cancelling.distortion < 0.8 * plain.distortion and cancelling.lower_bound is None


def test_djscc_cancels_nothing():
    table = load_analog_table("cub50/djscc")
    problem = replace(problem_of([1, 2, 3], access="noma"), table=table)

    assert "cancel nothing" in solve(problem, "fast").notes[-1]
    with pytest.raises(InputError, match="no packets to decode"):
        scored(problem, Slot(1, ONE_BEAM, [1, 1, 1], {0: [1]}))


@pytest.mark.parametrize(
    ("slots", "message"),
    [
        ([(0.6, [1, 0, 0]), (0.5, [0, 1, 0])], "shares sum to 1.1"),
        ([(0.5, [1, 0, 0]), (0.5, [0, 6, 5])], "in slot 2, its powers sum to 11 W"),
        ([(0.5, [1, 1, 0]), (0.5, [0, 1, 0])], "user 2 has power in slots 1 and 2"),
        ([(-0.1, [1, 1, 0])], "share of the time"),
        ([(np.nan, [1, 1, 0])], "share of the time"),
        ([(1, [1, 1])], "powers have shape"),
        ([(1, [1, 1, 1], {0: [1], 1: [2], 2: [0]})], "no order of decoding fits"),
        ([(1, [1, 1, 1], {0: [0]})], "user 1 cancels user 1"),
        ([(1, [1, 1, 1], {0: [3]})], "count from 0 to 2"),
        ([(1, [1, 1, 1], [(0, 1)])], "give it as"),
    ],
)
def test_slots_that_cannot_be_sent_are_refused_with_the_cause(slots, message):
    with pytest.raises(InputError, match=message):
        scored(problem_of([1, 1, 1]), *(Slot(share, ONE_BEAM, *rest) for share, *rest in slots))
