"""The steps of the proof, each checked on sampled points."""

import numpy as np
import pytest

from muascc.allocation.search.bound.boxes import Boxes
from muascc.allocation.search.bound.branching import cutoff, refine
from muascc.allocation.search.bound.power_bound import PowerBound
from muascc.allocation.search.incumbents import Incumbents
from muascc.radio.interference import gram_matrix

SYSTEMS = [(2, 2, 3), (3, 1, 1e3), (3, 2, 1e6), (4, 2, 10), (4, 6, 2)]


@pytest.mark.parametrize(("users", "antennas", "power"), SYSTEMS)
@pytest.mark.parametrize("size", [1, 0.1, 1e-4])
def test_every_point_of_a_box_keeps_to_its_power_bound(
    seeded_problem, sinrs_at, users, antennas, power, size
):
    problem, random = seeded_problem(users, antennas, power=power), np.random.default_rng(0)
    shares = random.dirichlet(np.ones(users), 500)
    sinrs = sinrs_at(problem, shares)
    below, above, sinr_below, sinr_above = 1 + size * random.uniform(0.01, 3, (4, *shares.shape))
    boxes = Boxes(
        np.zeros(500, dtype=int),
        np.zeros(500),
        shares / below,
        shares * above,
        sinrs / sinr_below,
        sinrs * sinr_above,
    ).on_simplex()

    bound = PowerBound.of(boxes, gram_matrix(problem.channels, power)[None][boxes.draw])

    assert len(bound) == 500
    assert ((bound.sinr_low <= sinrs) & (sinrs <= bound.sinr_high)).all()
    costs = bound.costs(sinrs[..., None])[..., 0]
    assert (costs.sum(axis=1) <= bound.budget).all()
    low, high = bound.share_limits(costs)
    assert ((low <= shares) & (shares <= high)).all()


def test_the_power_bound_is_tight_to_second_order(seeded_problem, sinrs_at):
    problem, shares = seeded_problem(3, 3), np.array([[0.2, 0.3, 0.5]])
    sinrs = sinrs_at(problem, shares)

    def slack(size):
        limits = [x * (1 + side * size) for x in (shares, sinrs) for side in (-1, 1)]
        boxes = Boxes(np.zeros(1, dtype=int), np.zeros(1), *limits)
        bound = PowerBound.of(boxes, gram_matrix(problem.channels[None], problem.power))
        return bound.budget[0] - bound.costs(sinrs[..., None]).sum()

    assert 0 < slack(1e-3) < slack(1e-2) / 80


@pytest.mark.parametrize(("users", "antennas", "power"), SYSTEMS)
def test_refining_loses_no_point_below_the_cutoff(
    seeded_problem, rough_table, distortion_at, sinrs_at, monkeypatch, users, antennas, power
):
    problem = seeded_problem(users, antennas, power=power, table=rough_table, curves="measured")
    shares = np.random.default_rng(0).dirichlet(np.ones(users), 2000)
    sinrs = sinrs_at(problem, shares)
    distortions = distortion_at(problem, sinrs)
    incumbents = Incumbents(problem, problem.channels[None])
    # The incumbent is held back, so that many of the points stay below the cutoff.
    incumbents.distortion[:] = np.quantile(distortions, 0.05) * 1.001
    monkeypatch.setattr(incumbents, "offer", lambda draws, shares: None)
    good = distortions < cutoff(incumbents, 1e-4)
    shares, sinrs, distortions = shares[good, None], sinrs[good, None], distortions[good, None]
    boxes = Boxes.whole(np.ones((1, users), dtype=bool))

    for _ in range(20):
        boxes = refine(boxes, incumbents, 1e-4)
        inside = (boxes.low <= shares) & (shares <= boxes.high)
        inside = (inside & (boxes.sinr_low <= sinrs) & (sinrs <= boxes.sinr_high)).all(axis=2)

        assert inside.any(axis=1).all()
        assert (boxes.bound - distortions)[inside].max() <= 1e-15
        boxes = boxes.where(inside.any(axis=0))
