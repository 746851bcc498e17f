"""A limit on each antenna's power, beside that on their sum.

Precoders are (..., subbands, antennas, users), and a limit holds for the mean over the subbands.
"""

from dataclasses import dataclass

import numpy as np

from muascc.arrays import ComplexArray, FloatArray

# An antenna's power goes about as one over the square of its price.
_PACE = 0.6


def antenna_powers(precoder: ComplexArray) -> FloatArray:
    """(..., antennas), in watts."""
    return (precoder.real**2 + precoder.imag**2).sum(axis=-1).mean(axis=-2)


def within_limits(precoder: ComplexArray, power: float, limits: FloatArray | None) -> ComplexArray:
    """Scaled by one factor, so that the tightest limit is just met."""
    spent = antenna_powers(precoder) + 1e-200
    room = power / spent.sum(axis=-1)
    if limits is not None:
        room = np.minimum(room, (limits / spent).min(axis=-1))
    return precoder * np.sqrt(room)[..., None, None, None]


@dataclass(frozen=True)
class AntennaPrices:
    """The limits as one: a budget for the powers, each weighted by a price (Yu and Lan, 2007).

    A precoder within all the limits is within that budget. At the right prices, the best one
    within the budget is within all the limits. To weight an antenna's power is to scale its row of
    the channels, so any method for a sum of power serves.

    Attributes:
        prices: (..., antennas).
        least: (..., 1), that of the sum, which an antenna pays if its own limit is slack.
    """

    power: float
    limits: FloatArray
    prices: FloatArray
    least: FloatArray

    @classmethod
    def even(cls, power: float, limits: FloatArray, leading: tuple[int, ...]) -> "AntennaPrices":
        """To start from."""
        least = 1e-4 if limits.sum() <= power else 1.0
        return cls(power, limits, np.ones((*leading, len(limits))), np.full((*leading, 1), least))

    @property
    def scales(self) -> FloatArray:
        """(..., 1, antennas, 1): of the channels, and then of a precoder that spends `power`."""
        dearer = (self.prices - self.least) @ self.limits
        budget = self.least + dearer[..., None] / self.power
        return np.sqrt(budget / self.prices)[..., None, :, None]

    def after(self, precoder: ComplexArray) -> "AntennaPrices":
        """Higher where `precoder` overruns a limit, and lower where it leaves room."""
        spent = antenna_powers(precoder)
        least = self.least * (spent.sum(axis=-1, keepdims=True) / self.power + 1e-9) ** (2 * _PACE)
        prices = self.prices * np.clip(spent / self.limits, 0.03, 1e3) ** _PACE
        return AntennaPrices(self.power, self.limits, np.maximum(prices, least), least)
