"""Measured block-error curves, and the link that a set of them makes.

A curve is kept as its log hazard y = ln(−ln(1 − p)), which is ln p where errors are rare and
stays finite where they are certain.

It is made monotone, and interpolated in the probit of the error rate. Points with under five errors
are left out. Below the last point, its logarithm goes on at 80% of the slope that it had, which
errs on the safe side while a waterfall grows steeper.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri

from muascc.arrays import FloatArray, IntArray
from muascc.coding.link import Mode
from muascc.errors import InputError

_PIECES = 64
# A waterfall grows steeper, but past its last point a curve gets only this share of the slope that
# it had over its last factor of thirty.
_TAIL_SHARE = 0.8
_TAIL_BASE = np.log(30)
# Before its first point, in log hazard per dB, a curve rises at least this steeply.
_LEAST_RISE = 3.0
_NEARLY_ALL = 0.999
# What a rate of 0 stands for where nothing says how many blocks were sent.
UNSEEN_RATE = 1e-3
# A curve of zeros alone is taken to lose every block this far below its first point.
_CLIFF_DB = 0.1
# Beyond these log hazards a mode loses, or saves, under one packet in 10¹³.
_FLAWLESS, _HOPELESS = -30.0, np.log(30)


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """A block error rate that never rises with the SINR.

    Attributes:
        first_db, step_db: the SNRs of `log_hazards`, between which it is linear. Its first and
            last pieces go on without end.
    """

    first_db: float
    step_db: float
    log_hazards: FloatArray

    @classmethod
    def through(
        cls,
        snr_db: ArrayLike,
        rates: ArrayLike,
        weights: ArrayLike | None = None,
        unseen: ArrayLike = UNSEEN_RATE,
    ) -> "ErrorCurve":
        """The smoothed curve of measured `rates` at rising Es/N0.

        Args:
            weights: how much each point counts where noise makes the points rise.
            unseen: what a rate of 0 stands for, at each point or at all. It is a bound, and moves
                only a curve that would pass above it.
        """
        snrs, measured = np.asarray(snr_db, dtype=float), np.array(rates, dtype=float)
        counts = np.ones(len(snrs)) if weights is None else np.asarray(weights, dtype=float)
        bounds = np.broadcast_to(unseen, snrs.shape)
        if len(snrs) and not measured.any():
            return cls.through(
                np.r_[snrs[0] - _CLIFF_DB, snrs], np.r_[1, measured], None, np.r_[1, bounds]
            )
        curve = cls._fitted(snrs, measured, counts)
        for zero in np.flatnonzero(measured == 0):
            if curve is None or curve(10 ** (snrs[zero] / 10)) > bounds[zero]:
                # A rate that was measured below the bound shows that more blocks were sent.
                least = measured[:zero][measured[:zero] > 0].min(initial=1)
                is_loose = curve is None and least <= bounds[zero]
                measured[zero] = least / 2 if is_loose else bounds[zero]
                curve = cls._fitted(snrs, measured, np.where(counts > 0, counts, 1))
        if curve is None:
            raise InputError("its error rate does not fall; give two or more points that do")
        return curve

    @classmethod
    def _fitted(
        cls, snrs: FloatArray, rates: FloatArray, counts: FloatArray
    ) -> "ErrorCurve | None":
        """Through the points above 0, if they fall."""
        # Slow to import, and the ideal link never needs it.
        from scipy.optimize import isotonic_regression

        # Of the points at which every block is lost, only the last says where the fall begins.
        kept = (rates > 0) & np.append(rates[1:] < 1, True)
        snrs, probits = snrs[kept], ndtri(np.minimum(rates[kept], _NEARLY_ALL))
        if len(snrs) > 1:
            probits = isotonic_regression(probits, weights=counts[kept], increasing=False).x
        if len(snrs) < 2 or probits[0] == probits[-1]:
            return None

        # A waterfall is nearly straight in the probit, so it is interpolated there.
        grid, step = np.linspace(snrs[0], snrs[-1], _PIECES - 1, retstep=True)
        inner = np.log(-log_ndtr(-np.interp(grid, snrs, probits)))
        base = max(np.count_nonzero(inner >= inner[-1] + _TAIL_BASE) - 1, 0)
        fall = _TAIL_SHARE * (inner[base] - inner[-1]) / (len(inner) - 1 - base)
        rise = max(inner[0] - inner[1], _LEAST_RISE * step)
        return cls(grid[0] - step, float(step), np.r_[inner[0] + rise, inner, inner[-1] - fall])

    def __call__(self, sinrs: ArrayLike) -> FloatArray:
        """The block error rate at each linear SINR."""
        at = np.asarray(sinrs, dtype=float)
        return -np.expm1(-np.exp(stack_error_curves([self])(np.zeros(at.shape, int), at)))

    def snr_db(self, rates: ArrayLike) -> FloatArray:
        """The Es/N0 at which the curve falls to each of `rates`."""
        return self._reaching(np.log(-np.log1p(-np.asarray(rates, dtype=float))))

    def stays_below(self, other: "ErrorCurve", margin: float) -> bool:
        """Whether its log hazard is `margin` under the other's, wherever they can be told apart."""
        ends = other._reaching(np.array(_HOPELESS + margin)), self._reaching(np.array(_FLAWLESS))
        # Both are straight between their knots, so they come closest at one of those.
        places = np.clip(np.r_[self._knots[0], other._knots[0]], *ends)
        return bool(ends[0] >= ends[1]) or bool(
            (np.interp(places, *self._knots) + margin <= np.interp(places, *other._knots)).all()
        )

    def _reaching(self, log_hazards: FloatArray) -> FloatArray:
        snrs, values = self._knots
        return np.interp(-log_hazards, -values, snrs)

    @cached_property
    def _knots(self) -> tuple[FloatArray, FloatArray]:
        """The SNRs and the log hazards, with a far point on each of the endless pieces."""
        far, values = 1e6, self.log_hazards
        places = np.r_[-far, np.arange(_PIECES + 1), _PIECES + far]
        ends = values[[0, -1]] + far * (values[[0, -1]] - values[[1, -2]])
        return self.first_db + self.step_db * places, np.r_[ends[0], values, ends[1]]


