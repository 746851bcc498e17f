"""Slots and cancelling over real symbols, against what the plan foresaw."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import Problem, Scenario, Slot, measure, rescore, run_sweep, solve
from muascc.evaluation.simulation import SimulationSettings, simulate
from muascc.reporting import build_report, format_result
from muascc.tasks import Metric


class Padded:
    """A stream of so many random bytes, whose picture tells its length."""

    def __init__(self, length):
        self.length = length

    def compress(self, picture):
        return np.random.default_rng(zlib.crc32(picture)).bytes(self.length)

    def decompress(self, data):
        return np.full((48, 64, 3), len(data) // 4, np.uint8)


class Length:
    """Gains so much by longer streams, and loses so little by a loss, that plans take risks."""

    name, metric = "length", Metric("length", higher_is_better=True)

    def score(self, received, sample):
        return (received.max() / 127) ** 0.4 if received.max() == received.min() < 128 else 0


CODECS = [Padded(length) for length in range(16, 500, 6)]


@pytest.fixture(scope="module")
def problem(photos):
    channels = [[1.5, 0.6, 0.1j], [0.1j, 0.1, 1.1]]
    keys = {"curves": "measured", "link": "nr", "frame": 6}
    table = measure(CODECS, [Length()], photos, progress=False)
    return Problem(table, ["length"] * 3, channels, [1, 1.3, 1], 20, 768, 256, **keys)


def agree(plan, simulation):
    for user, found in enumerate(simulation.users):
        if plan.shares[user]:
            expected = plan.packet_error_rates[user] * found.packets
            assert found.packet_error_rate.mean * found.packets == approx(
                expected, abs=4 * expected**0.5 + 0.25 * expected + 1
            )
            assert found.sinr.mean == approx(plan.sinrs[user], rel=0.02)
    assert simulation.distortion.mean == approx(plan.distortion, rel=0.04)


@pytest.mark.parametrize("mode", ["symbols", "packets"])
@pytest.mark.parametrize("access", ["sdma", "tdma", "scheduled", "noma"])
def test_every_access_loses_the_packets_that_it_planned_to(problem, access, mode):
    problem = replace(problem, access=access)
    # On a channel that is a little weaker than planned, enough packets are lost to count.
    weaker = replace(problem, channels=0.94 * problem.channels)
    plan, problem = rescore(solve(problem, "global"), weaker, "measured"), weaker
    settings = SimulationSettings(mode=mode, repeats=150, codec=CODECS, tasks=[Length()])

    simulation = simulate(problem, plan, settings)

    assert (plan.turns is None) == (access == "sdma") and plan.packet_error_rates.max() > 0.01
    agree(plan, simulation)
    for user, found in enumerate(simulation.users):
        assert found.channel_uses <= 768 * plan.shares[user] + 1e-9 or access == "sdma"


@pytest.mark.parametrize(
    ("link", "mode"), [("nr", "symbols"), ("nr", "packets"), ("ideal", "bits")]
)
def test_a_failure_to_cancel_costs_a_user_its_own_packet(problem, link, mode):
    problem = replace(problem, channels=[[1.0, 1.0, 1.0]], link=link, power=40)
    plan = solve(problem, lambda _: [Slot(1, np.ones((1, 3)), [6, 32, 0], {0: [1]})])
    # Its own stream is now safer than was planned, and the one that it cancels less safe.
    louder = rescore(replace(plan, powers=np.array([7.5, 32, 0])), problem, "measured")
    settings = SimulationSettings(mode=mode, repeats=200, codec=CODECS, tasks=[Length()])

    first = simulate(problem, louder, settings).users[0]

    assert first.expected_damaged_share > 0.1 > 20 * plan.packet_error_rates[0]
    # Its own 16-QAM harms the stream that it cancels less than Gaussian noise would. That is
    # worth about 0.25 dB, which leaves a third of the losses.
    least, most = (0.2, 0.6) if mode == "symbols" else (0.8, 1.2)
    assert least < first.damaged_share / first.expected_damaged_share < most


def test_reports_show_who_is_served_when_and_what_a_solve_took(problem, tmp_path):
    keys = {"tasks": ["length"] * 3, "weights": "equal", "channel_uses": 512, "frame": 2}
    scenario = Scenario(table=problem.table, channel=problem.channels, solver="global", **keys)

    sweep = run_sweep(scenario, {"access": ["sdma", "tdma"]}, tmp_path)
    build_report(sweep)

    plain, turns = map(format_result, sweep.results)
    assert "the bound holds among plans that serve all users at once" in plain
    assert "slot 2, 50.0% of the time: user" in turns or "slot 1, 100.0%" in turns
    assert "unserved: user" in turns and "unserved: user" in (tmp_path / "report.html").read_text()
    assert all(row["solve_seconds"] > 0 and row["iterations"] >= 1 for row in sweep.rows())
