import numpy as np
import pytest

from muascc import InputError
from muascc.distortion.digital import DistortionTable


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weights": [1, 1, 1]}, "weights has 3 entries but there are 2 users"),
        ({"weights": [1, -1]}, r"weights\[1\]"),
        ({"weights": [0, 0]}, "weights are all zero"),
        ({"power": -1}, "power"),
        ({"power": float("nan")}, "power"),
        ({"power": "3"}, "power"),
        ({"power": 1e20}, "SNR above 150 dB"),
        ({"channel_uses": [7000, 0]}, r"channel_uses\[1\]"),
        ({"blocklength": 0}, "blocklength"),
        ({"blocklength": 25.5}, "whole number"),
        ({"tasks": "data"}, "one task per user"),
        ({"tasks": []}, "0 users"),
        ({"tasks": ["data", "video"]}, r"tasks\[1\].*data, semantic"),
        ({"tasks": ["data"] * 257}, "from 1 to 256"),
        ({"channels": np.ones((2, 3))}, "3 columns but tasks names 2 users"),
        ({"channels": np.ones(2)}, "antennas × users"),
        ({"channels": np.ones((1025, 2))}, "at most 1024"),
        ({"channels": [[1, np.inf]]}, "NaN or infinity"),
        ({"channels": [[1, 2], [3]]}, "not an array of numbers"),
        ({"table": "cub50"}, "load_table"),
        ({"ber_model": "printed"}, "ber_model"),
        ({"curves": "spline"}, "curves"),
        ({"curves": "measured"}, "no measured points"),
    ],
)
def test_bad_input_is_named(seeded_problem, changes, message):
    with pytest.raises(InputError, match=message):
        seeded_problem(**changes)


def test_a_task_that_the_table_lacks_is_named(seeded_problem, smooth_table):
    with pytest.raises(InputError, match="'semantic' but the table has no such rungs"):
        seeded_problem(table=DistortionTable({"data": smooth_table.ladders["data"]}))


def test_a_problem_keeps_its_own_copy_and_spreads_single_numbers(seeded_problem):
    channels = np.ones((2, 2), dtype=complex)
    problem = seeded_problem(channels=channels, channel_uses=7000)

    channels[0, 0] = 5

    assert (problem.channels == 1).all()
    assert problem.channel_uses.tolist() == [7000, 7000]
