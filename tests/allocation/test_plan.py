import json
from dataclasses import fields, replace

import numpy as np
import pytest
from pytest import approx

from muascc import InputError, Plan, rescore, solve
from muascc.allocation.plan import Step
from muascc.allocation.scoring import make_plan
from muascc.coding.blocklength import log10_ber


@pytest.fixture
def problem(seeded_problem, rough_table):
    return seeded_problem(table=rough_table, power=3)


def test_a_plan_is_scored_from_its_beams_powers_and_rungs(problem):
    problem = replace(problem, channels=[[2, 0], [0, 1]], channel_uses=[5000, 4000])

    plan = make_plan(problem, np.eye(2), [1, 2], [7, 2], "by hand")

    rungs = problem.ladder(0)[7], problem.ladder(1)[2]
    rates = [rungs[0].source_bits / 5000, rungs[1].source_bits / 4000]
    bers = log10_ber([4, 2], rates, problem.blocklength)
    assert plan.sinrs == approx([4, 2])
    assert plan.code_rates == approx(rates)
    assert plan.distortion == approx(
        problem.weights @ [rungs[0].logistic(bers[0]), rungs[1].logistic(bers[1])]
    )


def test_a_plan_survives_json(problem):
    plan = make_plan(problem, np.eye(2) * 1j, [0, 2], None, "x")
    plan = replace(plan, history=(Step("a", 1.0),), notes=("n",))

    back = Plan.from_json(json.loads(json.dumps(plan.to_json(), allow_nan=False)))

    for field in fields(Plan):
        assert np.array_equal(getattr(back, field.name), getattr(plan, field.name))
    assert back.rungs.dtype.kind == "i"
    assert back.history[0].phase == "a"


def test_a_newer_or_damaged_plan_is_refused(problem):
    document = solve(problem, "zf_wf").to_json()

    with pytest.raises(InputError, match="upgrade"):
        Plan.from_json(document | {"format_version": 99})
    with pytest.raises(InputError, match="damaged"):
        Plan.from_json(document | {"beams": 3})


def test_rescoring_changes_the_curves_and_nothing_that_is_sent(problem):
    plan = solve(problem, "global")

    measured = rescore(plan, problem, "measured")

    expected = [problem.ladder(i)[plan.rungs[i]].measured(plan.log10_bers[i]) for i in range(2)]
    assert measured.user_distortions == approx(expected)
    assert measured.distortion != approx(plan.distortion)
    assert (measured.curves, measured.lower_bound) == ("measured", None)
    assert rescore(measured, problem, "logistic").distortion == approx(plan.distortion)


def test_rescoring_keeps_fixed_code_rates(problem):
    plan = solve(problem, "zf_wf", code_rates=[1.8, 1.3])

    assert rescore(plan, problem, "measured").code_rates == approx([1.8, 1.3])


def test_a_plan_keeps_its_rungs_when_the_table_gains_smaller_ones(problem, rough_table):
    upper_rungs = {task: rungs[2:] for task, rungs in rough_table.ladders.items()}
    plan = solve(replace(problem, table=replace(rough_table, ladders=upper_rungs)), "global")

    rescored = rescore(plan, problem, problem.curves)

    assert rescored.source_bits.tolist() == plan.source_bits.tolist()
    assert rescored.rungs.tolist() == (plan.rungs + 2).tolist()
    assert rescored.user_distortions == approx(plan.user_distortions)


def test_rescoring_on_another_table_is_refused(problem, smooth_table):
    with pytest.raises(InputError, match="not the problem's"):
        rescore(solve(problem, "fast"), replace(problem, table=smooth_table), "logistic")


def test_packets_that_span_images_are_mentioned_once(problem):
    assert solve(problem, "fast").notes == ()
    (note,) = solve(replace(problem, channel_uses=200), "fast").notes
    assert "packets span images" in note
