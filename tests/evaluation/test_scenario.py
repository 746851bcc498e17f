import numpy as np
import pytest
from pytest import approx

from muascc.errors import InputError
from muascc.evaluation.scenario import Scenario
from muascc.simulation.statistics import summarise


@pytest.fixture
def problem(made_up):
    def build(users=2, **changes):
        scenario = Scenario(table=made_up, users=users, channel=np.ones((2, users)), **changes)
        return scenario.problem(scenario.channels())

    return build


def test_the_papers_ratio_is_seven_thousand_channel_uses(problem):
    assert problem().channel_uses == approx([7000, 7000], abs=1)
    assert problem(image_size=[10, 20], bandwidth_ratio=[0.1, 0.5]).channel_uses == approx(
        [60, 300]
    )


@pytest.mark.parametrize(("dbw", "watts"), [(0, 1), (10, 10), (-30, 1e-3)])
def test_power_may_be_in_dbw(problem, dbw, watts):
    assert problem(power_dbw=dbw).power == approx(watts)


def test_more_users_repeat_the_tasks_and_share_the_weights(problem):
    four = problem(users=4, channel_uses=[100, 200])

    assert four.tasks == ("data", "semantic", "data", "semantic")
    assert four.weights == approx([0.4, 0.1, 0.4, 0.1])
    assert four.channel_uses == approx([100, 200, 100, 200])


@pytest.mark.parametrize(
    ("changes", "weights"),
    [
        ({"weights": [3, 2, 1]}, [3, 2, 1]),
        ({"weights": "equal"}, [1 / 3] * 3),
        ({"data_weight": 0.6}, [0.3, 0.4, 0.3]),
        ({"data_weight": 0}, [0, 1, 0]),
    ],
)
def test_the_ways_to_give_weights(problem, changes, weights):
    assert problem(users=3, **changes).weights == approx(weights)


@pytest.mark.parametrize(
    "changes",
    [
        {"weights": [1, 1, 1]},
        {"weights": 0.5},
        {"data_weight": 1.5},
        {"power_w": "lots"},
        {"power_dbw": 1e9},
        {"bandwidth_ratio": 0},
        {"bandwidth_ratio": [0.1, 0.1, 0.1]},
        {"image_size": [1, 2, 3]},
    ],
)
def test_an_impossible_value_is_refused_by_name(problem, changes):
    with pytest.raises(InputError, match=f"^{next(iter(changes))}"):
        problem(**changes)


def test_the_interval_is_students():
    found = summarise(np.array([1.0, 2, 3, 4, 5]))

    assert found["high"] - 3 == approx(2.7764 * np.sqrt(0.5), rel=1e-4)
    assert 3 - found["low"] == approx(found["high"] - 3)
    assert found["percentiles"]["25"] == 2
