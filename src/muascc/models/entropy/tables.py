"""The distributions of the symbols, one for each level of their predicted scale.

A symbol x is folded to u = 0, 1, 2, … for 0, −1, 1, …. Its bucket u >> shift is coded by the
level's table, and its low bits as they are. The last bucket stands for all larger values.
"""

import numpy as np
from scipy.special import expit

from muascc.arrays import FloatArray, IntArray

LEVELS, BUCKETS, PRECISION = 96, 48, 24
# Level n has the scale SCALE_FLOOR + exp(_FIRST + n / _PER_NAT).
SCALE_FLOOR = 0.04
_FIRST, _PER_NAT = -4.5, 9
# Keeps a level's scale below about three buckets.
SHIFTS = np.maximum((np.arange(LEVELS) - 45) * 4 // 25, 0)
# The logistic counts as so many symbols beside those that were seen.
_PRIOR_COUNT = 300


def level_of(log_scales: np.ndarray) -> IntArray:
    """The level nearest to each ln(scale − SCALE_FLOOR)."""
    places = np.rint((log_scales - _FIRST) * _PER_NAT)
    return np.minimum(np.maximum(places, 0), LEVELS - 1).astype(np.int64)


def log_scale_of(levels: IntArray) -> FloatArray:
    """Each level's ln(scale − SCALE_FLOOR)."""
    return _FIRST + levels / _PER_NAT


def count_symbols(symbols: IntArray, levels: IntArray) -> IntArray:
    """How often each bucket occurs at each level, (LEVELS, BUCKETS)."""
    buckets = np.minimum((2 * np.abs(symbols) - (symbols < 0)) >> SHIFTS[levels], BUCKETS - 1)
    counts = np.bincount((levels * BUCKETS + buckets).ravel(), minlength=LEVELS * BUCKETS)
    return counts.reshape(LEVELS, BUCKETS)


def cumulative_tables(counts: IntArray | int = 0) -> IntArray:
    """(LEVELS, BUCKETS + 1), rising from 0 to 2^PRECISION: a logistic, corrected by `counts`.

    This uses floating point, so its result is stored with the weights and never made again.
    """
    mass = counts + _PRIOR_COUNT * _logistic_buckets()
    shares = 1 + (mass / mass.sum(axis=1, keepdims=True) * (2**PRECISION - BUCKETS)).astype(int)
    shares[:, 0] += 2**PRECISION - shares.sum(axis=1)
    return np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0)))


def _logistic_buckets() -> FloatArray:
    scales = SCALE_FLOOR + np.exp(log_scale_of(np.arange(LEVELS)[:, None]))
    firsts = np.arange(BUCKETS) << SHIFTS[:, None]
    # The folded values from u on are the x from ⌈u/2⌉ up, and from −⌊u/2⌋ − 1 down.
    tails = sum(
        expit(-1.7 * edge / scales) for edge in ((firsts + 1) // 2 - 0.5, firsts // 2 + 0.5)
    )
    return -np.diff(tails, append=0)
