from dataclasses import astuple, replace

import numpy as np
import pytest
from pytest import approx

from muascc.allocation.jrpb.rates import descend, optimise_rate, subgradient
from muascc.allocation.jrpb.relaxation import RelaxedLadder
from muascc.distortion.options.menu import best_distortions

CLEAN_SINR = 1e9


@pytest.fixture
def ladder(paper_problem):
    return RelaxedLadder(paper_problem, 0)


def test_the_relaxation_is_the_table_at_every_rung(paper_problem, ladder):
    assert ladder.at(ladder.bits).distortions(2.0) == approx(
        paper_problem.options.distortions(paper_problem.options.menus[0].numbers, 2.0)
    )


def test_parameters_are_linear_between_rungs(paper_problem, ladder):
    lower, upper = (np.array(astuple(rung.logistic)) for rung in paper_problem.ladder(0)[3:5])
    quarter = 0.75 * ladder.bits[3] + 0.25 * ladder.bits[4]

    assert ladder.at(quarter).parameters == approx(0.75 * lower + 0.25 * upper)


def test_rounding_goes_down_and_keeps_a_rung(ladder):
    assert [ladder.rung_below(ladder.bits[5] + offset) for offset in (-1, 0, 1)] == [4, 5, 5]


def test_the_subgradient_is_the_mean_of_the_sides_and_the_inner_side_at_an_end(
    paper_problem, ladder
):
    bits = ladder.bits
    slopes = np.diff([rung.logistic.d_source for rung in paper_problem.ladder(0)]) / np.diff(bits)
    cases = [
        (bits[0], slopes[0]),
        (bits[4] + 100, slopes[4]),
        (bits[4], (slopes[3] + slopes[4]) / 2),
        (bits[-1], slopes[-1]),
    ]
    for at, slope in cases:
        assert subgradient(ladder, CLEAN_SINR, at) == approx(slope * at, rel=1e-4)


@pytest.mark.parametrize("rate_start", ["best", "lowest"])
@pytest.mark.parametrize("sinr", [0.6, 2.0, 30.0, CLEAN_SINR])
def test_descent_finds_the_least_of_a_fine_grid_on_a_smooth_ladder(ladder, sinr, rate_start):
    grid = np.geomspace(ladder.bits[0], ladder.bits[-1], 20_000)

    found = optimise_rate(ladder, sinr, ladder.bits[0], rate_start)

    least = ladder.at(grid).distortions(sinr).min()
    assert ladder.at(found).distortions(sinr) == approx(least, rel=1e-4)


def test_the_printed_start_stops_at_a_bump_and_the_default_does_not(paper_problem, bumpy_table):
    problem = replace(paper_problem, table=bumpy_table)
    ladder = RelaxedLadder(problem, 0)
    best_rung = best_distortions(problem.options, 0, 100.0)

    printed = descend(ladder, 100.0, ladder.bits[0])
    default = optimise_rate(ladder, 100.0, ladder.bits[0], "best")

    assert printed in ladder.bits
    assert ladder.at(printed).distortions(100.0) > 1.2 * best_rung
    assert ladder.at(default).distortions(100.0) <= best_rung
