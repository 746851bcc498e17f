"""The best power shares found so far for each draw."""

import numpy as np

from muascc.allocation.problem import Problem
from muascc.allocation.search.envelope import Envelope
from muascc.allocation.search.fairness import fair_floors
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.beamforming import mmse_beams
from muascc.radio.duality import downlink_powers
from muascc.radio.interference import Interference, gram_matrix

# A floor is found to about 1e-10, and a point on it may be scored a hair lower.
_FLOOR_ROUNDING = 1 - 1e-13


class Incumbents:
    """One problem over a stack of channels, with the best point yet seen on each.

    Attributes:
        gram: (draws, users, users).
        snrs: (draws, users), each user's SINR with all the power to itself.
        floors: the SINRs that ceilings, or the worst user's objective, demand; or None.
        served: (draws, users), who may get power. Not those whose weighted distortion is the same
            with all of it as with none: their share would do more good spread over the others.
        shares: (draws, users), the uplink powers as shares of the budget.
        distortion: (draws,), the weighted sum, infinite until a point has been offered.
        iterations: (draws,), the rounds of search that each has had.
    """

    def __init__(
        self,
        problem: Problem,
        channels: ComplexArray,
        gap: float = 1e-4,
        envelope: Envelope | None = None,
        ceilings: FloatArray | None = None,
    ) -> None:
        """`gap` is that of the worst user's objective.

        Args:
            envelope, ceilings: in place of the problem's, whose users the draws then need not have.
        """
        self.problem = problem
        self.envelope = envelope or Envelope(problem.options, problem.weights)
        self.gram = gram_matrix(channels, problem.power)
        self.snrs = np.einsum("nii->ni", self.gram).real
        extremes = self.envelope(self.snrs[..., None] * [0, 1])
        self.served = extremes[..., 1] < extremes[..., 0]
        self._penalty = 2 * extremes[..., 0].sum(axis=1).max() + 1e-100
        self.floors = fair_floors(problem, self.envelope, self.gram, gap, ceilings)
        if self.floors is not None:
            self.served |= self.floors.sinrs > 0
        # Where nobody can be helped, the power still has to go to someone.
        hopeless = ~self.served.any(axis=1)
        self.served[hopeless, (self.snrs * self.envelope.weights)[hopeless].argmax(axis=1)] = True
        self.shares = np.zeros(self.snrs.shape)
        self.iterations = np.zeros(len(channels), int)
        self.distortion = np.full(len(channels), np.inf)
        self._channels = channels
        if self.floors is not None:
            self.offer(np.arange(len(channels)), self.floors.shares)

    def normalised(self, draws: IntArray, shares: FloatArray) -> FloatArray:
        """`shares` made to sum to 1 over the users who may be served."""
        # The least share makes a row of zeros an even split.
        shares = np.maximum(shares, 1e-200) * self.served[draws]
        return shares / shares.sum(axis=1, keepdims=True)

    def offer(self, draws: IntArray, shares: FloatArray) -> None:
        """Score one point for each entry of `draws`, and keep those that are the best so far."""
        shares = self.normalised(draws, shares)
        sinrs = shares / Interference.at(self.gram[draws], shares).level
        self.record(draws, shares, self.values(draws, sinrs[..., None]).sum(axis=(1, 2)))

    def values(self, draws: IntArray, sinrs: FloatArray) -> FloatArray:
        """β_i f_i for `sinrs` of shape (draws, users, points), and far more below a floor."""
        values = self.envelope.of_draws(draws)(sinrs)
        if self.floors is None:
            return values
        floors = self.floors.sinrs[draws, :, None]
        shortfall = 1 - sinrs / np.maximum(floors, 1e-100)
        # It grows with the shortfall, which leads a local search back above the floor.
        return values + self._penalty * np.where(sinrs < floors * _FLOOR_ROUNDING, 1 + shortfall, 0)

    def record(self, draws: IntArray, shares: FloatArray, distortions: FloatArray) -> None:
        """`offer`, for points that are normalised and scored already."""
        np.minimum.at(self.distortion, draws, distortions)
        best = distortions == self.distortion[draws]
        self.shares[draws[best]] = shares[best]

    def allocation(self) -> tuple[ComplexArray, FloatArray]:
        """The best points carried over to the downlink, as beams and powers."""
        uplink = self.problem.power * np.where(self.shares > 1e-100, self.shares, 0)
        beams = mmse_beams(self._channels, uplink)
        return beams, downlink_powers(self._channels, beams, uplink)
