"""From each image's scores to means and curves, with their standard errors."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from muascc.arrays import FloatArray
from muascc.data.groups import design_effect
from muascc.distortion.analog import SnrCurve
from muascc.measuring.driver import Columns

# The shares of its stream after which a codec that reads prefixes is cut.
CUTS = (1 / 64, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)
# A curve has a closed form, so its points cost nothing but their room in the file.
BERS = (0.0, *(float(f"{ber:.4g}") for ber in 10 ** np.arange(-9, -0.4, 0.2)), 0.5)


def paired_mean(
    scores: ArrayLike, companion: ArrayLike, groups: Sequence[str] = ()
) -> tuple[FloatArray, FloatArray]:
    """The mean of a score over N images, and its standard error, from the first n alone.

    This is the regression estimator of double sampling: a related score that is known for all N
    tells how much easier or harder the first n are than the rest. With n = N it is the plain
    mean, and with an unrelated companion it is no worse than the plain mean of n.

    Args:
        scores: (n, ...).
        companion: (N, ...), with the same n images first.
        groups: of the N images; see `muascc.data.groups`.
    """
    scores = np.asarray(scores, dtype=float)
    companion = np.asarray(companion, dtype=float)
    scored = len(scores)
    count = len(companion)
    deviations = scores - scores.mean(axis=0)
    companion_deviations = companion[:scored] - companion[:scored].mean(axis=0)
    covariance = (deviations * companion_deviations).sum(axis=0)
    slope = covariance / ((companion_deviations**2).sum(axis=0) + 1e-12)
    mean = scores.mean(axis=0) + slope * (companion.mean(axis=0) - companion[:scored].mean(axis=0))

    ddof = min(1, scored - 1)
    residuals = deviations - slope * companion_deviations
    variance = scores.var(axis=0, ddof=ddof) / count
    variance += residuals.var(axis=0, ddof=ddof) * (1 / scored - 1 / count)
    influences = slope * companion / count
    influences[:scored] += residuals / scored
    variance *= design_effect(influences, groups)
    return np.clip(mean, scores.min(axis=0), scores.max(axis=0)), np.sqrt(variance)


def until_first_error(
    clean: ArrayLike, lost: ArrayLike, bits: ArrayLike, bers: ArrayLike, cuts: ArrayLike = ()
) -> FloatArray:
    """Each image's expected distortion at each BER, (images, BERs), if an error ends its stream.

    A share x of B bits is intact with probability S(x) = (1 − BER)^(Bx). That is also the chance
    that none of its packets fails. With D(x) linear between the cuts, parts give

        E[D] = D(0) + Σ slope ∫ S dx + S(1) (clean − D(1⁻)).

    Args:
        cuts: (`CUTS`, images), the distortions of the prefixes; none if any error loses the image.
    """
    hazards = -np.outer(np.asarray(bits), np.log1p(-np.asarray(bers, dtype=float)))
    known = np.array([lost, *np.asarray(cuts)], dtype=float)[..., None]
    found = known[0] + np.exp(-hazards) * (np.asarray(clean)[:, None] - known[-1])
    for rise, (start, end) in zip(np.diff(known, axis=0), pairwise((0, *CUTS)), strict=False):
        found += rise * np.exp(-hazards * start) * exprel(-hazards * (end - start))
    return found


def snr_curves(
    snrs_db: Sequence[float],
    levels: Sequence[Columns],
    full: Mapping[float, Columns],
    groups: Sequence[str],
) -> dict[str, SnrCurve]:
    """A model's curve for each task.

    Args:
        full: scores of every image, by their SNRs. Each level leans on the nearest.
        groups: of the images.
    """
    companions = [full[min(full, key=lambda other: abs(other - snr_db))] for snr_db in snrs_db]
    curves = {}
    for name in (name for name in levels[0] if name != "symbols"):
        pairs = zip(levels, companions, strict=True)
        points = [paired_mean(level[name], companion[name], groups) for level, companion in pairs]
        means, errors = np.transpose(points)
        curves[name] = SnrCurve(tuple(snrs_db), tuple(means), tuple(errors))
    return curves
