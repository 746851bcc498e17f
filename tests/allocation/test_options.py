"""DJSCC and real links as options, under the solvers that were made for a ladder."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import InputError, Plan, Problem, load_table, rescore, solve
from muascc.coding import IdealLink, Mode
from muascc.coding.blocklength import packet_error_rate
from muascc.coding.framing import pack
from muascc.coding.nr.sizes import Segments
from muascc.distortion import load_analog_table
from muascc.distortion.options.menu import best_distortions
from muascc.radio import paper_channel

SINRS = np.r_[0, np.logspace(-5, 5, 3000)]


@pytest.fixture(scope="module")
def paper():
    tasks, uses = ["data", "semantic"], 0.0356 * 3 * 256**2
    table = load_table("cub50")
    return Problem(table, tasks, paper_channel()[0], [0.8, 0.2], 3, uses, 256, curves="measured")


@pytest.fixture(scope="module", params=["djscc", "nr", "nr-4096", "hevc-nr"])
def problem(request, paper):
    return replace(
        paper,
        **{
            "djscc": {"table": load_analog_table("cub50/djscc")},
            "nr": {"link": "nr"},
            "nr-4096": {"link": "nr", "blocklength": 4096},
            "hevc-nr": {"link": "nr", "table": load_table("cub50/hevc-strong")},
        }[request.param],
    )


def test_no_option_rises_with_the_sinr(problem):
    for menu in problem.options.menus:
        values = problem.options.distortions(menu.numbers[:, None], SINRS)

        assert np.diff(values).max() <= 1e-12


@pytest.mark.parametrize("power", [0.02, 3, 30])
def test_global_proves_what_a_fine_search_finds(problem, sinrs_at, power):
    problem, split = replace(problem, power=power), np.linspace(0, 1, 4001)
    sinrs = sinrs_at(problem, np.c_[split, 1 - split])
    best = problem.weights @ [best_distortions(problem.options, i, sinrs[:, i]) for i in (0, 1)]

    plan = solve(problem, "global")

    assert plan.distortion * (1 - 1e-4) <= plan.lower_bound <= best.min()
    assert plan.distortion == approx(best.min(), rel=1e-3)
    assert all(solve(problem, m).distortion >= plan.lower_bound for m in ("fast", "zf_wf", "rzf"))


def test_a_plan_survives_json_and_rescoring(problem):
    plan = solve(problem, "fast")

    back = Plan.from_json(json.loads(json.dumps(plan.to_json(), allow_nan=False)))

    assert back.modes == plan.modes
    assert rescore(back, problem, "measured").user_distortions == approx(plan.user_distortions)


def test_djscc_runs_from_silence_through_its_measured_points(paper):
    table = load_analog_table("cub50/djscc")
    options = replace(paper, table=table).options

    assert best_distortions(options, 0, 0.0) == table.silent["data"]
    for snr_db in (-10, 1, 5.5, 10):
        measured = table.distortion("data", 0.0356, snr_db, strongest=True)
        assert best_distortions(options, 0, 10 ** (snr_db / 10)) == approx(measured, abs=1e-5)
    with pytest.raises(InputError, match="DJSCC has no rungs"):
        solve(replace(paper, table=table), "jrpb")


@pytest.mark.parametrize("blocklength", [256, 4096])
@pytest.mark.parametrize("power", [1, 10])
def test_a_modes_packets_hold_the_framed_streams_within_the_channel_uses(paper, power, blocklength):
    problem = replace(paper, link="nr", power=power, blocklength=blocklength)

    plan = solve(problem, "global")

    for mode, bits, uses in zip(plan.modes, plan.source_bits, problem.channel_uses, strict=True):
        parts = Segments.of_block(mode)
        assert parts.blocklength == blocklength
        assert max(pack([bytes(int(bits) // 8)] * 40, parts.payload).shares) * blocklength <= uses
    assert (plan.packet_error_rates < 0.01).all()
    ideal = solve(replace(problem, link="ideal"), "global")
    assert ideal.modes is None and ideal.distortion < plan.distortion < 1.35 * ideal.distortion


def test_jrpb_plans_a_real_link_on_a_stand_in(paper):
    problem = replace(paper, link="nr", curves="logistic")

    plan = solve(problem, "jrpb")

    assert plan.modes and 1 <= plan.distortion / solve(problem, "global").lower_bound < 1.1


def test_fixed_code_rates_take_a_real_mode_of_at_least_that_rate(paper):
    plan = solve(replace(paper, link="nr"), "zf_wf", code_rates=[1.5, 1.0])

    assert (plan.code_rates >= [1.5, 1.0]).all() and (plan.code_rates < [1.7, 1.15]).all()


class Lossy:
    """The ideal code, needing `factor` times its SINR."""

    def __init__(self, factor, sign=1):
        self.factor, self.sign = factor, sign

    def modes(self, code_rate, blocklength):
        def errors(sinrs):
            return packet_error_rate(sinrs / self.factor, code_rate, blocklength)[:: self.sign]

        return [Mode(code_rate, errors)]


def test_a_link_of_ones_own_costs_what_its_gap_does(paper):
    orthogonal = replace(paper, channels=np.eye(2), power=8)

    plan = solve(replace(orthogonal, link=Lossy(2)), "global")

    halved = solve(replace(orthogonal, power=4, link=IdealLink()), "global")
    assert 1 < plan.distortion / halved.distortion < 1.02
    with pytest.raises(InputError, match="never rises"):
        solve(replace(paper, link=Lossy(2, sign=-1)), "global")


def test_a_dead_user_gets_the_lowest_rung(paper):
    for curves in ("logistic", "measured"):
        plan = solve(replace(paper, channels=paper.channels * 1e-6, curves=curves), "global")

        assert plan.rungs.tolist() == [0, 0]


def test_planning_on_nr_starts_neither_numba_nor_torch():
    script = """
import sys, muascc
problem = muascc.Problem(muascc.load_table("cub50"), ["data"], [[1]], [1], 3, 7000, 256, link="nr")
assert muascc.solve(problem, "global").modes and not {"torch", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
