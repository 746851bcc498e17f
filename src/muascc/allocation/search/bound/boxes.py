"""The parts of the search space that `global` has not yet ruled out."""

from dataclasses import dataclass, replace

import numpy as np

from muascc.allocation.search.bound.rows import Rows
from muascc.arrays import FloatArray, IntArray

# What rounding can do to a sum of shares. Limits drawn from Σq = 1 are widened by it.
SUM_ROUNDING = 1e-14


@dataclass(frozen=True)
class Boxes(Rows):
    """Each box holds the power shares q, Σq = 1, that keep both q and the SINRs within limits.

    Attributes:
        draw: (boxes,), the channel draw that each belongs to.
        bound: (boxes,), no point in the box has less distortion.
        low, high: (boxes, users), limits on q.
        sinr_low, sinr_high: (boxes, users), limits on γ(q).
    """

    draw: IntArray
    bound: FloatArray
    low: FloatArray
    high: FloatArray
    sinr_low: FloatArray
    sinr_high: FloatArray

    @classmethod
    def whole(cls, served: np.ndarray, floors: FloatArray | float = 0) -> "Boxes":
        """One box for each draw, in which only the users that `served` marks get power.

        Args:
            floors: the least SINRs.
        """
        zeros = np.zeros(served.shape)
        limits = zeros, zeros + served, zeros + floors, zeros + np.inf
        return cls(np.arange(len(zeros)), zeros[:, 0], *limits)

    def on_simplex(self) -> "Boxes":
        """The boxes cut down to what Σq = 1 allows, without those that it leaves empty."""
        unspent = 1 + SUM_ROUNDING - self.low.sum(axis=1, keepdims=True)
        high = np.minimum(self.high, self.low + unspent)
        overspent = high.sum(axis=1, keepdims=True) - 1 + SUM_ROUNDING
        low = np.maximum(self.low, high - overspent)
        cut = Boxes(self.draw, self.bound, low, high, self.sinr_low, self.sinr_high)
        return cut.where((low <= high).all(axis=1))

    def halved(self, noise: FloatArray) -> "Boxes":
        """Two boxes for each, which part its widest range of q in the middle.

        Args:
            noise: (boxes, users), the share that makes a user as loud as the noise. Ranges are
                measured in ln(q + noise), as interference can matter at any scale above it.
        """
        width = np.log1p((self.high - self.low) / (self.low + noise))
        widest = np.arange(width.shape[1]) == width.argmax(axis=1)[:, None]
        middle = self.low + (self.low + noise) * np.expm1(width / 2)
        lower = replace(self, high=np.where(widest, middle, self.high))
        upper = replace(self, low=np.where(widest, middle, self.low))
        return Boxes.joined([lower, upper]).on_simplex()
