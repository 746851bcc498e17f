"""One round of branch and bound on a batch of boxes: bound each, try a point, shrink and split."""

import numpy as np

from muascc.allocation.search.boxes import Boxes
from muascc.allocation.search.incumbents import Incumbents
from muascc.allocation.search.knapsack import relax
from muascc.allocation.search.power_bound import PowerBound
from muascc.arrays import FloatArray, IntArray

# Each user's SINR range is cut into this many cells, evenly in ln(1 + γ).
CELLS = 24
T = dict(small=32, kappa=5.0, maxs=3, pts=1000, Mmax=96, M=24, flat=0.1)
STAT = dict(nodes=0, rounds=0)


def cutoff(incumbents: Incumbents, gap: float) -> FloatArray:
    """For each draw, the distortion that a box must undercut to be worth searching."""
    # A distortion can be as small as 1e-200, where a relative gap means nothing.
    negligible = 1e-12 * incumbents.problem.weights.sum()
    return np.minimum(incumbents.distortion * (1 - gap), incumbents.distortion - negligible)


def refine(boxes: Boxes, incumbents: Incumbents, gap: float) -> Boxes:
    """Smaller boxes that hold every point of `boxes` whose distortion is below the cutoff."""
    STAT["nodes"] += len(boxes); STAT["rounds"] += 1
    power = PowerBound.of(boxes, incumbents.gram[boxes.draw])
    if not len(power):
        return boxes.take(power.box)
    draws = boxes.draw[power.box]
    cells = min(max(T["pts"] // power.corner.size, T["M"]), T["Mmax"])
    span = np.log1p((power.sinr_high - power.sinr_low) / (1 + power.sinr_low))
    lowest = power.sinr_low[..., None]
    edges = lowest + (1 + lowest) * np.expm1(span[..., None] * (np.arange(cells + 1) / cells))
    values, costs = incumbents.envelope(edges), power.costs(edges)
    # This rounding is what makes the bound a proof: a cell is credited with the distortion at its
    # top, and charged only the power at its bottom.
    dual = relax(values[..., 1:].copy(), costs[..., :-1].copy(), power.budget)
    incumbents.offer(draws, power.shares(_at(costs, np.arange(len(power)), dual.choice)))

    threshold = cutoff(incumbents, gap)[draws]
    hopeful = dual.floors < threshold[:, None, None]
    rows = hopeful.any(axis=2).all(axis=1).nonzero()[0]
    uncertainty = np.log(power.most_interference / power.least_interference)
    by_power = uncertainty > T["kappa"] * span
    by_power |= values[..., 0] - values[..., -1] <= T["flat"] / span.shape[1] * (threshold - dual.bound)[:, None]
    splits = min(max((T["small"] // max(len(rows), 1)).bit_length() - 1, 1), T["maxs"])
    rows, first, last, unsplit = _split_sinrs(rows, hopeful[rows], values, by_power, splits)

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
    if not unsplit.any():
        return children.on_simplex()
    halves = children.where(unsplit).on_simplex()
    for _ in range(splits):
        halves = halves.halved()
    return Boxes.joined([children.where(~unsplit).on_simplex(), halves])


def _split_sinrs(
    rows: IntArray, hopeful: np.ndarray, values: FloatArray, by_power: np.ndarray, splits: int
) -> tuple[IntArray, IntArray, IntArray, np.ndarray]:
    """Halve, `splits` times over, the hopeful cells of the user whose distortion varies most.

    Returns:
        For each part, its row, each user's first and last edge, and whether it was left whole
        because `by_power` marks that user.
    """
    cells = hopeful.shape[2]
    first, last = _extent(hopeful)
    for _ in range(splits):
        parts = np.arange(len(rows))
        user = (_at(values, rows, first) - _at(values, rows, last)).argmax(axis=1)
        start, stop = first[parts, user], last[parts, user]
        unsplit = by_power[rows, user]
        halved = (~unsplit & (stop - start > 1)).nonzero()[0]
        user, added = user[halved], np.arange(len(rows), len(rows) + len(halved))
        upper = np.arange(cells) >= (start + stop)[halved, None] // 2
        kept = np.concatenate([parts, halved])
        rows, hopeful, unsplit = rows[kept], hopeful[kept], unsplit[kept]
        hopeful[halved, user] &= ~upper
        hopeful[added, user] &= upper
        first, last = _extent(hopeful)
    return rows, first, last, unsplit


def _extent(hopeful: np.ndarray) -> tuple[IntArray, IntArray]:
    """The edges below the first hopeful cell and above the last."""
    return hopeful.argmax(axis=2), hopeful.shape[2] - hopeful[..., ::-1].argmax(axis=2)


def _at(table: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
    """table[rows[n], i, columns[n, i]] at [n, i]."""
    return table[rows[:, None], np.arange(table.shape[1]), columns]
