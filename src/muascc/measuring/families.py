"""The rungs of one codec, measured sparingly and fitted together.

A few rungs are scored whole on every picture. For a receiver that stops at the first error, damage
is only the length of a prefix, so each cut of such a rung is scored on a few pictures, other ones
for each. What a cut loses is taken as a share of what a lost picture does, which changes slowly
with the rung. The curve against the BER then has a closed form, and never falls.

`between=9` puts nine rungs between each two budgets, which are fitted and not measured. Of a list
of codecs, the nine between two are scored on a few pictures, which gives their lengths.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from muascc.arrays import FloatArray
from muascc.codecs.transceiver import Transceiver
from muascc.distortion.curves import MeasuredCurve, fit_logistic
from muascc.distortion.table import Rung, RungCodec
from muascc.measuring.curves import BERS, CUTS, paired_mean, until_first_error
from muascc.measuring.driver import Columns, Level, cut
from muascc.measuring.smoothing import (
    best_at_each_length,
    damage_smoother,
    falling_fit,
    rounded,
    usual_unshared_error,
    worse_rungs,
)

# The pictures that a cut is scored on, and a rung whose length must be found.
FEW_PICTURES = 24


@dataclass(frozen=True)
class Member:
    """A rung that is to be measured.

    Attributes:
        budget: its bits, unless those are a mean that must be found.
        is_main: whether it is scored on every picture. Any other is scored on a few if it has no
            budget, and otherwise on none.
        family: rungs are fitted together if this is the same.
    """

    transceiver: Transceiver
    codec: RungCodec
    weights: Mapping[str, Any]
    budget: float | None
    is_main: bool = True
    family: str = ""

    def levels(self, number: int, pictures: int, per_cut: int = FEW_PICTURES) -> list[Level]:
        """Whole, and then at its cuts. `number` is its place in the ladder."""
        if not self.is_main:
            return [] if self.budget else [Level(self.transceiver, pictures=range(FEW_PICTURES))]
        step, shares = max(pictures // per_cut, 1), CUTS if self.codec.receiver == "stop" else ()
        firsts = (int((0.618 * (len(CUTS) * number + n)) % 1 * step) for n in range(len(shares)))
        taken = (range(first, pictures, step) for first in firsts)
        return [
            Level(self.transceiver),
            *map(Level, [self.transceiver] * len(shares), map(cut, shares), taken),
        ]


class _Scored(NamedTuple):
    """A member with its scores: whole, if it has any, and at each cut with those pictures."""

    member: Member
    whole: Columns
    cuts: Sequence[tuple[Columns, range]]


class Ladder:
    """Some members, as levels to measure and then as each task's rungs."""

    def __init__(
        self, members: Sequence[Member], pictures: int, per_cut: int = FEW_PICTURES
    ) -> None:
        self.members = members
        self._own = [each.levels(number, pictures, per_cut) for number, each in enumerate(members)]
        self.levels = [level for own in self._own for level in own]

    def rungs(
        self,
        scores: Sequence[Columns],
        task: str,
        lost: Sequence[float],
        weights: Mapping[str, Any],
    ) -> list[Rung]:
        """A task's, from the scores at `levels` and those of lost pictures."""
        coming, families = iter(scores), dict[str, list[_Scored]]()
        for member, levels in zip(self.members, self._own, strict=True):
            whole, *cuts = list(islice(coming, len(levels))) or [{}]
            taken = [level.pictures for level in levels[1:]]
            scored = _Scored(member, whole, list(zip(cuts, taken, strict=True)))
            families.setdefault(member.family, []).append(scored)
        fits = (_Family(own, task, np.array(lost)).rungs(weights) for own in families.values())
        return best_at_each_length(rung for family in fits for rung in family)


