"""From each picture's scores to a rung's or a model's curves, with their standard errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from muascc.arrays import FloatArray
from muascc.distortion.analog import TUNED, SnrCurve
from muascc.distortion.curves import MeasuredCurve
from muascc.distortion.table import Rung, RungCodec
from muascc.measuring.driver import Columns
from muascc.measuring.smoothing import best_at_each_length, smoothed

# The shares of its stream after which a codec that reads prefixes is cut.
CUTS = (1 / 64, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)
# A curve has a closed form, so its points cost nothing but their room in the file.
BERS = (0.0, *(float(f"{ber:.4g}") for ber in 10 ** np.arange(-9, -0.4, 0.2)), 0.5)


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
    ddof = min(1, some - 1)
    unexplained = (centred - slope * beside).var(axis=0, ddof=ddof)
    variance = values.var(axis=0, ddof=ddof) / count + unexplained * (1 / some - 1 / count)
    return np.clip(mean, values.min(axis=0), values.max(axis=0)), np.sqrt(variance)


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


@dataclass(frozen=True)
class RungScores:
    """One rung's scores: whole, and then at each of its cuts.

    Attributes:
        companion: the same of the nearest rung that has every image.
        lost: of what stands for a lost picture.
    """

    levels: Sequence[Columns]
    companion: Sequence[Columns]
    lost: Columns

    @classmethod
    def of_each(cls, rungs: Sequence[Sequence[Columns]], lost: Columns) -> list["RungScores"]:
        counts = [len(levels[0]["bits"]) for levels in rungs]
        full = [number for number, count in enumerate(counts) if count == max(counts)]
        return [
            cls(levels, rungs[min(full, key=lambda other: abs(other - number))], lost)
            for number, levels in enumerate(rungs)
        ]

    def mean(self, column: str) -> float:
        return float(paired_mean(self.levels[0][column], self.companion[0][column])[0])

    @property
    def unsent_share(self) -> float:
        return float(np.mean(np.equal(self.levels[0]["bits"], 0)))

    def curve(self, column: str) -> MeasuredCurve:
        def expected(levels: Sequence[Columns]) -> FloatArray:
            clean, *cuts = (level[column] for level in levels)
            lost = self.lost[column][: len(clean)]
            return until_first_error(clean, lost, levels[0]["bits"], BERS, cuts)

        means, errors = paired_mean(expected(self.levels), expected(self.companion))
        return MeasuredCurve(BERS, tuple(means), tuple(errors))

    def rung(self, column: str, bits: float, codec: RungCodec, details: Mapping[str, Any]) -> Rung:
        """The rung whose points are these scores of one column."""
        details = {**details, "images": len(self.levels[0]["bits"])}
        return Rung.fitted(bits, self.curve(column), details, codec)


class ScoredRung(NamedTuple):
    """A rung's scores, with the arguments of `RungScores.rung` that all its tasks share."""

    scores: RungScores
    bits: float
    codec: RungCodec
    details: Mapping[str, Any]


def family_rungs(
    task: str,
    family: Sequence[ScoredRung],
    heads: Mapping[str, Mapping[str, str]],
    raw_rungs: bool,
) -> list[Rung]:
    """One codec's rungs for a task, smoothed unless `raw_rungs`.

    Where two classifiers were scored, each one's ladder is smoothed before a rung takes the better,
    so that the choice does not follow the luck of its pictures.

    Args:
        heads: the classifiers' files, by their columns. Of two that are as good, the first serves.
    """
    scored_columns = family[0].scores.levels[0]
    classifiers = [
        name for name in heads if name in (task, task + TUNED) and name in scored_columns
    ]
    ladders = []
    for column in classifiers or [task]:
        ladder = []
        for scores, bits, codec, details in family:
            if classifiers:
                details = {
                    **details,
                    "tuned": column != task,
                    "untuned_error": scores.mean(task),
                    "weights": {**details["weights"], "classifier": heads[column]},
                }
            ladder.append(scores.rung(column, bits, codec, details))
        if not raw_rungs:
            ladder = smoothed(column, best_at_each_length(ladder), bool(classifiers))
        ladders += ladder
    return best_at_each_length(ladders)


def snr_curves(
    snrs_db: Sequence[float], levels: Sequence[Columns], companions: Sequence[Columns]
) -> dict[str, SnrCurve]:
    """A model's curve for each task. Each level leans on a companion that has every image."""
    curves = {}
    for name in (name for name in levels[0] if name != "symbols"):
        pairs = zip(levels, companions, strict=True)
        means, errors = np.array([paired_mean(own[name], other[name]) for own, other in pairs]).T
        curves[name] = SnrCurve(tuple(snrs_db), tuple(means), tuple(errors))
    return curves
