from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from muascc import Problem, load_table
from muascc.allocation.scoring import rung_distortions
from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.table import TASKS, DistortionTable, Rung
from muascc.radio.beamforming import mmse_beams, uplink_sinr


@pytest.fixture(scope="session")
def smooth_table():
    return load_table(Path(__file__).parents[1] / "cases" / "made_up_table.csv")


@pytest.fixture(scope="session")
def rough_table():
    """Made-up ladders that are not monotone, with noisy measured curves unlike the logistics."""
    random = np.random.default_rng(0)
    bers = np.r_[0, np.logspace(-7, -1, 7)]

    def rung(bits):
        clean = 0.2 * (bits / 2000) ** -0.6 * random.uniform(0.7, 1.4)
        points = clean + 0.7 * -np.expm1(-bits * bers) + random.normal(0, 0.005, len(bers))
        return Rung(
            bits,
            Logistic(clean, random.uniform(0.4, 0.7), random.uniform(2, 4), -np.log10(bits)),
            MeasuredCurve(tuple(bers), tuple(np.abs(points))),
        )

    return DistortionTable(
        {
            task: tuple(rung(bits) for bits in np.geomspace(2000, 70000, count))
            for task, count in zip(TASKS, (17, 9), strict=True)
        }
    )


@pytest.fixture(scope="session")
def seeded_problem(smooth_table):
    """A problem on a Rayleigh channel, with any of its fields changed."""

    def make(users=2, antennas=2, seed=0, **changes):
        random = np.random.default_rng([users, antennas, seed])
        problem = Problem(
            table=smooth_table,
            tasks=[TASKS[user % 2] for user in range(users)],
            channels=random.normal(size=(antennas, users, 2)) @ [1, 1j] / np.sqrt(2),
            weights=random.dirichlet(np.full(users, 2)),
            power=10 ** random.uniform(0, 1.3),
            channel_uses=random.integers(4000, 11000, users),
            blocklength=random.choice([256, 1024, 4096]),
        )
        return replace(problem, **changes)

    return make


@pytest.fixture(scope="session")
def distortion_at():
    """Σ β_i min_n D_i for SINRs of shape (points, users), trying every rung."""

    def total(problem, sinrs):
        users = range(problem.users)
        return problem.weights @ [rung_distortions(problem, i, sinrs[:, i]).min(0) for i in users]

    return total


@pytest.fixture(scope="session")
def sinrs_at():
    """The SINRs under MMSE beams for uplink power shares of shape (points, users)."""

    def sinrs(problem, shares):
        channels, powers = problem.channels[None], problem.power * shares
        return uplink_sinr(channels, mmse_beams(channels, powers), powers)

    return sinrs
