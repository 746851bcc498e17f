"""Means over the "fit" images, with standard errors, from scores on all of them or on some."""

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import FloatArray


def paired_mean(scores: ArrayLike, companion: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The mean of a score over N images, and its standard error, from the first n alone.

    This is the regression estimator of double sampling: a related score that is known for all N
    tells how much easier or harder the first n are than the rest. With n = N it is the plain
    mean, and with an unrelated companion it is no worse than the plain mean of n.

    Args:
        scores: (n, ...).
        companion: (N, ...), with the same n images first.
    """
    values, whole = np.asarray(scores, dtype=float), np.asarray(companion, dtype=float)
    some, count = len(values), len(whole)
    centred, beside = values - values.mean(axis=0), whole[:some] - whole[:some].mean(axis=0)
    slope = (centred * beside).sum(axis=0) / ((beside**2).sum(axis=0) + 1e-12)
    mean = values.mean(axis=0) + slope * (whole.mean(axis=0) - whole[:some].mean(axis=0))
    unexplained = (centred - slope * beside).var(axis=0, ddof=1)
    variance = values.var(axis=0, ddof=1) / count + unexplained * (1 / some - 1 / count)
    return np.clip(mean, values.min(axis=0), values.max(axis=0)), np.sqrt(variance)


def all_or_nothing(
    clean: ArrayLike, lost: ArrayLike, bits: ArrayLike, bers: ArrayLike
) -> FloatArray:
    """Each image's expected distortion at each BER, (images, BERs), if one error loses it.

    A stream of B bits is intact with probability (1 − BER)^B. That is also the chance that none
    of its B/N packets fails, since a packet of N bits is intact with probability (1 − BER)^N.
    """
    intact = np.exp(np.outer(np.asarray(bits), np.log1p(-np.asarray(bers, dtype=float))))
    return intact * np.asarray(clean)[:, None] + (1 - intact) * np.asarray(lost)[:, None]
