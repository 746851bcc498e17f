import json
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from muascc import Problem, solve
from muascc.distortion.digital import DistortionTable
from muascc.distortion.options.menu import best_distortions
from muascc.errors import InputError
from muascc.radio.channels import paper_channel, rayleigh_channels

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PAPER = paper_channel()[0]


def checked_plan(problem, **options):
    """JRPB's plan, once it is seen to be feasible and never to rise but at the rounding."""
    plan = solve(problem, **options)
    assert plan.powers.min() >= 0
    assert plan.powers.sum() <= problem.power * (1 + 1e-9)
    assert np.linalg.norm(plan.beams, axis=0) == approx(1)
    assert plan.source_bits / plan.code_rates == approx(problem.channel_uses)
    for user, bits in enumerate(plan.source_bits):
        assert bits in [rung.source_bits for rung in problem.ladder(user)]

    phases, objectives = zip(*plan.history, strict=True)
    rounds = (len(phases) - 3) // 2
    assert phases == ("start", *["rate", "power"] * rounds, "rounding", "final power")
    assert np.diff(objectives[:-2]).max() <= 1e-14
    assert objectives[-1] <= objectives[-2]
    assert objectives[-1] == approx(plan.distortion)
    assert not any("failed" in note for note in plan.notes)
    return plan


def fine_search(problem):
    """The least distortion over two users' uplink splits, with the MMSE SINR in closed form."""
    first = np.linspace(0, problem.power, 4001)
    powers = np.array([first, problem.power - first])
    strengths = (np.abs(problem.channels) ** 2).sum(axis=0)
    overlap = np.abs(np.vdot(*problem.channels.T)) ** 2
    determinant = max(strengths.prod() - overlap, 0)
    total = 0
    for i, j in ((0, 1), (1, 0)):
        sinrs = (
            powers[i] * (strengths[i] + powers[j] * determinant) / (1 + powers[j] * strengths[j])
        )
        total += problem.weights[i] * best_distortions(problem.options, i, sinrs)
    return total.min()


def test_plans_are_never_below_the_known_optima_and_on_average_near_them(smooth_table):
    gaps = []
    for line in (Path(__file__).parents[2] / "cases" / "optima.jsonl").read_text().splitlines():
        case = json.loads(line)
        optimum = case.pop("optimum")
        channels = np.array(case.pop("channels_real")) + 1j * np.array(case.pop("channels_imag"))

        plan = checked_plan(Problem(table=smooth_table, channels=channels, **case))

        assert plan.distortion >= optimum - 3e-6
        if channels.shape[0] >= channels.shape[1]:
            gaps.append(plan.distortion / optimum - 1)
    assert np.mean(gaps) < 0.1


def test_plans_on_a_bumpy_ladder_are_on_average_near_a_fine_search(paper_problem, bumpy_table):
    gaps = []
    for n, channels in enumerate([PAPER, *rayleigh_channels(2, 2, draws=7)]):
        problem = replace(
            paper_problem,
            table=bumpy_table,
            channels=channels,
            power=(3.0, 20.0)[n % 2],
            blocklength=(256, 4096)[n // 4],
        )
        gaps.append(checked_plan(problem).distortion / fine_search(problem) - 1)

    assert min(gaps) > -1e-3
    assert np.mean(gaps) < 0.1


@pytest.mark.parametrize("power", [0, 1e-6, 1e-3])
@pytest.mark.parametrize("blocklength", [256, 4096])
def test_with_almost_no_power_distortion_is_at_its_ceiling(paper_problem, power, blocklength):
    plan = checked_plan(replace(paper_problem, power=power, blocklength=blocklength))

    assert plan.user_distortions == approx([0.85, 0.995], abs=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"channels": PAPER[:1]},
        {"channels": PAPER[:, [0, 0]]},
        {"channels": PAPER[:, [0, 0]], "power": 1e6},
        {"channels": PAPER * [1, 0]},
        {"channels": PAPER * 0},
        {"channels": PAPER * [1, 100]},
        {"weights": [0, 1]},
        {"weights": [8e5, 2e5]},
        {"power": 0.2},
        {"power": 1e6},
        {"power": 0.3, "ber_model": "paper"},
        {"channel_uses": [2000, 20_000]},
        {"tasks": ["semantic", "semantic"]},
    ],
    ids=lambda change: "+".join(change),
)
def test_hard_inputs_get_a_plan_near_a_fine_search(paper_problem, change):
    problem = replace(paper_problem, **change)

    assert 0.999 < checked_plan(problem).distortion / fine_search(problem) < 1.1


@pytest.mark.parametrize("change", [{"weights": [1, 0]}, {"channels": PAPER * [1, 0]}])
def test_a_user_with_no_weight_or_no_channel_gets_no_power(paper_problem, change):
    assert checked_plan(replace(paper_problem, **change)).powers == approx([3, 0])


def test_one_user_gets_all_the_power_along_its_channel(smooth_table):
    plan = checked_plan(Problem(smooth_table, ["data"], PAPER[:, :1], [1], 3.0, 7000, 256))

    assert plan.sinrs == approx(3 * np.linalg.norm(PAPER[:, 0]) ** 2)
    assert 0.8 < plan.code_rates[0] / np.log2(1 + plan.sinrs[0]) < 1


def test_a_single_rung_is_served_as_well_as_by_a_fine_search(paper_problem, smooth_table):
    table = DistortionTable({task: rungs[9:10] for task, rungs in smooth_table.ladders.items()})
    problem = replace(paper_problem, table=table)

    assert checked_plan(problem).distortion == approx(fine_search(problem), rel=1e-3)


def test_with_many_more_users_than_antennas_some_are_served(smooth_table):
    channels = rayleigh_channels(8, 1)[0]
    problem = Problem(smooth_table, ["data", "semantic"] * 4, channels, [1 / 8] * 8, 10, 7000, 256)

    plan = checked_plan(problem, max_iterations=5)

    assert 2 <= (plan.log10_bers < -4).sum() < 8


def test_the_printed_start_works_on_a_smooth_ladder(paper_problem):
    plan = checked_plan(paper_problem, rate_start="lowest", power_start="equal")

    assert plan.distortion < 1.1 * fine_search(paper_problem)


def test_a_plan_does_not_depend_on_what_was_solved_before(paper_problem):
    first = solve(paper_problem, max_iterations=3)
    solve(replace(paper_problem, power=1.0))

    assert solve(paper_problem, max_iterations=3).to_json() == first.to_json()
    assert "raise max_iterations" in first.notes[0]


def test_a_failing_solver_leaves_the_last_good_point_and_a_note(paper_problem, monkeypatch):
    def fail(*arguments, **options):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    plan = solve(paper_problem)

    assert plan.powers.sum() == approx(3)
    assert plan.distortion < plan.history[0].objective
    assert "last good point" in plan.notes[0]


@pytest.mark.parametrize(
    "option", [{"rate_start": "x"}, {"power_start": 1}, {"tolerance": -1}, {"max_iterations": 0}]
)
def test_a_bad_option_is_named(paper_problem, option):
    with pytest.raises(InputError, match=next(iter(option))):
        solve(paper_problem, **option)
