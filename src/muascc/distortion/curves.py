"""Distortion as a function of log10 BER: the paper's logistic, and the measurements behind it."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import FloatArray
from muascc.checks import finite_number
from muascc.errors import InputError

if TYPE_CHECKING:
    from scipy.interpolate import PchipInterpolator


@dataclass(frozen=True)
class Logistic:
    """D = d_s + d_c / (1 + exp(−a_1 (log10 BER − a_0))).

    Attributes:
        d_source: d_s, the distortion of a clean link.
        d_channel: d_c, what a dead link adds to it.
        slope: a_1, per decade of BER.
        midpoint: a_0, the log10 BER at which half of d_c is suffered.
    """

    d_source: float
    d_channel: float
    slope: float
    midpoint: float

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            object.__setattr__(self, name, finite_number(getattr(self, name), name))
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

    ber: tuple[float, ...]
    distortion: tuple[float, ...]
    standard_error: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            if (given := getattr(self, name)) is None:
                continue
            object.__setattr__(self, name, tuple(finite_number(value, name) for value in given))
            if len(given) != len(self.ber):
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
