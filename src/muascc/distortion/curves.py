"""Distortion against log10 BER: the measured points, the logistic fitted to them, and stacks.

The logistic is fitted to a rung's measured points by least squares. d_s is the measured distortion
of the clean link, and is fitted only if there is none. d_s + d_c is held to at most 1 when the
points are.

Planning on the points themselves takes three steps:

- noise is removed by the mean of the rising envelopes above and below them, keeping the clean
  value;
- between points, the curve is a monotone cubic in log10 BER;
- below the first point the excess is proportional to BER, and above the last it is flat.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import FloatArray, IntArray
from muascc.errors import InputError
from muascc.validation import Finite, validate_fields

if TYPE_CHECKING:
    from scipy.interpolate import PchipInterpolator
_SLOPE_RANGE = (0.05, 50.0)
_FIRST_SLOPES = (1.0, 4.0)
# How far outside the measured BERs the midpoint may lie.
_MARGIN_DECADES = 3.0
CurveStack = Callable[[IntArray, FloatArray], FloatArray]

# Wider than the range of log10 BER, so that the knots of successive curves never interleave.
_KNOT_SPACING = 1000.0


@dataclass(frozen=True)
class Logistic:
    """D = d_s + d_c / (1 + exp(−a_1 (log10 BER − a_0))).

    Attributes:
        d_source: d_s, the distortion of a clean link.
        d_channel: d_c, what a dead link adds to it.
        slope: a_1, per decade of BER.
        midpoint: a_0, the log10 BER at which half of d_c is suffered.
    """

    d_source: Finite
    d_channel: Finite
    slope: Finite
    midpoint: Finite

    def __post_init__(self) -> None:
        validate_fields(self)
        if self.d_channel < 0:
            raise InputError(
                f"d_channel is {self.d_channel:g}, so the curve falls as errors grow; "
                "give the distortion that a dead link adds, 0 or more"
            )
        if self.slope <= 0:
            raise InputError(
                f"slope is {self.slope:g}, so the curve does not rise as errors grow; "
                "give a slope above 0"
            )

    def __call__(self, log10_ber: ArrayLike) -> FloatArray:
        """The distortion at each log10 BER; −inf is the clean link."""
        return logistic_distortion(
            log10_ber, self.d_source, self.d_channel, self.slope, self.midpoint
        )


def logistic_distortion(
    log10_ber: ArrayLike,
    d_source: float | FloatArray,
    d_channel: float | FloatArray,
    slope: float | FloatArray,
    midpoint: float | FloatArray,
) -> FloatArray:
    """The value of `Logistic`, for parameters that may be arrays."""
    with np.errstate(over="ignore"):
        odds = np.exp(slope * (midpoint - np.asarray(log10_ber, dtype=float)))
    return d_source + d_channel / (1 + odds)


@dataclass(frozen=True)
class MeasuredCurve:
    """Raw measurements, which may be noisy. Calling the curve reads a monotone form of them.

    Attributes:
        ber: rising bit error rates. A first entry of 0 is the clean link.
        distortion: the mean distortion at each.
        standard_error: of each mean, where known.
    """

    ber: tuple[Finite, ...]
    distortion: tuple[Finite, ...]
    standard_error: tuple[Finite, ...] | None = None

    def __post_init__(self) -> None:
        validate_fields(self)
        for name in ("distortion", "standard_error"):
            given = getattr(self, name)
            if given is not None and len(given) != len(self.ber):
                raise InputError(
                    f"{name} has {len(given)} entries but ber has {len(self.ber)}; "
                    "give one for each bit error rate"
                )
        if sum(ber > 0 for ber in self.ber) < 2:
            raise InputError("ber needs at least 2 entries above 0; measure more points")
        if self.ber[0] < 0 or self.ber[-1] > 1 or any(a >= b for a, b in pairwise(self.ber)):
            raise InputError("ber must rise strictly within [0, 1]; sort it and drop repeats")
        if self.standard_error is not None and min(self.standard_error) < 0:
            raise InputError("standard_error has a negative entry; give values of 0 or more")

    def __call__(self, log10_ber: ArrayLike) -> FloatArray:
        """The distortion at each log10 BER; −inf is the clean link.

        Between points it is a monotone cubic in log10 BER, and above the last it is flat. Below
        the first, an image rarely has two errors, so the excess falls in proportion to BER.
        """
        at = np.asarray(log10_ber, dtype=float)
        first, last = math.log10(self.ber[self.ber[0] == 0]), math.log10(self.ber[-1])
        excess = self.excess(np.clip(at, first, last)) * 10 ** np.minimum(at - first, 0)
        return self.clean + excess

    @property
    def clean(self) -> float:
        """The distortion of a clean link; the lowest point's, if that was not measured."""
        return float(self._monotone[0])

    @cached_property
    def _monotone(self) -> FloatArray:
        """Halfway between the rising envelopes from above and below, keeping the clean value."""
        values = np.array(self.distortion)
        if self.ber[0] == 0:
            values = np.maximum(values, values[0])
        return (np.maximum.accumulate(values) + np.minimum.accumulate(values[::-1])[::-1]) / 2

    @cached_property
    def excess(self) -> "PchipInterpolator":
        """The distortion above `clean`, against log10 BER, between the measured points."""
        # Slow to import, and plans on the logistic never need it.
        from scipy.interpolate import PchipInterpolator

        ber = np.array(self.ber)
        excess = self._monotone - self.clean
        return PchipInterpolator(np.log10(ber[ber > 0]), excess[ber > 0])


