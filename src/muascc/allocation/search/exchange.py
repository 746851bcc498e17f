"""The solver `fast`: users trade power, all at once, in ever finer steps."""

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.search.incumbents import Incumbents
from muascc.allocation.search.knapsack import best_exchange
from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.interference import Interference

F = dict(reach=12, radii=[2,1.5,1,.7,.5,.25,.08,.02], starts=4, conc=1.0)


def solve_fast(problem: Problem, channels: ComplexArray) -> list[Plan]:
    """One plan for each of a stack of channels."""
    incumbents = Incumbents(problem, channels)
    exchange_power(incumbents)
    return incumbents.plans("fast")


def exchange_power(incumbents: Incumbents) -> None:
    count, users = incumbents.shares.shape
    starts = np.random.default_rng(0).dirichlet(np.full(users, F["conc"]), F["starts"])
    starts[0] = np.sqrt(incumbents.problem.weights)
    draws = np.arange(count).repeat(len(starts))
    shares = incumbents.normalised(np.tile(starts, (count, 1)))
    gram = incumbents.gram[draws]
    reach = F["reach"]
    steps = np.arange(-reach, reach + 1) / reach
    for radius in F["radii"]:
        here = Interference.at(gram, shares)
        slopes = here.slopes(np.zeros(len(shares)))[0] * (1 - 1e-9)
        sinrs = _exchange_curves(shares, here.level, slopes, steps * min(radius / users, 1))
        values = np.where(sinrs >= 0, incumbents.envelope(np.maximum(sinrs, 0)), np.inf)
        incumbents.record(draws, shares, values[..., reach].sum(axis=1))
        chosen = best_exchange(values)[..., None] + reach
        targets = np.take_along_axis(sinrs, chosen, axis=2)[..., 0]
        shares = incumbents.normalised(_shares_for(targets, shares, here.level, slopes))
    incumbents.offer(draws, shares)


def _exchange_curves(
    shares: FloatArray, level: FloatArray, slopes: FloatArray, trades: FloatArray
) -> FloatArray:
    users = shares.shape[1]
    system = np.eye(users) - (shares / level)[:, :, None] * slopes
    multipliers = np.abs(np.linalg.solve(system.swapaxes(1, 2), np.ones_like(shares)[..., None]))
    relief = np.einsum("nij,nj->ni", slopes, shares) / np.maximum(1 - shares, 1e-9)
    prices = multipliers[..., 0] * (1 + relief * shares / level)
    prices /= (prices * shares).sum(axis=1, keepdims=True)
    traded = np.minimum(shares[..., None] + trades / prices[..., None], 1)
    interference = level[..., None] - relief[..., None] * (traded - shares[..., None])
    return traded / np.maximum(interference, 1e-9 * level[..., None])


def _shares_for(
    targets: FloatArray, shares: FloatArray, level: FloatArray, slopes: FloatArray
) -> FloatArray:
    count, users = shares.shape
    system = np.zeros((count, users + 1, users + 1))
    system[:, :users, :users] = np.eye(users) - targets[:, :, None] * slopes
    needed = targets * level
    system[:, :users, users] = np.maximum(needed, 1e-200)
    system[:, users, :users] = 1
    shortfall = np.zeros((count, users + 1, 1))
    shortfall[:, :users, 0] = needed - shares
    return np.where(targets > 0, shares + np.linalg.solve(system, shortfall)[:, :users, 0], 0)