class _Family:
    def __init__(self, scored: Sequence[_Scored], task: str, lost: FloatArray) -> None:
        self._task, self._lost = task, lost
        main = [each for each in scored if each.member.is_main and any(each.whole["bits"])]
        self._main = sorted(
            main, key=lambda each: each.member.budget or np.mean(each.whole["bits"])
        )
        least = min((each.member.budget or 0 for each in main), default=math.inf)
        sent = [each for each in scored if main and self._is_sent(each, least)]
        # Of rungs with equal bits the best is kept, which is the last in this order.
        sent.sort(key=lambda rung: -np.nan_to_num(self._mean(rung, task), nan=np.inf))
        self._rungs = dict(sorted({self._bits(rung): rung for rung in sent}.items()))

    @staticmethod
    def _is_sent(scored: _Scored, least: float) -> bool:
        return any(scored.whole["bits"]) if scored.whole else (scored.member.budget or 0) > least

    def _bits(self, scored: _Scored) -> float:
        return scored.member.budget or self._mean(scored, "bits")

    def _nearest(self, scored: _Scored) -> _Scored:
        """The main rung that stands for its pictures."""
        if scored.member.is_main:
            return scored
        own = np.mean(scored.whole["bits"]) if scored.whole else scored.member.budget or 1
        count = len(scored.whole.get("bits", self._lost))
        return min(
            self._main,
            key=lambda main: abs(math.log((np.mean(main.whole["bits"][:count]) + 1) / own)),
        )

    def _mean(self, scored: _Scored, column: str) -> float:
        if not scored.whole:
            return math.nan
        return float(paired_mean(scored.whole[column], self._nearest(scored).whole[column])[0])

    def _own_error(self, scored: _Scored) -> float:
        """Of its mean: the part that the next main rungs do not share, or all if there are none."""
        main = self._nearest(scored)
        own, place = (
            np.array(main.whole[self._task]),
            [each is main for each in self._main].index(True),
        )
        left = [own.var()]
        for other in self._main[max(place - 1, 0) : place] + self._main[place + 1 : place + 2]:
            (variance, shared), (_, beside) = np.cov(own, other.whole[self._task], ddof=0)
            left.append(max(variance - shared**2 / (beside + 1e-300), 0) / 2)
        count, variance = len(scored.whole.get("bits", own)), np.mean(left[1:] or left)
        # Where pictures are right or wrong, all may be right by luck.
        if np.isin(own, (0, 1)).all():
            variance = max(variance, 1 / len(own))
        return math.sqrt(variance / count * (1 if scored is main else 2))

    def _usual_error(self, scored: _Scored) -> float:
        scores = np.array(self._nearest(scored).whole[self._task])
        standard_error = scores.std() / math.sqrt(len(scores))
        return usual_unshared_error(
            standard_error, len(scores), np.isin(scores, (0, 1)).all().item()
        )

    def rungs(self, weights: Mapping[str, Any]) -> Iterator[Rung]:
        """The good rungs, fitted together, and the worse ones with their own values."""
        if not self._rungs:
            return
        bits = np.array(list(self._rungs))
        scored = list(self._rungs.values())
        means = np.array([self._mean(rung, self._task) for rung in scored])
        # A rung shares less of its noise with distant rungs than with the next ones.
        errors = np.array([max(self._own_error(rung), self._usual_error(rung)) for rung in scored])
        is_worse = worse_rungs(self._task, bits, means, errors)

        # Nothing is known of a rung that lies between a good one and a worse one.
        is_measured = ~np.isnan(means)
        is_left_out = np.interp(bits, bits[is_measured], is_worse[is_measured]) > 0
        good = list(compress(scored, ~is_left_out))
        fitted = list(_Family(good, self._task, self._lost)._fitted(weights))
        yield from fitted

        # Without a good rung that has every picture, none can be fitted.
        keeps_raw = is_worse if fitted else is_measured
        if keeps_raw.any():
            for rung in compress(self._fitted(weights), keeps_raw):
                assert rung.raw is not None
                yield replace(rung, measured=rung.raw, logistic=fit_logistic(rung.raw))

    def _fitted(self, weights: Mapping[str, Any]) -> Iterator[Rung]:
        if not self._rungs:
            return
        bits, scored = np.array(list(self._rungs)), list(self._rungs.values())
        means = np.array([self._mean(each, self._task) for each in scored])
        fits = falling_fit(bits, means, list(map(self._own_error, scored)))
        raw_shares, shares, variances = self._cut_shares(bits, scored)
        for place, each in enumerate(scored):
            fitted = self._curve(each, fits[place], shares[place], variances[place])
            # Noise may leave a curve that falls a little as errors grow.
            fitted = replace(fitted, distortion=tuple(np.maximum.accumulate(fitted.distortion)))
            raw, lengths = None, each.whole.get("bits", [])
            details: dict[str, Any] = {
                "images": len(lengths),
                "weights": {**weights, **each.member.weights},
            }
            if lengths:
                own = raw_shares[place] if each.cuts else shares[place]
                raw = self._curve(each, means[place], own, variances[place])
                details["mean_bits"] = self._mean(each, "bits")
                details["unsent_share"] = float(np.mean(np.equal(lengths, 0)))
            yield replace(Rung.fitted(bits[place], fitted, details, each.member.codec), raw=raw)

    def _cut_shares(self, bits: FloatArray, scored: Sequence[_Scored]) -> FloatArray:
        """Each cut's share of what a lost picture loses: raw, fitted, and its variance."""
        known = np.array([bool(each.cuts) for each in scored])
        found = np.zeros((3, len(scored), len(CUTS) if known.any() else 0))
        for number in range(found.shape[2]):
            measured = [self._cut_share(each, number) for each in scored if each.cuts]
            shares, variances = np.transpose(measured)
            matrix = damage_smoother(bits, known, math.sqrt(variances.mean()))
            found[0, known, number], found[1, :, number] = shares, matrix @ shares
            found[2, :, number] = matrix**2 @ variances
        for own in found[1] if known.any() else ():
            own[:] = np.clip(isotonic_regression(own, increasing=False).x, 0, 1)
        return found

    def _cut_share(self, scored: _Scored, number: int) -> tuple[float, float]:
        (columns, taken), whole = scored.cuts[number], np.array(scored.whole[self._task])
        excess, most = columns[self._task] - whole[taken], (self._lost - whole)[taken]
        # On a few pictures, losing them may happen to cost next to nothing.
        scale = max(most.mean(), (self._lost - whole).mean() / 2)
        if scale <= 0:
            return 0.0, 0.0
        share = excess.mean() / scale
        left = 1 / len(taken) - 1 / len(whole)
        return share, float((excess - share * most).var() * left / scale**2)

    def _curve(
        self, scored: _Scored, clean: float, shares: FloatArray, variances: FloatArray
    ) -> MeasuredCurve:
        """With the nearest main rung's pictures, scaled to this one's distortion and bits."""
        main, lost = self._nearest(scored), self._lost
        whole, bits = np.array(main.whole[self._task]), np.array(main.whole["bits"], float)
        whole = whole * clean / whole.mean() if whole.any() else whole + clean
        bits *= self._bits(scored) / self._bits(main)

        def expected(own: FloatArray) -> FloatArray:
            return until_first_error(whole, lost, bits, BERS, whole + np.outer(own, lost - whole))

        each = expected(shares)
        slopes = [(expected(shares + unit) - each).mean(axis=0) for unit in np.eye(len(shares))]
        variance = each.var(axis=0, ddof=min(1, len(each) - 1)) / len(each)
        variance += variances @ np.reshape(slopes, (-1, len(BERS))) ** 2
        return MeasuredCurve(BERS, rounded(each.mean(axis=0), 9), rounded(np.sqrt(variance), 3))
