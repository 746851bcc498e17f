"""A user who fails in an even share of the time still gets the longer slot that serves it."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import Channels, Problem, load_table, solve
from muascc.allocation.access.turns import plan_in_groups, timetable_of
from muascc.allocation.scoring import make_plan

GAINS = np.array([[0.49, 1.43, 0.52]])
FLAT = Problem(
    table=load_table("cub50_best"),
    tasks=["data", "semantic", "semantic"],
    channels=GAINS,
    weights=[0.6, 0.4, 0.3],
    power=4.5,
    channel_uses=7000,
    blocklength=256,
    curves="measured",
    link="nr",
    access="tdma",
)
# At full power, each of these gives every user the SNR that it has on the flat channel.
EQUIVALENTS = {
    "subbands": {"channels": Channels([GAINS] * 2, ["subband", "antenna", "user"])},
    "receive antennas": {
        "channels": Channels([GAINS / 2**0.5] * 2, ["receive_antenna", "antenna", "user"])
    },
    "antenna limits": {
        "channels": np.vstack([GAINS, GAINS]) / 2**0.5,
        "power": 100,
        "antenna_power": 2.25,
    },
}


@pytest.fixture(scope="module")
def optimum():
    return solve(FLAT, "global")


@pytest.mark.parametrize("method", ["fast", "zf_wf", "rzf", "wmmse"])
@pytest.mark.parametrize("case", EQUIVALENTS)
def test_tdma_is_as_good_as_on_the_equivalent_flat_channel(optimum, case, method):
    plan = solve(FLAT.varied(**EQUIVALENTS[case]), method)

    assert optimum.shares[0] > 0.75
    assert plan.distortion == approx(optimum.distortion, rel=2e-3)
    assert plan.shares == approx(optimum.shares, abs=0.04)


@pytest.mark.parametrize("case", EQUIVALENTS)
def test_a_schedule_is_no_worse_than_that(optimum, case):
    plan = solve(FLAT.varied(access="scheduled", **EQUIVALENTS[case]), "fast")

    assert plan.distortion <= 1.002 * optimum.distortion


def test_a_lone_user_gets_equal_gain_beams_under_antenna_limits(optimum):
    channels = np.array([[0.9], [0.1j]]) * GAINS

    plan = solve(FLAT.varied(channels=channels, power=100, antenna_power=4.5), "fast")

    assert plan.sinrs == approx(optimum.sinrs, rel=0.01)
    assert plan.distortion == approx(optimum.distortion, rel=0.01)


def test_a_weak_user_gathers_its_power_in_its_good_subband(optimum):
    channels = Channels([GAINS, 1e-3 * GAINS], ["subband", "antenna", "user"])

    plan = solve(replace(FLAT, channels=channels, power=2.25, channel_uses=14000), "fast")

    assert plan.distortion == approx(optimum.distortion, rel=0.01)


def test_a_user_whom_its_group_gives_no_power_gets_a_slot_of_its_own(optimum):
    problem = replace(FLAT, channels=np.diag(GAINS[0]), access="scheduled")

    def serve_the_last_user(part):
        powers = part.power * np.eye(part.users)[-1]
        return make_plan(part, part.matrix != 0, powers, None, "last")

    plan = plan_in_groups(timetable_of(problem), problem, "last", serve_the_last_user)

    assert plan.distortion == approx(optimum.distortion)