def stack_error_curves(
    curves: Sequence[ErrorCurve],
) -> Callable[[IntArray, FloatArray], FloatArray]:
    """A function of (index, linear SINR) that gives the log hazard of `curves[index]`."""
    steps = np.array([curve.step_db for curve in curves])
    scales, offsets = 10 / np.log(10) / steps, np.array([c.first_db for c in curves]) / steps
    knots = np.array([curve.log_hazards for curve in curves])
    starts, slopes = knots[:, :-1].ravel(), np.diff(knots).ravel()

    def read(index: IntArray, sinrs: FloatArray) -> FloatArray:
        place = np.log(sinrs + 1e-300) * scales[index] - offsets[index]
        piece = np.minimum(np.maximum(place, 0), _PIECES - 1).astype(int)
        flat = piece + _PIECES * index
        # Beyond these limits no packet, or every packet, is lost as far as doubles can tell.
        return np.minimum(np.maximum(starts[flat] + slopes[flat] * (place - piece), -600), 20)

    return read


class ModeSet:
    """Measured modes of one blocklength, by rising rate."""

    def __init__(self, modes: Sequence[Mode], curves: Sequence[ErrorCurve]) -> None:
        order = np.argsort([mode.code_rate for mode in modes], kind="stable")
        self.modes = [modes[index] for index in order]
        self._curves = [curves[index] for index in order]
        self._rates = np.array([mode.code_rate for mode in self.modes])
        self._carrying: dict[int, list[Mode]] = {}

    def carrying(self, code_rate: float) -> list[Mode]:
        """Those of at least this rate, less any that another beats at every error rate."""
        first = int(np.searchsorted(self._rates, code_rate * (1 - 1e-12)))
        if first not in self._carrying:
            kept = np.flatnonzero(self._last_rival[first:] < first) + first
            self._carrying[first] = [self.modes[index] for index in kept]
        return list(self._carrying[first])

    @cached_property
    def _last_rival(self) -> IntArray:
        """For each mode, the one of the highest rate that beats it, or −1.

        A rival must lose fewer packets, and fewer for each bit that it carries, at every SINR. No
        rung can then do better in the beaten mode, so a bound on the others is a bound on all.
        """
        curves, rates = self._curves, self._rates
        needs = np.array([curve.snr_db([0.5, 1e-6, 1e-12]) for curve in curves])
        rivals = np.full(len(curves), -1)
        for mode, curve in enumerate(curves):
            for rival in np.flatnonzero((needs < needs[mode]).all(axis=1))[::-1]:
                if curves[rival].stays_below(curve, max(np.log(rates[mode] / rates[rival]), 0)):
                    rivals[mode] = rival
                    break
        return rivals


@dataclass(frozen=True, eq=False)
class CurveLink:
    """A code that is known by its block-error curves.

    Attributes:
        name: what results call it.
        by_blocklength: its modes.
        path: the file that it was read from.
    """

    name: str
    by_blocklength: Mapping[int, ModeSet]
    path: Path | None = None

    def modes(self, code_rate: float, blocklength: int) -> Sequence[Mode]:
        if blocklength not in self.by_blocklength:
            known = ", ".join(map(str, sorted(self.by_blocklength)))
            raise InputError(
                f"blocklength is {blocklength}, but the curves of {self.name} are for {known} "
                "channel uses (n over the bits per symbol); set blocklength to one of those"
            )
        return self.by_blocklength[blocklength].carrying(code_rate)
