"""One round of branch and bound on a batch of boxes: bound each, try a point, shrink and split."""

import numpy as np

from muascc.allocation.search.bound.boxes import Boxes
from muascc.allocation.search.bound.power_bound import PowerBound
from muascc.allocation.search.incumbents import Incumbents
from muascc.allocation.search.knapsack import relax
from muascc.arrays import FloatArray, IntArray

# Each user's SINR range is cut into this many cells, evenly in ln(1 + γ).
CELLS = 28
# A box is split by power, not by SINR, when its interference is this many times less certain than
# the SINR. Both were chosen by timing; the bound holds for any value.
_UNCERTAINTY_RATIO = 5.0
# A distortion can be as small as 1e-200, where a relative gap means nothing. A difference below
# this, per unit of weight, counts as none.
NEGLIGIBLE = 1e-12


def cutoff(incumbents: Incumbents, gap: float) -> FloatArray:
    """For each draw, the distortion that a box must undercut to be worth searching."""
    negligible = NEGLIGIBLE * incumbents.problem.weights.sum()
    return np.minimum(incumbents.distortion * (1 - gap), incumbents.distortion - negligible)


def refine(boxes: Boxes, incumbents: Incumbents, gap: float) -> Boxes:
    """Smaller boxes that hold every point of `boxes` whose distortion is below the cutoff."""
    power = PowerBound.of(boxes, incumbents.gram[boxes.draw])
    if not len(power):
        return boxes.take(power.box)
    draws = boxes.draw[power.box]
    span = np.log1p((power.sinr_high - power.sinr_low) / (1 + power.sinr_low))
    lowest = power.sinr_low[..., None]
    edges = lowest + (1 + lowest) * np.expm1(span[..., None] * (np.arange(CELLS + 1) / CELLS))
    values, costs = incumbents.envelope.of_draws(draws)(edges), power.costs(edges)
    # This rounding is what makes the bound a proof: a cell is credited with the distortion at its
    # top, and charged only the power at its bottom.
    dual = relax(values[..., 1:].copy(), costs[..., :-1].copy(), power.budget)
    incumbents.offer(draws, power.shares(_at(costs, np.arange(len(power)), dual.choice)))

    threshold = cutoff(incumbents, gap)[draws]
    hopeful = dual.floors < threshold[:, None, None]
    rows = hopeful.any(axis=2).all(axis=1).nonzero()[0]
    # Parting a user's SINRs is no use while its interference is much less certain than they are,
    # or when its distortion hardly varies over them.
    uncertainty = np.log(power.most_interference / power.least_interference)
    variation = (values[..., 0] - values[..., -1]) * span.shape[1]
    by_power = (uncertainty > _UNCERTAINTY_RATIO * span) | (
        variation < 0.1 * (threshold - dual.bound)[:, None]
    )
    rows, first, last, unsplit = _split_sinrs(rows, hopeful[rows], values, by_power)

    power, parents = power.take(rows), boxes.take(power.box[rows])
    sinr_low, sinr_high = _at(edges, rows, first), _at(edges, rows, last)
    low, high = power.share_limits(_at(costs, rows, first))
    children = Boxes(
        draw=parents.draw,
        bound=np.maximum(parents.bound, dual.bound[rows]),
        low=np.maximum(np.maximum(parents.low, low), sinr_low * power.least_interference),
        high=np.minimum(np.minimum(parents.high, high), sinr_high * power.most_interference),
        sinr_low=sinr_low,
        sinr_high=sinr_high,
    )
    parts = [children.where(~unsplit).on_simplex()]
    if unsplit.any():
        whole = children.where(unsplit).on_simplex()
        parts.append(whole.halved(np.minimum(1 / incumbents.snrs[whole.draw], 1)))
    return Boxes.joined(parts)


def _split_sinrs(
    rows: IntArray, hopeful: np.ndarray, values: FloatArray, by_power: np.ndarray
) -> tuple[IntArray, IntArray, IntArray, np.ndarray]:
    """Halve the hopeful cells of the user whose distortion varies most over them.

    Returns:
        For each part, its row, each user's first and last edge, and whether it was left whole
        because `by_power` marks that user.
    """
    parts = np.arange(len(rows))
    first, last = _extent(hopeful)
    user = (_at(values, rows, first) - _at(values, rows, last)).argmax(axis=1)
    start, stop = first[parts, user], last[parts, user]
    unsplit = by_power[rows, user]
    # A single cell needs no split: the next round cuts it into finer ones.
    halved = (~unsplit & (stop - start > 1)).nonzero()[0]
    user, added = user[halved], len(rows) + np.arange(len(halved))
    upper = np.arange(CELLS) >= (start + stop)[halved, None] // 2
    parts = np.concatenate([parts, halved])
    hopeful = hopeful[parts]
    hopeful[halved, user] &= ~upper
    hopeful[added, user] &= upper
    return rows[parts], *_extent(hopeful), unsplit[parts]


def _extent(hopeful: np.ndarray) -> tuple[IntArray, IntArray]:
    """The edges below the first hopeful cell and above the last."""
    return hopeful.argmax(axis=2), CELLS - hopeful[..., ::-1].argmax(axis=2)


def _at(table: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
    """table[rows[n], i, columns[n, i]] at [n, i]."""
    return table[rows[:, None], np.arange(table.shape[1]), columns]
