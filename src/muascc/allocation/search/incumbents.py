"""The best power shares found so far for each draw, and the plans that they stand for."""

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import make_plans
from muascc.allocation.search.envelope import Envelope
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.beamforming import mmse_beams
from muascc.radio.duality import downlink_powers
from muascc.radio.interference import Interference, gram_matrix


class Incumbents:
    """One problem over a stack of channels, with the best point yet seen on each.

    Attributes:
        gram: (draws, users, users).
        snrs: (draws, users), each user's SINR with all the power to itself.
        served: (draws, users), who may get power. Not those whose weighted distortion is the same
            with all of it as with none: their share would do more good spread over the others.
        shares: (draws, users), the uplink powers as shares of the budget.
        distortion: (draws,), infinite until a point has been offered.
    """

    def __init__(self, problem: Problem, channels: ComplexArray) -> None:
        self.problem = problem
        self.envelope = Envelope(problem)
        self.gram = gram_matrix(channels, problem.power)
        self.snrs = np.einsum("nii->ni", self.gram).real
        extremes = self.envelope(self.snrs[..., None] * [0, 1])
        self.served = extremes[..., 1] < extremes[..., 0]
        # Where nobody can be helped, the power still has to go to someone.
        hopeless = ~self.served.any(axis=1)
        self.served[hopeless, (self.snrs * problem.weights)[hopeless].argmax(axis=1)] = True
        self.shares = np.zeros((len(channels), problem.users))
        self.distortion = np.full(len(channels), np.inf)
        self._channels = channels

    def normalised(self, draws: IntArray, shares: FloatArray) -> FloatArray:
        """`shares` made to sum to 1 over the users who may be served."""
        # The least share makes a row of zeros an even split.
        shares = np.maximum(shares, 1e-200) * self.served[draws]
        return shares / shares.sum(axis=1, keepdims=True)

    def offer(self, draws: IntArray, shares: FloatArray) -> None:
        """Score one point for each entry of `draws`, and keep those that are the best so far."""
        shares = self.normalised(draws, shares)
        sinrs = shares / Interference.at(self.gram[draws], shares).level
        self.record(draws, shares, self.envelope.total(sinrs))

    def record(self, draws: IntArray, shares: FloatArray, distortions: FloatArray) -> None:
        """`offer`, for points that are normalised and scored already."""
        np.minimum.at(self.distortion, draws, distortions)
        best = distortions == self.distortion[draws]
        self.shares[draws[best]] = shares[best]

    def plans(self, method: str) -> list[Plan]:
        """The best points carried over to the downlink."""
        uplink = self.problem.power * np.where(self.shares > 1e-100, self.shares, 0)
        beams = mmse_beams(self._channels, uplink)
        powers = downlink_powers(self._channels, beams, uplink)
        return make_plans(self.problem, self._channels, beams, powers, None, method)