def fit_logistic(curve: MeasuredCurve) -> Logistic:
    """The logistic with the least mean squared error at the measured points.

    d_source is the clean link's distortion where that was measured, and is fitted otherwise.
    The curve stays within [0, 1] when the points do.
    """
    # Slow to import, and plans from a stored table never need it.
    from scipy.optimize import least_squares

    ber, measured = np.array(curve.ber), np.array(curve.distortion)
    at = np.log10(ber[ber > 0])
    rising = curve(at)
    clean = curve.clean
    rise = float(rising[-1]) - clean
    if rise <= 0:
        return Logistic(clean, 0.0, _FIRST_SLOPES[0], at.mean())

    # The unknowns are the two ends, in rises above the clean value, then slope and midpoint.
    floor = 0.0 if measured.min() >= 0 else -np.inf
    ceiling = 1.0 if measured.max() <= 1 else np.inf
    latest = min(at[-1] + _MARGIN_DECADES, 0.0)
    low = np.array([(floor - clean) / rise, 0.5, _SLOPE_RANGE[0], at[0] - _MARGIN_DECADES])
    high = np.array([0.5, (ceiling - clean) / rise, _SLOPE_RANGE[1], latest])
    free = slice(1 if ber[0] == 0 else 0, None)
    halfway = at[np.abs(rising - clean - rise / 2).argmin()]

    def logistic(unknowns: FloatArray) -> Logistic:
        bottom, top, slope, midpoint = np.concatenate([np.zeros(free.start), unknowns])
        d_source = max(clean + bottom * rise, floor)
        return Logistic(d_source, min((top - bottom) * rise, ceiling - d_source), slope, midpoint)

    fits = [
        least_squares(
            lambda unknowns: (logistic(unknowns)(at) - measured[ber > 0]) / rise,
            np.clip([0.0, 1.0, slope, halfway], low, high)[free],
            bounds=(low[free], high[free]),
            method="dogbox",
        )
        for slope in _FIRST_SLOPES
    ]
    return logistic(min(fits, key=lambda fit: fit.cost).x)


def largest_error(logistic: Logistic, curve: MeasuredCurve) -> float:
    """The largest distance between the logistic and a raw measured point."""
    with np.errstate(divide="ignore"):
        return float(np.abs(logistic(np.log10(curve.ber)) - curve.distortion).max())


class RungStack(NamedTuple):
    """Several ladders' rungs, numbered one after another.

    Attributes:
        numbers: those of each task.
        rungs, bits: each one's place in its ladder, and its R_s.
        read: the distortion from (number, log10 BER).
    """

    numbers: Mapping[str, IntArray]
    rungs: IntArray
    bits: FloatArray
    read: CurveStack


def stack_curves(curves: Sequence[Logistic | MeasuredCurve]) -> CurveStack:
    """A function of (index, log10 BER) that gives `curves[index](log10 BER)`, entry by entry.

    The curves are all of one kind.
    """
    if isinstance(curves[0], Logistic):
        return _stack_logistics(cast(Sequence[Logistic], curves))
    return _stack_measured(cast(Sequence[MeasuredCurve], curves))


def _stack_logistics(curves: Sequence[Logistic]) -> CurveStack:
    parameters = np.array(
        [(curve.d_source, curve.d_channel, curve.slope, curve.midpoint) for curve in curves]
    ).T.copy()
    return lambda index, log10_ber: logistic_distortion(log10_ber, *parameters.take(index, axis=1))


def _stack_measured(curves: Sequence[MeasuredCurve]) -> CurveStack:
    clean = np.array([curve.clean for curve in curves])
    cubics = [curve.excess for curve in curves]
    first, last = np.array([(cubic.x[0], cubic.x[-1]) for cubic in cubics]).T.copy()
    starts = np.concatenate([cubic.x[:-1] for cubic in cubics])
    coefficients = np.concatenate([cubic.c for cubic in cubics], axis=1)
    owners = np.repeat(np.arange(len(cubics)), [len(cubic.x) - 1 for cubic in cubics])
    keys = starts + _KNOT_SPACING * owners

    def read(index: IntArray, log10_ber: FloatArray) -> FloatArray:
        # On arrays this small, np.clip takes several times as long as these two calls.
        inside = np.minimum(np.maximum(log10_ber, first[index]), last[index])
        piece = np.searchsorted(keys, inside + _KNOT_SPACING * index, side="right") - 1
        offset = inside - starts[piece]
        cube, square, linear, constant = coefficients.take(piece, axis=1)
        excess = ((cube * offset + square) * offset + linear) * offset + constant
        decades_below = np.minimum(np.maximum(log10_ber - inside, -100), 0)
        return clean[index] + excess * np.exp(np.log(10) * decades_below)

    return read
