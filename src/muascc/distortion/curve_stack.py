"""Many curves read in one array operation, for solvers that try thousands of points a step."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from muascc.arrays import FloatArray, IntArray
from muascc.distortion.curves import Logistic, MeasuredCurve, logistic_distortion

CurveStack = Callable[[IntArray, FloatArray], FloatArray]

# Wider than the range of log10 BER, so that the knots of successive curves never interleave.
_KNOT_SPACING = 1000.0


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
        inside = np.clip(log10_ber, first[index], last[index])
        piece = np.searchsorted(keys, inside + _KNOT_SPACING * index, side="right") - 1
        offset = inside - starts[piece]
        cube, square, linear, constant = coefficients.take(piece, axis=1)
        excess = ((cube * offset + square) * offset + linear) * offset + constant
        decades_below = np.clip(log10_ber - inside, -100, 0)
        return clean[index] + excess * np.exp(np.log(10) * decades_below)

    return read
