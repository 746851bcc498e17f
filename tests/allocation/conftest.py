from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from muascc import Problem, load_table
from muascc.coding.blocklength import log10_ber
from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.digital import DistortionTable
from muascc.distortion.rung import Rung
from muascc.radio.beamforming import mmse_beams, uplink_sinr
from muascc.tasks.metrics import TASKS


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
def user_distortions_at():
    """min_n D_i, as (users, points), for SINRs of shape (points, users) on the ideal link."""

    def one(problem, user, rung, sinrs):
        rate = rung.source_bits / problem.channel_uses[user]
        bers = log10_ber(sinrs, rate, problem.blocklength, problem.ber_model)
        return rung.curve(problem.curves)(bers)

    def best(problem, sinrs):
        return np.array(
            [
                np.min([one(problem, user, rung, own) for rung in problem.ladder(user)], axis=0)
                for user, own in enumerate(sinrs.T)
            ]
        )

    return best


@pytest.fixture(scope="session")
def distortion_at(user_distortions_at):
    """Σ β_i min_n D_i for SINRs of shape (points, users), trying every rung."""

    return lambda problem, sinrs: problem.weights @ user_distortions_at(problem, sinrs)


@pytest.fixture(scope="session")
def sinrs_at():
    """The SINRs under MMSE beams for uplink power shares of shape (points, users)."""

    def sinrs(problem, shares):
        channels, powers = problem.channels[None], problem.power * shares
        return uplink_sinr(channels, mmse_beams(channels, powers), powers)

    return sinrs
