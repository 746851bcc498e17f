"""`rescore` refuses a plan that needs more than the problem has."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import Channels, InputError, Problem, Slot, load_table, rescore, solve, solve_many
from muascc.allocation.scoring import rescore_many

GAINS = np.array([[1.0, 0.4j], [0.3, 1.2]])
PROBLEM = Problem(
    table=load_table("cub50"),
    tasks=["data", "semantic"],
    channels=GAINS,
    weights=[0.8, 0.2],
    power=30.0,
    channel_uses=14000,
    blocklength=256,
    link="ideal",
    curves="measured",
)
KINDS = {
    "flat": {},
    "nr": {"link": "nr"},
    "slots": {"access": "tdma"},
    "subbands": {"channels": Channels([GAINS, GAINS[::-1]], ["subband", "antenna", "user"])},
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_fits_its_own_budget_or_a_larger_one_and_no_smaller(kind):
    problem = replace(PROBLEM, **KINDS[kind])
    plan = solve(problem, "rzf")

    for enough in (problem, replace(problem, power=31, channel_uses=14001, antenna_power=30)):
        assert rescore(plan, enough, "measured").distortion == approx(plan.distortion)
    with pytest.raises(InputError, match=r"above the power budget of 29\.9 W"):
        rescore(plan, replace(problem, power=29.9), "measured")
    with pytest.raises(InputError, match="antenna 2 sends"):
        rescore(plan, replace(problem, antenna_power=[30, 1]), "measured")
    with pytest.raises(InputError, match=r"user 1 sends .* raise channel_uses"):
        rescore(plan, replace(problem, channel_uses=[7000, 14000]), "measured")


def test_every_draw_of_a_stack_is_checked():
    draws = np.array([0.1 * GAINS, GAINS])
    plans = solve_many(PROBLEM, draws, "rzf")
    loud = replace(plans[1], powers=2 * plans[1].powers)

    with pytest.raises(InputError, match="power budget"):
        rescore_many([plans[0], loud], PROBLEM, draws)
    with pytest.raises(InputError, match="raise channel_uses"):
        rescore_many(plans, replace(PROBLEM, channel_uses=13000), draws)


def test_slots_must_fit_in_the_time():
    plan = solve(replace(PROBLEM, access="tdma"), "fast")
    longer = tuple(turn._replace(share=0.9) for turn in plan.turns)

    with pytest.raises(InputError, match="more than all of the time"):
        rescore(replace(plan, turns=longer), PROBLEM, "measured")


def test_packets_must_have_the_problems_blocklength():
    problem = replace(PROBLEM, link="nr")

    with pytest.raises(InputError, match="blocklength"):
        rescore(solve(problem, "rzf"), replace(problem, blocklength=128), "measured")


def test_an_unserved_user_needs_no_channel_uses():
    plan = solve(PROBLEM, lambda _: [Slot(1, np.eye(2), [30, 0])])

    rescored = rescore(plan, replace(PROBLEM, channel_uses=[14000, 100]), "measured")
    assert rescored.distortion == approx(plan.distortion)
