"""A lower bound, user by user, on the power that given SINRs need within a box.

The interference I(q) is concave, so on the simplex q ≥ low, Σq ≤ 1 it lies above the plane through
its values at the corners: I(q) ≥ I(low) + C (q − low). Put into q = γ ∘ I(q), with Γ = diag(γ_low)
and A = (I − ΓC)⁻¹ ≥ 0, this gives q = corner + A z for some z ≥ 0 that grows with γ − γ_low.
Summing over users turns Σq = 1 into one budget, Σ_i cost_i(γ_i) ≤ budget. The error is of second
order in the box's size. The package's docstring has the whole argument.
"""

from dataclasses import dataclass

import numpy as np

from muascc.allocation.search.bound.boxes import SUM_ROUNDING, Boxes
from muascc.allocation.search.bound.rows import Rows
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.interference import Interference


@dataclass(frozen=True)
class PowerBound(Rows):
    """One row for each box that may hold a point. Fields are (rows, users) unless marked.

    Attributes:
        box: (rows,), the index of the box.
        least_interference, most_interference: limits on I(q) in the box.
        sinr_low, sinr_high: limits on γ(q) in the box.
        corner: no less power than this reaches `sinr_low`.
        budget: (rows,), 1 − Σ corner.
        directions: (rows, users, users). Column j, which sums to 1, is how the power spent on
            raising user j's SINR is spread, once the others make up for its interference.
        price, feedback: cost(γ) = price Δ / (1 − feedback Δ), with Δ = γ − sinr_low.
    """

    box: IntArray
    least_interference: FloatArray
    most_interference: FloatArray
    sinr_low: FloatArray
    sinr_high: FloatArray
    corner: FloatArray
    budget: FloatArray
    directions: FloatArray
    price: FloatArray
    feedback: FloatArray

    @classmethod
    def of(cls, boxes: Boxes, gram: ComplexArray) -> "PowerBound":
        """`gram` holds each box's own matrix."""
        least, most, slopes = _interference_limits(boxes, gram)
        sinr_low = np.maximum(boxes.sinr_low, boxes.low / most)
        sinr_high = np.minimum(boxes.sinr_high, boxes.high / least)

        amplified = np.linalg.inv(np.eye(gram.shape[-1]) - sinr_low[:, :, None] * slopes)
        multipliers = np.einsum("nij->nj", amplified)
        rise = _apply(amplified, sinr_low * least - boxes.low)
        corner = boxes.low + rise
        budget = 1 + SUM_ROUNDING - corner.sum(axis=1)
        # A multiplier below 1 means that ΓC has a spectral radius above 1: no power is enough.
        possible = (budget >= 0) & ((multipliers > 0.5) & (sinr_low <= sinr_high)).all(axis=1)

        with np.errstate(divide="ignore", invalid="ignore"):  # in impossible boxes only
            directions = amplified / multipliers[:, None, :]
            # Whoever spends the budget, user i suffers at least `certain` more per unit of it.
            suffered = slopes @ directions
            certain = _by_column(suffered).min(axis=0)
            spent = np.maximum(budget - 2 * SUM_ROUNDING, 0)[:, None]
            level = least + _apply(slopes, rise) + certain * spent
            price = multipliers * np.maximum(level, 1e-100)
            feedback = multipliers * (np.einsum("nii->ni", suffered) - certain)
            affordable = budget[:, None] / (price + feedback * budget[:, None])
        return cls(
            box=np.arange(len(boxes)),
            least_interference=least,
            most_interference=most,
            sinr_low=sinr_low,
            sinr_high=np.minimum(sinr_high, sinr_low + affordable),
            corner=corner,
            budget=budget,
            directions=directions,
            price=price,
            feedback=feedback,
        ).where(possible)

    def costs(self, sinrs: FloatArray) -> FloatArray:
        """cost_i(γ) for `sinrs` of shape (rows, users, points), within their limits."""
        rise = sinrs - self.sinr_low[..., None]
        return self.price[..., None] * rise / np.maximum(1 - self.feedback[..., None] * rise, 1e-12)

    def shares(self, costs: FloatArray) -> FloatArray:
        """No less power than this reaches the SINRs that have these (rows, users) `costs`."""
        return self.corner + _apply(self.directions, costs)

    def share_limits(self, costs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Limits on q where each user's SINR costs at least `costs`.

        The rest of the budget is spent too, along some mixture of the directions.
        """
        shares = self.shares(costs)
        rest = (self.budget - costs.sum(axis=1))[:, None]
        by_column = _by_column(self.directions)
        return (
            shares + rest * by_column.min(axis=0) - 2 * SUM_ROUNDING,
            shares + rest * by_column.max(axis=0) + SUM_ROUNDING,
        )


def _interference_limits(
    boxes: Boxes, gram: ComplexArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """I(low), an upper limit on I, and the slopes C, each moved the safe way past its rounding."""
    unspent = 1 + SUM_ROUNDING - boxes.low.sum(axis=1)
    at_low = Interference.at(gram, boxes.low)
    tangent, chord = at_low.slopes(unspent)
    most = np.minimum(
        Interference.at(gram, boxes.high).level,
        at_low.level + _apply(tangent, boxes.high - boxes.low),
    )
    # The noise is 1 beside entries as large as the SNR, so the error grows with the SNR.
    error = 1 + 1e-12 + 4e-16 * np.einsum("nii->n", gram).real[:, None]
    return at_low.level / error, most * error, chord / error[..., None]


def _apply(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _by_column(matrices: FloatArray) -> FloatArray:
    """The columns along the first axis, over which NumPy reduces much faster than over the last."""
    return np.ascontiguousarray(matrices.transpose(2, 0, 1))
