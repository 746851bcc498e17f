"""A local search in which all users trade power at once, in ever finer steps.

Near a point, the SINRs that can be reached together are modelled as one budget that the users
share. The best trade under that model is a knapsack, which is solved exactly, so several users can
change rungs in one move. A Newton step then finds the powers that give the SINRs chosen.
"""

import numpy as np

from muascc.allocation.search.incumbents import Incumbents
from muascc.allocation.search.knapsack import best_exchange
from muascc.allocation.search.starts import starting_shares
from muascc.arrays import FloatArray, IntArray
from muascc.radio.interference import Interference

# How far a move may go, in units of an even share of the power. Each is cut into _REACH steps.
_EXPLORING_RADII = (6, 3, 2, 1.2, 0.7, 0.4)
_POLISHING_RADII = (0.4, 0.1, 0.02)
_REACH = 12


def exchange_power(incumbents: Incumbents) -> None:
    """Improve every draw's incumbent: explore from several starts, then polish the best point."""
    starts = starting_shares(incumbents.gram, incumbents.problem.weights)
    draws, per_draw, users = starts.shape
    every = np.arange(draws)
    # With steps of their own, starts that meet still go on to try different points.
    radii = np.outer(_EXPLORING_RADII, np.tile(np.geomspace(1, 0.5, per_draw), draws))
    trade(incumbents, every.repeat(per_draw), starts.reshape(-1, users), radii)
    trade(incumbents, every, incumbents.shares, np.outer(_POLISHING_RADII, np.ones(draws)))


def trade(incumbents: Incumbents, draws: IntArray, shares: FloatArray, radii: FloatArray) -> None:
    """Make one move from each point for each row of `radii`, and offer every point on the way."""
    gram = incumbents.gram[draws]
    steps = np.arange(-_REACH, _REACH + 1) / _REACH
    for radius in np.minimum(radii / shares.shape[1], 1):
        shares = incumbents.normalised(draws, shares)
        incumbents.iterations[draws] += 1
        here = Interference.at(gram, shares)
        # Where interference alone limits the SINRs, the true slopes make a singular system.
        slopes = here.slopes(radius)[0] * (1 - 1e-9)
        sinrs = _sinrs_after(radius[:, None, None] * steps, shares, here.level, slopes)
        values = np.where(sinrs >= 0, incumbents.values(draws, np.maximum(sinrs, 0)), np.inf)
        incumbents.record(draws, shares, values[..., _REACH].sum(axis=1))
        chosen = best_exchange(values)[..., None] + _REACH
        targets = np.take_along_axis(sinrs, chosen, axis=2)[..., 0]
        shares = _shares_for(targets, shares, here.level, slopes)
    incumbents.offer(draws, shares)


def _sinrs_after(
    trades: FloatArray, shares: FloatArray, level: FloatArray, slopes: FloatArray
) -> FloatArray:
    """Each user's SINR after each trade, of shape (points, users, trades); negative if overdrawn.

    A trade is a part of the whole budget. What power costs a user counts what the others need to
    make up for its interference. What it gains comes from them, so its own interference falls.
    """
    system = np.eye(shares.shape[1]) - (shares / level)[:, :, None] * slopes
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
    """A Newton step toward q = (1 − ε) targets ∘ I(q), with the ε that keeps Σq = 1."""
    count, users = shares.shape
    system = np.zeros((count, users + 1, users + 1))
    system[:, :users, :users] = np.eye(users) - targets[:, :, None] * slopes
    needed = targets * level
    system[:, :users, users] = np.maximum(needed, 1e-200)
    system[:, users, :users] = 1
    shortfall = np.zeros((count, users + 1, 1))
    shortfall[:, :users, 0] = needed - shares
    return np.where(targets > 0, shares + np.linalg.solve(system, shortfall)[:, :users, 0], 0)
