"""From the scores of intact and of damaged streams to a task's ladder.

Main rungs are scored on every image. A rung that has only the first few is corrected by regression
on the nearest main rung, and one that has none is fitted between its neighbours.

For a receiver that stops at the first error, damage is only the length of a prefix. Each cut of a
main rung is scored on a few images, other ones for each, and what it loses is taken as a share of
what a lost image does. The curve against the BER then has a closed form.

A receiver that reads on gets counts of flipped bits in place of cuts, and its curve is their
binomial mixture.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from muascc.arrays import FloatArray
from muascc.distortion.analog import TUNED
from muascc.distortion.curves import MeasuredCurve
from muascc.distortion.rung import Rung, RungCodec
from muascc.measuring.curves import BERS, CUTS, paired_mean, until_first_error
from muascc.measuring.driver import Columns, Level, cut, flips
from muascc.measuring.flip_estimates import SPREAD_LEVELS, spread_weights
from muascc.measuring.smoothing import (
    best_at_each_length,
    rounded,
    smoothed_curves,
    usual_unshared_error,
)

# The number of images that a cut is scored on, and a rung whose length must be found.
FEW_IMAGES = 24
# The least number of decodes for each count of flipped bits.
_FLIP_TRIALS = 48
_EMPTY: Mapping[str, Any] = MappingProxyType({})


class TableContext(NamedTuple):
    """What a table takes from outside its scores.

    Attributes:
        fields: its `image_size`, `metric`, `metrics`, `provenance` and `label`.
        weights: the files that every rung needs, by their roles.
        heads: the classifiers' files, by their columns. Of two that are as good, the first serves.
        pixels: of an image on average, where that is not what `image_size` has.
        ladders: those that are no codec's, as the features' are.
        raw_rungs: whether each rung is left as it was measured.
        groups: of the images; see `muascc.data.groups`.
    """

    tasks: Sequence[str]
    fields: Mapping[str, Any] = _EMPTY
    weights: Mapping[str, Any] = _EMPTY
    heads: Mapping[str, Mapping[str, str]] = _EMPTY
    pixels: float | None = None
    ladders: Mapping[str, tuple[Rung, ...]] = _EMPTY
    raw_rungs: bool = False
    groups: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class RungScores:
    """A rung's damage levels and, once they are measured, its scores.

    Attributes:
        budget: its bits, unless those are a mean that must be measured.
        levels: the intact stream, and then each cut or each count of flips.
        scores: at each level.
        family: rungs are smoothed together if this is the same.
    """

    codec: RungCodec
    budget: float | None = None
    levels: Sequence[Level] = ()
    scores: Sequence[Columns] = ()
    family: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)
    weights: Mapping[str, Any] = field(default_factory=dict)

    def on_all_images(self, number: int, image_count: int, per_cut: int) -> "RungScores":
        """This as a main rung, the `number`th of its ladder, with about `per_cut` images a cut."""
        transceiver = self.levels[0].transceiver
        levels = [Level(transceiver)]
        step = max(image_count // per_cut, 1)

        def images_at(place: int, places: int) -> range:
            first = int((0.618 * (places * number + place)) % 1 * step)
            return range(first, image_count, step)

        if self.codec.receiver == "stop":
            for place, share in enumerate(CUTS):
                levels.append(Level(transceiver, cut(share), images_at(place, len(CUTS))))
        if self.codec.receiver == "read_on":
            for place in range(SPREAD_LEVELS):
                images = images_at(place, SPREAD_LEVELS)
                damage = flips(place, math.ceil(_FLIP_TRIALS / len(images)), seed=number)
                levels.append(Level(transceiver, damage, images))
        return replace(self, levels=levels)

    @property
    def image_count(self) -> int:
        """How many images it was scored on."""
        return len(self.scores[0].get("bits", ()))

    @cached_property
    def flip_weights(self) -> FloatArray:
        """How much each count of flips weighs in the curve, (images, BERs, levels)."""
        return spread_weights(self.column("bits")[:, None], BERS)

    def column(self, name: str) -> FloatArray:
        """The scores of the intact streams."""
        return np.array(self.scores[0][name], dtype=float)


def with_scores(rungs: Sequence[RungScores], scores: Sequence[Columns]) -> list[RungScores]:
    """The rungs with their parts of the `scores` of all their levels."""
    remaining = iter(scores)
    return [replace(rung, scores=list(islice(remaining, len(rung.levels)))) for rung in rungs]


def task_ladder(
    task: str, rungs: Sequence[RungScores], lost: Columns, context: TableContext
) -> tuple[Rung, ...]:
    """A task's rungs, from those of any number of codecs and from the scores of `lost` images.

    Where two classifiers were scored, each one's ladder is smoothed before a rung takes the better,
    so that the choice does not follow the luck of its images.
    """
    ladder = []
    for name in dict.fromkeys(rung.family for rung in rungs if rung.image_count):
        family = _Family([rung for rung in rungs if rung.family == name], lost, context.groups)
        columns = [column for column in context.heads if column in (task, task + TUNED)]
        for column in filter(family.has, columns or [task]):
            ladder += family.rungs(task, column, context)
    return tuple(best_at_each_length(ladder))


class _Family:
    """The rungs of one codec."""

    def __init__(self, rungs: Sequence[RungScores], lost: Columns, groups: Sequence[str]) -> None:
        self._lost = lost
        self._groups = groups
        self._measured = [rung for rung in rungs if rung.image_count]
        self._between = {
            rung.budget: rung for rung in rungs if rung.budget and not rung.image_count
        }
        most_images = max(rung.image_count for rung in rungs)
        self._main = [rung for rung in rungs if rung.image_count == most_images]
        self._companions = {
            rung: rung if rung in self._main else _nearest(rung, self._main)
            for rung in self._measured
        }

    def has(self, column: str) -> bool:
        return column in self._measured[0].scores[0]

    def rungs(self, task: str, column: str, context: TableContext) -> list[Rung]:
        """The ladder that one column of scores makes for a task."""
        # Of rungs with equal bits the best is kept, which is the last in this order.
        worst_first = sorted(self._measured, key=lambda rung: -self._mean(rung, column))
        measured = {rung.budget or self._mean(rung, "bits"): rung for rung in worst_first}
        raw_curves = {bits: self._curve(rung, column) for bits, rung in measured.items()}
        curves = raw_curves
        if not context.raw_rungs:
            errors = {
                bits: self._unshared_error(rung, column, raw_curves[bits])
                for bits, rung in measured.items()
            }
            curves = smoothed_curves(column, raw_curves, errors, self._main[0].codec, self._between)
        ladder = []
        for bits, curve in curves.items():
            scores = measured.get(bits) or self._between[bits]
            details = self._details(scores, task, column, context)
            rung = Rung.fitted(bits, curve, details, scores.codec)
            ladder.append(rung if context.raw_rungs else replace(rung, raw=raw_curves.get(bits)))
        return ladder

    def _details(
        self, rung: RungScores, task: str, column: str, context: TableContext
    ) -> dict[str, Any]:
        weights = {**context.weights, **rung.weights}
        if column in context.heads:
            weights["classifier"] = context.heads[column]
        details = {**rung.details, "images": rung.image_count, "weights": weights}
        if rung.image_count:
            details["mean_bits"] = self._mean(rung, "bits")
            details["unsent_share"] = float(np.mean(rung.column("bits") == 0))
            if task + TUNED in context.heads:
                details["tuned"] = column != task
                details["untuned_error"] = self._mean(rung, task)
        return details

    def _mean(self, rung: RungScores, column: str) -> float:
        mean, _ = paired_mean(rung.column(column), self._companions[rung].column(column))
        return float(mean)

    def _curve(self, rung: RungScores, column: str) -> MeasuredCurve:
        """The rung's own points. One that has no cuts takes its companion's shares."""
        companion = self._companions[rung]
        lost = np.array(self._lost[column])
        shares, share_variances = _cut_shares(companion, column, lost)
        expected = _expected(rung, column, lost, shares)
        companions_expected = _expected(companion, column, lost, shares)
        means, errors = paired_mean(expected, companions_expected, self._groups)
        variances = errors**2
        for unit, share_variance in zip(np.eye(len(shares)), share_variances, strict=True):
            slopes = (_expected(rung, column, lost, shares + unit) - expected).mean(axis=0)
            variances += share_variance * slopes**2
        return MeasuredCurve(BERS, rounded(means, 9), rounded(np.sqrt(variances), 4))

    def _unshared_error(self, rung: RungScores, column: str, curve: MeasuredCurve) -> float:
        """The part of its mean's standard error that the nearest other main rung does not share."""
        scores = rung.column(column)
        is_error_rate = bool(np.isin(scores, (0, 1)).all())
        # A rung shares less of its noise with distant rungs than with the next ones.
        usual = usual_unshared_error(curve, len(scores), is_error_rate)
        others = [other for other in self._main if other is not rung]
        if not others:
            return usual
        neighbour = _nearest(rung, others).column(column)[: len(scores)]
        (variance, covariance), (_, neighbour_variance) = np.cov(scores, neighbour, ddof=0)
        unexplained = max(variance - covariance**2 / (neighbour_variance + 1e-300), 0)
        if rung in self._main:
            unexplained /= 2  # The other half is the neighbour's.
        return max(usual, math.sqrt(unexplained / len(scores)))


