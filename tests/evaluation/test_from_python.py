"""Points and sweeps without the command."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from muascc import InputError, Scenario, read_result, read_sweep, run_point, run_sweep


def matched(problem):
    return problem.channels / np.linalg.norm(problem.channels, axis=0), [problem.power / 2] * 2


@pytest.fixture
def scenario(made_up):
    return Scenario(table=made_up, solver="global")


@pytest.mark.parametrize("scheme", ["ascc", "hevc_fixed", "hevc_adaptive", "djscc_adaptive"])
def test_a_scenario_gives_the_commands_numbers(scenario, evaluate, tmp_path, scheme):
    assert evaluate(f"scheme={scheme}", "solver=global", "link=nr", "out_dir=.") is None

    result = run_point(replace(scenario, scheme=scheme, link="nr"))

    stored = read_result(tmp_path)
    assert (result.label, result.distortion) == (stored.label, stored["distortion"])


def test_djscc_under_the_optimum_is_no_worse_than_under_zero_forcing(scenario):
    free, forced = (
        run_point(replace(scenario, scheme=s)) for s in ("djscc_adaptive", "djscc_best")
    )

    assert free.lower_bound <= free.distortion < forced.distortion


def test_a_sweep_is_read_as_rows_with_an_own_solvers_distance_from_the_optimum(scenario, tmp_path):
    run_sweep(scenario, {"solver": ["global", matched], "power_w": [1, 3, -1]}, tmp_path)

    rows = pd.DataFrame(read_sweep(tmp_path).rows())

    assert rows.status.tolist() == ["ok", "ok", "failed"] * 2
    best, mine = rows.distortion.to_numpy().reshape(2, 3)[:, :2]
    assert rows.percent_above_optimum[3:5].tolist() == approx(100 * (mine / best - 1))
    assert (mine > best).all()


def test_ceilings_that_fading_breaks_count_as_outage(scenario):
    gains = np.array([1e-3, 2, 2, 2])[:, None, None] * np.eye(2)

    result = run_point(replace(scenario, channel=gains, max_distortion=[0.2, None]))

    assert result.scores["outage"].mean == 0.25 and result.unmet == [0]


@pytest.mark.parametrize(
    ("grid", "cause"), [({"power": [1]}, "no 'power' to sweep"), ({"link": "nr"}, "list of values")]
)
def test_a_wrong_grid_is_refused(scenario, tmp_path, grid, cause):
    with pytest.raises(InputError, match=cause):
        run_sweep(scenario, grid, tmp_path)
