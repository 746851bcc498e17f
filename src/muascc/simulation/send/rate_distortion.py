"""An image's distortion as a function of its stream's length, which the sender measures itself."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from muascc.arrays import FloatArray

# A stream that leaves more of its budget unused shows that the codec has no rate in between.
_FILLED = 0.8
# A block's payload is rounded down to fit its code blocks, so a rung asks for this much more.
_HEADROOM = 1.005


class RatePoint(NamedTuple):
    """A stream's bits, which are 0 if none fitted its budget, and its distortion."""

    bits: int
    distortion: float


class RateDistortion:
    """A curve that never rises, and is that of a lost image below the shortest stream."""

    def __init__(self, points: list[RatePoint], lost: float) -> None:
        self.lost = lost
        by_bits = dict(sorted(points, reverse=True))
        bits = sorted(by_bits)
        self._shortest = bits[0] if bits else math.inf
        distortions = np.minimum.accumulate([lost, *(by_bits[length] for length in bits)])[1:]
        if len(bits) < 2:
            # The curve is flat, but an interpolator needs two points.
            bits = [1, 2]
            distortions = np.full(2, distortions.min(initial=lost))
        self._ends = (bits[0], bits[-1])
        self._curve = PchipInterpolator(np.log(bits), distortions)

    def __call__(self, bits: FloatArray | float) -> FloatArray:
        distortions = self._curve(np.log(np.clip(bits, *self._ends)))
        return np.where(np.asarray(bits) >= self._shortest, distortions, self.lost)


def measure_curve(
    encoded: Callable[[int], RatePoint], least_bits: int, most_bits: int
) -> RateDistortion:
    """From budgets that are powers of two, so that all SNRs and ratios can share them.

    Args:
        encoded: the image at a budget. At a budget of 0 it is lost.
    """
    points = []
    budget = 2 ** math.ceil(math.log2(most_bits))
    has_fitted = True
    while has_fitted and 2 * budget > least_bits:
        point = encoded(budget)
        has_fitted = point.bits > 0
        if not has_fitted:
            # The shortest stream matters under deep fades, so it is looked for more closely.
            budget = round(budget * math.sqrt(2))
            point = encoded(budget)
        if point.bits:
            points.append(point)
        if 0 < point.bits < _FILLED * budget:
            points.append(point._replace(bits=budget))
        budget //= 2
    return RateDistortion(points, encoded(0).distortion)


def measure_rungs(encoded: Callable[[int], RatePoint], most_bits: int) -> RateDistortion:
    """For a list of fixed-rate codecs, whose curve is a staircase with a step at each rung."""
    points = []
    budget = most_bits
    rung = encoded(budget)
    while rung.bits:
        for bits in (rung.bits, budget):
            points.append(RatePoint(int(_HEADROOM * bits), rung.distortion))
        budget = rung.bits - 1
        rung = encoded(budget)
    return RateDistortion(points, encoded(0).distortion)
