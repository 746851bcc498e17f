"""Distortion against the bit error rate, with standard errors, from the probe's decodes.

Images, or their groups, are the independent units: an image that is decoded many times counts once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from muascc.arrays import FloatArray, IntArray
from muascc.data.groups import group_numbers
from muascc.distortion.curves import MeasuredCurve

SPREAD_LEVELS = 12


@dataclass(frozen=True)
class Decodes:
    """One entry for each decode: which image, at which level of damage, and how bad it was.

    Level 0 is the clean stream, which every image has.

    Attributes:
        groups: of the images, by their numbers; see `muascc.data.groups`.
    """

    images: IntArray
    levels: IntArray
    distortions: FloatArray
    groups: Sequence[str] = ()

    @property
    def group_numbers(self) -> IntArray:
        """For each image."""
        return group_numbers(self.groups, self.images.max() + 1)


def level_means(decodes: Decodes) -> tuple[list[float], list[float]]:
    """The mean distortion at each level, and its standard error."""
    groups = decodes.group_numbers[decodes.images]
    means = []
    errors = []
    for level in range(decodes.levels.max() + 1):
        chosen = decodes.levels == level
        values = decodes.distortions[chosen]
        _, units = np.unique(groups[chosen], return_inverse=True)
        means.append(float(values.mean()))
        errors.append(_standard_error(np.bincount(units, values - means[-1]) / len(values)))
    return means, errors


def direct_curve(decodes: Decodes, bers: Sequence[float]) -> MeasuredCurve:
    """The curve when level n flipped each bit with probability `bers[n]`."""
    means, errors = level_means(decodes)
    return MeasuredCurve(tuple(bers), tuple(means), tuple(errors))


def spread_flips(bits: ArrayLike) -> IntArray:
    """Rising counts of flips, (..., `SPREAD_LEVELS`), evenly in log from 1 to half of the `bits`.

    They suit a codec of which it is not known how many errors it survives.
    """
    halves = np.maximum(np.asarray(bits)[..., None] / 2, 1)
    counts = np.round(halves ** np.linspace(0, 1, SPREAD_LEVELS)).astype(np.int64)
    return np.maximum(counts, np.arange(1, SPREAD_LEVELS + 1))


def spread_weights(bits: ArrayLike, bers: ArrayLike) -> FloatArray:
    """As `level_weights`, for no flip and then each of `spread_flips`. The arguments broadcast.

    The distortion is linear in the count K between two levels, and constant after the last. Its
    mean therefore needs only E[max(K − c, 0)] = B p P(K' ≥ c) − c P(K > c) at each level's count c,
    where K' is binomial on B − 1 bits.
    """
    flips = spread_flips(bits)
    counts = np.concatenate([np.zeros_like(flips[..., :1]), flips], axis=-1)
    lengths = np.asarray(bits, dtype=np.int64)[..., None]
    rates = np.asarray(bers, dtype=float)[..., None]
    excess = lengths * rates * binom.sf(counts - 1, np.maximum(lengths - 1, 0), rates)
    excess -= counts * binom.sf(counts, lengths, rates)
    # How much of the way from each level to the next the count has gone, on average.
    progress = -np.diff(excess) / np.diff(counts)
    return np.maximum(0, -np.diff(progress, prepend=1, append=0))


def level_weights(bits: IntArray, flips: Sequence[int] | None, ber: float) -> FloatArray:
    """How much each level counts for each stream, (images, levels); rows sum to 1.

    The levels are no flip, each count in `flips`, and a wholly random stream. A count k between
    them is interpolated in 1/(k + 1), the mean share of a stream that precedes its first error.
    Without `flips`, the levels are those of `spread_weights`.
    """
    if flips is None:
        return spread_weights(bits, ber)
    most = flips[-1]
    counts = np.arange(most + 1)
    knots = -1 / (np.array([0, *flips]) + 1)
    shares = np.stack([np.interp(-1 / (counts + 1), knots, unit) for unit in np.eye(len(knots))])
    weights = np.zeros((len(bits), len(knots) + 1))
    weights[:, :-1] = binom.pmf(counts, bits[:, None], ber) @ shares.T
    if ber > 0:
        # E[1/(k + 1); k > most] has a closed form.
        on_last = (most + 1) * binom.sf(most + 1, bits + 1, ber) / ((bits + 1) * ber)
        weights[:, -2] += on_last
        weights[:, -1] = np.maximum(0, binom.sf(most, bits, ber) - on_last)
    return weights


def mixture_curve(
    decodes: Decodes, bits: IntArray, flips: Sequence[int] | None, bers: Sequence[float]
) -> MeasuredCurve:
    """D(BER) = Σ_k Binomial(k; B, BER) D_k, with each image's own length B."""
    groups = decodes.group_numbers
    means = []
    errors = []
    for ber in bers:
        weights = level_weights(bits, flips, ber)
        shares = weights.mean(axis=0)
        # A decode counts as much as its image is likely to suffer its level. The floor keeps a
        # level that no decoded image can reach from dividing by zero.
        likely = weights[decodes.images, decodes.levels] + 1e-300
        likely /= np.bincount(decodes.levels, likely)[decodes.levels]
        by_level = np.bincount(decodes.levels, likely * decodes.distortions)
        surprise = decodes.distortions - by_level[decodes.levels]
        influence = np.bincount(decodes.images, shares[decodes.levels] * likely * surprise)
        lengths = (weights - shares) @ by_level / len(bits)
        means.append(float(shares @ by_level))
        of_groups = np.bincount(groups, influence + lengths).astype(float)
        errors.append(_standard_error(of_groups))
    return MeasuredCurve(tuple(bers), tuple(means), tuple(errors))


def _standard_error(influence: FloatArray) -> float:
    """Of an estimate whose error is the sum of these independent, centred terms."""
    count = len(influence)
    return float(np.sqrt(influence @ influence * count / max(1, count - 1)))
