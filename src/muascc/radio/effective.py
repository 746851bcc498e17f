"""One SINR for a packet that is sent across subbands.

It is the SINR of a flat channel that gives as much information as the subbands do on average. What
counts as information depends on the modulation: the bit-wise mutual information of Gray-mapped QAM,
ln(1 + γ) for Gaussian symbols, and γ/(1 + γ) for analog ones behind an MMSE equaliser.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logsumexp

from muascc.arrays import FloatArray, IntArray
from muascc.errors import InputError
from muascc.validation import OneOf

# Beside these, a modulation is the number of bits in a symbol.
GAUSSIAN, ANALOG = 0, -1
MODULATIONS = (ANALOG, GAUSSIAN, 2, 4, 6, 8)

# Tables have these values of ln γ, from −50 to 150 dB.
_STEP = 0.04
_LOGS = np.arange(-11.52, 34.6, _STEP)
# The quadrature takes every so many of them, and holds down to this share of missing information.
_SPARSE, _LEAST_MISSING = 6, 1e-5
_NODES = 24


def effective_sinr(
    sinrs: ArrayLike, modulation: int = GAUSSIAN, used: ArrayLike = True
) -> FloatArray:
    """Of linear `sinrs` with the subbands on their last axis.

    >>> round(float(effective_sinr([0, 8])), 6)
    2.0

    Args:
        modulation: 2, 4, 6 or 8 bits in a symbol of QAM; 0 for an ideal code; −1 for DJSCC.
        used: which subbands the packet takes. With none, the SINR is 0.
    """
    OneOf(MODULATIONS).check("modulation", modulation)
    values = np.asarray(sinrs, dtype=float)
    if not (values.ndim and values.min(initial=0) >= 0):
        raise InputError(
            "sinrs is one number, negative or NaN; give a linear SINR for each subband"
        )
    return np.moveaxis(effective_sinrs(values, [modulation], used), -1, 0)[0]


def effective_sinrs(sinrs: FloatArray, modulations: Sequence[int], used: ArrayLike) -> FloatArray:
    """`effective_sinr` in several modulations, which take the place of the subbands."""
    weights = np.asarray(used, dtype=float)
    if weights.ndim == 0:
        weights = np.full(sinrs.shape[-1], weights)
    weights = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)

    def mean(values: FloatArray) -> FloatArray:
        return np.einsum("...b,...b->...", values, weights)

    def mean_odds(odds: FloatArray) -> FloatArray:
        # As odds, the information keeps its digits where it is nearly all there.
        missing = 1 / (1 + odds)
        return mean(odds * missing) / (mean(missing) + 1e-300)

    if set(modulations) - {GAUSSIAN, ANALOG}:
        pieces, offsets = _locate(sinrs)
    effective = []
    for modulation in modulations:
        if modulation == GAUSSIAN:
            effective.append(np.expm1(mean(np.log1p(sinrs))))
        elif modulation == ANALOG:
            effective.append(mean_odds(sinrs))
        else:
            table = _log_odds(modulation)
            logs = np.log(mean_odds(np.exp(_read(table, pieces, offsets))) + 1e-300)
            inside = np.interp(logs, table, _LOGS) + np.minimum(logs - table[0], 0)
            effective.append(np.where(logs > -600, np.exp(inside), 0))
    return np.stack(effective, axis=-1)


def marginal_information(sinrs: FloatArray, modulation: int) -> tuple[FloatArray, FloatArray]:
    """ln dI/dγ, and how fast that falls with ln γ."""
    slopes, bends = _slopes(modulation)
    pieces, offsets = _locate(np.clip(sinrs, *np.exp(_LOGS[[0, -1]])))
    return _read(slopes, pieces, offsets), _read(bends, pieces, offsets)


def _locate(sinrs: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each SINR's piece of the tables, and how far along it. The first piece has no lower end."""
    places = np.minimum((np.log(sinrs + 1e-300) - _LOGS[0]) / _STEP, len(_LOGS) - 1.000001)
    pieces = np.maximum(places, 0).astype(int)
    return pieces, places - pieces


def _read(table: FloatArray, pieces: IntArray, offsets: FloatArray) -> FloatArray:
    """Linear in ln γ."""
    return table.take(pieces) + (table[1:] - table[:-1]).take(pieces) * offsets


@cache
def _slopes(modulation: int) -> tuple[FloatArray, FloatArray]:
    if modulation in (GAUSSIAN, ANALOG):
        order = 1 if modulation == GAUSSIAN else 2
        return -order * np.log1p(np.exp(_LOGS)), order * expit(_LOGS)
    odds = _log_odds(modulation)
    slopes = np.log(np.gradient(odds, _STEP)) + odds - 2 * np.logaddexp(0, odds) - _LOGS
    return slopes, -np.gradient(slopes, _STEP)


@cache
def _log_odds(bits: int) -> FloatArray:
    """ln(I / (1 − I)) at `_LOGS`, where I is the information in a bit of Gray-mapped QAM."""
    # Slow to import, and a flat channel never needs it.
    from scipy.interpolate import CubicSpline

    depth, logs = bits // 2, _LOGS[_LOGS < 10][::_SPARSE]
    numbers = np.arange(2**depth)
    levels = 2 * numbers - numbers[-1]
    levels = levels / np.sqrt(2 * np.mean(levels**2))
    labels = ((numbers ^ numbers >> 1)[:, None] >> np.arange(depth)) & 1
    # The real and the imaginary part are alike, and so are a level and its mirror image.
    sent = numbers[: len(numbers) // 2]
    noise, weights = np.polynomial.hermite.hermgauss(_NODES)
    apart = np.exp(logs / 2)[:, None, None] * (levels[sent, None] - levels)
    likely = -((apart[:, :, None] + noise[:, None]) ** 2)
    likely = np.exp(likely - logsumexp(likely, axis=-1, keepdims=True))
    agreeing = likely @ (labels[sent, None] == labels)
    missing = -np.log2(agreeing).mean(axis=(1, 3)) @ weights / np.sqrt(np.pi)
    logs, missing = logs[missing > _LEAST_MISSING], missing[missing > _LEAST_MISSING]
    curve = CubicSpline(logs, np.log1p(-missing) - np.log(missing))
    beyond = np.maximum(_LOGS - logs[-1], 0)
    found = curve(_LOGS - beyond) + curve(logs[-1], 1) * beyond
    # Below the table, the information is in proportion to the SINR.
    return np.r_[found[1] - _STEP, found[1:]]
