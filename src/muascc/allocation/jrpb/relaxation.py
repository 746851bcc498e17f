"""(P1) with continuous source rates: the logistic's parameters, interpolated between rungs."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike

from muascc.allocation.problem import Problem
from muascc.allocation.scoring import ladder_bits
from muascc.arrays import FloatArray
from muascc.coding.blocklength import log10_ber
from muascc.distortion.curves import logistic_distortion


@dataclass(frozen=True)
class Links:
    """Links at fixed source rates, whose distortions depend on SINR alone.

    Attributes:
        parameters: d_s, d_c, a_1 and a_0 along the first axis, and the links along the rest.
        code_rates: R_c = R_s/T.
    """

    parameters: FloatArray
    code_rates: FloatArray
    blocklength: int
    ber_model: str

    def log10_bers(self, sinrs: ArrayLike) -> FloatArray:
        return log10_ber(sinrs, self.code_rates, self.blocklength, self.ber_model)

    def distortions(self, sinrs: ArrayLike) -> FloatArray:
        return logistic_distortion(self.log10_bers(sinrs), *self.parameters)

    def select(self, chosen: ArrayLike) -> "Links":
        """Some of the links, by mask or by index."""
        index = np.asarray(chosen)
        return Links(
            self.parameters[:, index], self.code_rates[index], self.blocklength, self.ber_model
        )


class RelaxedLadder:
    """One user's ladder, open to every source rate between its first and last rungs."""

    def __init__(self, problem: Problem, user: int) -> None:
        self.bits = ladder_bits(problem, user)
        self._parameters = np.array([astuple(rung.logistic) for rung in problem.ladder(user)]).T
        self._channel_uses = problem.channel_uses[user]
        self._code = problem.blocklength, problem.ber_model

    def at(self, source_bits: ArrayLike) -> Links:
        """The user's link at each of `source_bits`."""
        bits = np.asarray(source_bits, dtype=float)
        parameters = np.array([np.interp(bits, self.bits, row) for row in self._parameters])
        return Links(parameters, bits / self._channel_uses, *self._code)

    def rung_below(self, source_bits: float) -> int:
        """The highest rung at or below `source_bits`."""
        return int(np.searchsorted(self.bits, source_bits, side="right")) - 1


def links_at(ladders: Sequence[RelaxedLadder], source_bits: FloatArray) -> Links:
    """Every user's link, each at its own source rate."""
    each = [ladder.at(bits) for ladder, bits in zip(ladders, source_bits, strict=True)]
    parameters = np.stack([link.parameters for link in each], axis=1)
    code_rates = np.array([link.code_rates for link in each])
    return Links(parameters, code_rates, each[0].blocklength, each[0].ber_model)
