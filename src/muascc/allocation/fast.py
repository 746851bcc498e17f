"""A quick search over uplink powers."""

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import make_plans, rung_distortions
from muascc.arrays import ComplexArray
from muascc.radio.beamforming import mmse_beams, uplink_sinr
from muascc.radio.duality import downlink_powers


def solve_fast(problem: Problem, channels: ComplexArray) -> list[Plan]:
    """The best of 128 seeded splits of the uplink power, for each of a stack of channels."""
    splits = problem.power * np.random.default_rng(0).dirichlet(np.ones(problem.users), 128)
    tiled = channels[:, None].repeat(len(splits), axis=1)
    sinrs = uplink_sinr(tiled, mmse_beams(tiled, splits), splits)
    totals = sum(
        weight * rung_distortions(problem, i, sinrs[..., i]).min(axis=0)
        for i, weight in enumerate(problem.weights)
    )
    uplink = splits[np.argmin(totals, axis=1)]
    beams = mmse_beams(channels, uplink)
    powers = downlink_powers(channels, beams, uplink)
    return make_plans(problem, channels, beams, powers, None, "fast")