def _nearest(rung: RungScores, others: Sequence[RungScores]) -> RungScores:
    """The one of `others` whose streams are nearest in length, on the images of `rung`."""

    def log_bits(scored: RungScores) -> float:
        return math.log1p(scored.budget or np.mean(scored.scores[0]["bits"][: rung.image_count]))

    return min(others, key=lambda other: abs(log_bits(other) - log_bits(rung)))


def _cut_shares(rung: RungScores, column: str, lost: FloatArray) -> tuple[FloatArray, FloatArray]:
    """What each cut loses as a share of what a lost image does, and that share's variance."""
    intact = rung.column(column)
    cost_of_loss = lost[: len(intact)] - intact
    shares = np.zeros(len(rung.scores) - 1)
    variances = np.zeros(len(shares))
    # A cut of every image leaves no doubt, whereas flips are random.
    exact_share = 0 if rung.codec.receiver == "read_on" else 1 / len(intact)
    for place, (level, scores) in enumerate(zip(rung.levels[1:], rung.scores[1:], strict=True)):
        images = level.images
        trials = np.reshape(scores[column], (len(images), -1))
        excess = trials.mean(axis=1) - intact[images]
        # On a few images, losing them may happen to cost next to nothing.
        scale = max(cost_of_loss[images].mean(), cost_of_loss.mean() / 2)
        if scale > 0:
            shares[place] = excess.mean() / scale
            residuals = (excess - shares[place] * cost_of_loss[images]) / scale
            variances[place] = residuals.var() * (1 / len(images) - exact_share)
    return shares, variances


def _expected(rung: RungScores, column: str, lost: FloatArray, shares: FloatArray) -> FloatArray:
    """Each image's expected distortion at each BER, (images, BERs)."""
    intact = rung.column(column)
    lost = lost[: len(intact)]
    cuts = intact + np.outer(shares, lost - intact)
    if rung.codec.receiver == "read_on":
        return np.einsum("ibl,li->ib", rung.flip_weights, [intact, *cuts])
    return until_first_error(intact, lost, rung.column("bits"), BERS, cuts)
