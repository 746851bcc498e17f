"""Each bound of (P6.2) beside the constraint of (P6.1) that it stands for."""

from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from muascc.allocation.jrpb.local_point import LocalPoint, local_point
from muascc.allocation.jrpb.powers import PowerStep
from muascc.allocation.jrpb.program import PowerProgram
from muascc.allocation.jrpb.relaxation import RelaxedLadder, links_at
from muascc.allocation.jrpb.stopping import Stopping
from muascc.radio.beamforming import link_gains, mmse_beams, uplink_sinr
from muascc.radio.channels import rayleigh_channels

BOUNDS = ["t", "rho", "g", "zeta", "xi"]


@pytest.fixture(params=["exact", "paper"])
def at(request, paper_problem):
    """Three users, whose rates leave them margins of 1, 3 and 4."""
    problem = replace(
        paper_problem,
        tasks=["data", "semantic", "data"],
        channels=rayleigh_channels(3, 3, seed=1)[0],
        weights=[0.5, 0.3, 0.2],
        power=12.0,
        channel_uses=7000,
        ber_model=request.param,
    )
    powers, margins = np.array([5.0, 3.0, 4.0]), np.array([1.0, 3.0, 4.0])
    beams = mmse_beams(problem.channels, powers)
    sinrs = uplink_sinr(problem.channels, beams, powers)
    g = np.sqrt(1 - (1 + sinrs) ** -2)
    rates = (np.log1p(sinrs) - margins * g / 16) / np.log(2)
    links = links_at([RelaxedLadder(problem, user) for user in range(3)], rates * 7000)
    gains = link_gains(problem.channels, beams).T
    point = local_point(links, problem.weights, gains, powers)
    program = PowerProgram(3)
    program.move_to(point)
    return SimpleNamespace(**locals())


def true_sides(at, change):
    """The left sides of (P6.1), each divided by the number that the program divides it by."""

    def log10_ber(margins):
        packet_bits = at.rates * 256
        if at.problem.ber_model == "paper":
            return np.log10(norm.sf(margins) / packet_bits)
        return np.log10(-np.expm1(norm.logcdf(margins) / packet_bits))

    rho = at.margins * (1 + change["rho"])
    g, q = at.g * (1 + change["g"]), at.powers * (1 + change["q"])
    zeta, xi = at.sinrs * (1 + change["zeta"]), at.sinrs * (1 + change["xi"])
    signal = at.gains.diagonal() * q
    rest = at.gains @ q - signal + 1
    slope = at.links.parameters[2]
    return {
        "t": np.log1p(change["t"]) + slope * (log10_ber(rho) - log10_ber(at.margins)),
        "rho": rho * g / (at.margins * at.g) - 1,
        "g": (1 - (1 + xi) ** -2 - g**2) / (2 * at.g**2),
        "zeta": (zeta * rest - signal) / (at.gains.diagonal() * at.powers),
        "xi": (signal - xi * rest) / (at.gains.diagonal() * at.powers),
    }


def overshoot(at, name, size, rng):
    """How far a bound lies above the truth, at a random point within `size` of the local one."""
    change = {key: rng.uniform(-size, size, 3) for key in at.program.changes}
    for key, variable in at.program.changes.items():
        variable.value = change[key]
    return at.program.bounds[name].value - true_sides(at, change)[name]


@pytest.mark.parametrize("name", BOUNDS)
def test_each_bound_is_tight_at_its_point_in_value_and_slope(at, name):
    rng = np.random.default_rng(0)

    assert overshoot(at, name, 0, rng) == approx(0, abs=1e-12)
    assert overshoot(at, name, 1e-5, rng) == approx(0, abs=1e-8)


@pytest.mark.parametrize("name", BOUNDS)
def test_each_bound_is_valid_around_its_point(at, name):
    rng = np.random.default_rng(0)

    gaps = np.array([overshoot(at, name, size, rng) for size in (0.01, 0.2, 0.95) * 30])

    assert gaps.min() >= -1e-12
    assert gaps.max() > 1e-3


def test_the_local_point_holds_the_capacity_and_the_objective(at):
    excess = at.problem.weights * (at.links.distortions(at.sinrs) - at.links.parameters[0])

    spare = np.log1p(at.sinrs) - at.rates * np.log(2)
    assert at.point.nats_per_margin * at.point.margin == approx(spare)
    assert at.point.excess == approx(excess / excess.sum())


def test_a_step_keeps_the_budget_and_delivers_what_the_program_promises(at):
    def excess(powers):
        sinrs = uplink_sinr(at.problem.channels, at.beams, powers)
        return at.problem.weights @ (at.links.distortions(sinrs) - at.links.parameters[0])

    powers = at.powers * at.program.power_ratios(at.point)

    t = 1 + at.program.changes["t"].value
    promised = at.point.excess @ (1 / (at.point.damage + (1 - at.point.damage) * t))
    assert powers.sum() <= 12 + 1e-6
    assert excess(powers) / excess(at.powers) <= promised + 1e-6
    assert promised < 0.99


@pytest.mark.parametrize("blocklength", [256, 4096])
def test_sca_reaches_the_best_split_of_a_fine_grid(paper_problem, blocklength):
    """At L = 4096 the second user starts with t near e^600, and must give up its spare power."""
    problem = replace(paper_problem, blocklength=blocklength)
    powers = np.array([1.5, 1.5])
    beams = mmse_beams(problem.channels, powers)
    capacity = np.log2(1 + uplink_sinr(problem.channels, beams, powers))
    links = links_at([RelaxedLadder(problem, i) for i in (0, 1)], 7000 * capacity * [0.99, 0.6])
    shares = np.linspace(0, 1, 20_001)[:, None]
    grid = uplink_sinr(problem.channels, beams, 3 * np.hstack([shares, 1 - shares]))

    _, objective = PowerStep(problem, links, Stopping(1e-8, 100)).allocate(beams, powers)

    assert objective == approx((links.distortions(grid) @ problem.weights).min(), rel=1e-5)


def test_the_form_for_many_users_takes_the_same_step(at, monkeypatch):
    monkeypatch.setattr("muascc.allocation.jrpb.program._MOST_DPP_USERS", 2)

    ratios = PowerProgram(3).power_ratios(at.point)

    assert ratios == approx(at.program.power_ratios(at.point), abs=1e-5)


def test_a_program_on_which_clarabel_stalls_is_still_solved():
    """With its default steps, Clarabel 0.11 ends here in InsufficientProgress."""
    interference = np.array([[0, 0.00703133], [0.00841036, 0]])
    point = LocalPoint(
        excess=np.array([0.16457343, 0.83542657]),
        damage=np.array([0.00015398, 0.00020822]),
        t_slack=np.zeros(2),
        t_slope=np.array([13.62790665, 13.06945015]),
        margin=np.ones(2),
        nats_per_margin=np.array([0.04683416, 0.04641199]),
        capacity_slope=np.array([0.74702009, 0.80450598]),
        g_slope=np.array([0.0510773, 0.0319683]),
        g_room=np.array([0.03362215, 0.01967473]),
        sinr_room=np.array([2.01720985, 0.51373435]),
        root_interference=np.sqrt(interference),
        interference=interference,
        power_shares=np.array([0.33377895, 0.66622105]),
    )
    reference = PowerProgram(2)
    reference.move_to(point)
    reference._problem.solve(solver=cp.SCS, eps=1e-8)

    ratios = PowerProgram(2).power_ratios(point)

    assert ratios - 1 == approx(reference.changes["q"].value, rel=1e-2)
