"""`access="noma"`: beams, powers, and who cancels whom. The search is local, and proves nothing.

Several orders of decoding and patterns of cancelling are tried at once. For each, the beams descend
a smoothed objective, in which a stream has the least of its decoders' SINRs, and a user takes to
cancelling any stream that it hears as well as those do. The best are then polished on the exact
objective, by random steps of shrinking size.

Channels are (subbands, antennas, users), behind each user's strongest combiner. A user who is
served takes every subband.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from muascc.allocation.access.turns import best_plan
from muascc.allocation.cancelling import Chains, ranking
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.reception import ByModulation
from muascc.allocation.scoring import plan_of_slots
from muascc.allocation.search.envelope import Envelope
from muascc.allocation.search.fast import solve_fast
from muascc.allocation.slots import Slot
from muascc.allocation.subbands.fast import plan_at_once
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.radio.antennas import within_limits
from muascc.radio.beamforming import (
    adjoint,
    beams_and_powers,
    link_gains,
    mmse_beams,
    precoder_of,
    unit_columns,
)
from muascc.radio.cancellation import decoding_sinrs
from muascc.radio.combining import combined
from muascc.radio.effective import effective_sinr
from muascc.radio.estimation import cautious_channels

_STEP_DB = 0.25
_GRID_DB = np.arange(-50, 70, _STEP_DB)
# The descent smooths the curves by so many decibels, and steps by so much of a beam's length.
# Wide smoothing finds distant gains, but blurs the cliffs on which a crowd's best plan sits.
_WIDE, _NARROW = ((4, 0.2), (2, 0.1), (1, 0.04)), ((0.8, 0.05),)
_LAST, _STEPS = ((0.4, 0.02), (0.15, 0.006)), 30
# A stream's SINR is a soft least of its decoders', and the worst user's cost a high power of all.
_SOFTNESS, _SHARPNESS = 12, 8
# The polish moves powers by these factors, in nats.
_SPREADS = (2, 0.7, 0.3, 0.15, 0.06, 0.03, 0.01, 0.004)
_SERVED, _BALANCING_STEPS = (1, 0.75, 0.5), 20
# A stream is of use while its distortion is below this share of a dead link's.
_USEFUL = 0.97
_POLISHED, _MOST_POLISHED_USERS = 2, 12


class _Patterns(NamedTuple):
    """Ways to cancel, each with its users in the order of decoding.

    Attributes:
        orders: (patterns, users), the user in each place.
        removed: (patterns, users, users), whether the receiver in one place removes an earlier one.
        precoders: (patterns, subbands, antennas, users), each beam times the root of its power.
    """

    orders: IntArray
    removed: np.ndarray
    precoders: ComplexArray


def plan_noma(posed: Problem, channel: Any, method: str) -> Plan:
    """A plan that is never worse than that of `fast` with no cancelling."""
    problem = posed.varied(channels=channel)
    plain = solve_fast(posed, channel[None])[0] if posed.is_flat else plan_at_once(problem)
    channel = combined(problem.gains)
    digital = np.array([not table.is_analog for table in problem.tables])
    if digital.sum() < 2 or not problem.power or not channel.any():
        note = "DJSCC's symbols cannot be decoded and removed, so its users cancel nothing"
        return replace(plain, method=method, notes=(*plain.notes, *[note] * (not digital.all())))
    plans, envelope = [plain], Envelope(posed.options, posed.weights)
    for caution in (1, 4) if problem.channel_error else (0,):
        cautious = cautious_channels(channel, caution * problem.channel_error, problem.power)
        patterns = _Patterns(
            *map(np.array, zip(*_starts(problem, cautious, plain, digital), strict=True))
        )
        patterns = _with_balanced(problem, envelope, cautious, patterns)
        both = [_Patterns(*map(np.copy, patterns)) for _ in range(2)]
        for own, stages in zip(both, (_WIDE, _NARROW), strict=True):
            _descend(problem, envelope, cautious, own, digital, (*stages, *_LAST))
        patterns = _Patterns(*map(np.concatenate, zip(*both, strict=True)))
        costs = _tidied(problem, envelope, cautious, patterns)
        seen: set[object] = set()
        for number in np.argsort(costs, kind="stable"):
            order, removed, precoder = (each[number] for each in patterns)
            places = np.argsort(order)
            cancels = tuple(tuple(order[removed[place]].tolist()) for place in places)
            if any(cancels) and cancels not in seen and len(seen) < _POLISHED:
                seen.add(cancels)
                best = _polished(posed, cautious, cancels, precoder[..., places])
                beams, powers = beams_and_powers(best.reshape(problem.beam_shape))
                powers = np.maximum(powers, 1e-100) * np.atleast_2d(powers).any(axis=0)
                slot = Slot(1.0, beams, powers, dict(enumerate(cancels)))
                plans.append(plan_of_slots(problem, [slot], method))
    steps = len((*_WIDE, *_LAST)) * _STEPS + len(_SPREADS)
    return replace(best_plan(plans), method=method, iterations=steps)


def _starts(
    problem: Problem, channel: ComplexArray, plain: Plan, digital: np.ndarray
) -> Iterator[tuple[IntArray, np.ndarray, ComplexArray]]:
    """The weakest or the least demanding are decoded first, by those whose channels are alike."""
    users, gains = problem.users, _mean_gains(channel)
    needs = np.array(
        [[r.source_bits for r in problem.ladder(u)][-1] if digital[u] else 0 for u in range(users)]
    )
    orders = [
        np.argsort(gains),
        np.lexsort((gains, needs / problem.channel_uses)),
        np.argsort(plain.sinrs),
    ]
    orders = list(map(np.array, permutations(range(users)))) if users <= 3 else orders
    few = users <= _MOST_POLISHED_USERS
    for order in orders if few else orders[1:2]:
        own = channel[..., order]
        alike = link_gains(unit_columns(own), unit_columns(own)).mean(axis=0)
        earlier = np.tri(users, k=-1, dtype=bool) & np.outer(digital[order], digital[order])
        yield (
            order,
            earlier & False,
            precoder_of(plain.beams, plain.powers + 1e-4 * problem.power).reshape(own.shape)[
                ..., order
            ],
        )
        for limit in (
            np.quantile(alike[earlier], [0, 0.5, 0.8, 1 - 1 / users]) if users > 2 else [0]
        ):
            removed = earlier & (alike >= limit)
            # A stream's beam leans to all who decode it, and one that is decoded sooner is louder.
            phases = np.exp(1j * np.angle(adjoint(own) @ own))
            aims = own + unit_columns(own) @ (removed * phases) * np.sqrt(gains[order]) / 2
            for louder in (1.5, 4) if few else (2,):
                powers = louder ** np.minimum(removed.sum(axis=0), 6)
                powers = problem.power * powers / powers.sum()
                yield order, removed.copy(), mmse_beams(aims, powers) * np.sqrt(powers)


def _with_balanced(
    problem: Problem, envelope: Envelope, channel: ComplexArray, patterns: _Patterns
) -> _Patterns:
    """Each pattern also with powers that bring all users, or the cheaper ones, near their needs.

    A user who starts far below its needs sees no slope, and would never be served.
    """
    snrs = problem.power * _mean_gains(channel)
    dead, best = envelope.unweighted(snrs[:, None] * [0, 1]).T
    needs = np.minimum(envelope.thresholds((best + 0.3 * (dead - best))[None])[1][0], snrs) + 1e-9
    ranks = np.argsort(np.argsort(needs / (snrs * problem.weights * (dead - best) + 1e-300)))
    orders, removed, precoders = patterns
    channels, decodes = (
        _in_orders(channel, orders),
        removed | np.eye(len(snrs), dtype=bool),
    )
    found = [precoders]
    for count in {math.ceil(share * len(snrs)) for share in _SERVED}:
        targets, own = np.where(ranks < count, needs, 1e-5 * needs)[orders], precoders
        for _ in range(_BALANCING_STEPS):
            sinrs = _effective(_pattern_sinrs(link_gains(channels, own) + 1e-30, removed)[1])
            ratios = targets / np.where(decodes, sinrs, np.inf).min(axis=1)
            own = _to_budget(own * ratios[:, None, None] ** 0.35, problem)
        found.append(own)
    copies = len(found)
    return _Patterns(
        np.tile(orders, (copies, 1)), np.tile(removed, (copies, 1, 1)), np.concatenate(found)
    )


def _descend(
    problem: Problem,
    envelope: Envelope,
    channel: ComplexArray,
    patterns: _Patterns,
    digital: np.ndarray,
    stages: Sequence[tuple[float, float]],
) -> None:
    """Improve the patterns and their precoders in place."""
    orders, removed, precoders = patterns
    channels, users = _in_orders(channel, orders), problem.users
    curves = envelope.unweighted(np.tile(10 ** (_GRID_DB / 10), (users, 1)))
    excess = np.maximum(curves - problem.ceilings[:, None], 0)
    curves = curves * problem.weights[:, None] + problem.weights.sum() * (excess + (excess > 0))
    may_remove = np.tri(users, k=-1, dtype=bool) & digital[orders, None] & digital[orders][:, None]
    for smoothing, rate in stages:
        values, slopes = (
            gaussian_filter1d(curves, smoothing / _STEP_DB, order=n, mode="nearest") for n in (0, 1)
        )
        mean, square = np.zeros_like(precoders), 0.0
        for step in range(_STEPS):
            precoders[:] = _to_budget(precoders, problem)
            amplitudes = adjoint(channels) @ precoders
            powers = np.abs(amplitudes) ** 2 + 1e-30
            rest, each = _pattern_sinrs(powers, removed)
            sinrs = _effective(each)
            decodes = removed | np.eye(users, dtype=bool)
            least = np.where(decodes, sinrs, np.inf).min(axis=1, keepdims=True)
            if step % 10 == 0:
                removed |= may_remove & (sinrs > 1.05 * least)
            binding = np.where(decodes, np.minimum(least / sinrs, 1) ** _SOFTNESS, 0)
            place = np.clip(
                (10 * np.log10(least[:, 0]) - _GRID_DB[0]) / _STEP_DB, 0, len(_GRID_DB) - 1
            )
            pulls = slopes[orders, place.round().astype(int)]
            if problem.objective == "worst":
                costs = values[orders, place.round().astype(int)] + 1e-300
                pulls = pulls * (costs / costs.max(axis=1, keepdims=True)) ** (_SHARPNESS - 1)
            # The slope in each ln SINR, and from those the slope in each received power.
            pulls = pulls[:, None] * binding / binding.sum(axis=1, keepdims=True)
            pulls = (pulls * (1 + 1 / sinrs))[:, None] * each / (1 + each)
            harm = pulls / rest
            later = harm[..., ::-1].cumsum(axis=3)[..., ::-1] - harm
            by_power = pulls / powers - (
                harm.sum(axis=3, keepdims=True) - harm - removed[:, None] * later
            )
            slope = channels @ (by_power * amplitudes)
            slope -= (
                precoders
                * (precoders.conj() * slope).real.sum((1, 2, 3), keepdims=True)
                / ((np.abs(precoders) ** 2).sum((1, 2, 3), keepdims=True) + 1e-300)
            )
            mean = 0.7 * mean + 0.3 * slope
            square = 0.9 * square + 0.1 * (np.abs(slope) ** 2).sum(axis=2, keepdims=True)
            lengths = np.linalg.norm(precoders, axis=2, keepdims=True)
            precoders -= rate * lengths * mean / np.sqrt(square + 1e-300)


def _tidied(
    problem: Problem, envelope: Envelope, channel: ComplexArray, patterns: _Patterns
) -> FloatArray:
    """Each pattern's cost, once no stream is left that its decoders would mostly fail on.

    Whoever was to cancel such a stream would lose its own packets too, so it is not sent.
    """
    orders, removed, precoders = patterns
    channels, places = _in_orders(channel, orders), np.argsort(orders, axis=1)

    def distortions() -> FloatArray:
        precoders[:] = _to_budget(precoders, problem)
        sinrs = _effective(_pattern_sinrs(link_gains(channels, precoders), removed)[1])
        least = np.where(removed | np.eye(problem.users, dtype=bool), sinrs, np.inf).min(axis=1)
        return envelope.unweighted(np.take_along_axis(least, places, 1)[..., None])[..., 0]

    dead = envelope.unweighted(np.zeros((problem.users, 1)))[:, 0]
    is_sent = np.take_along_axis(distortions() < _USEFUL * dead, orders, 1)
    removed &= is_sent[:, None] & is_sent[..., None]
    precoders *= is_sent[:, None, None]
    return ranking(problem, distortions())


def _to_budget(precoders: ComplexArray, problem: Problem) -> ComplexArray:
    return within_limits(precoders, problem.power, problem.antenna_power)


def _in_orders(channel: ComplexArray, orders: IntArray) -> ComplexArray:
    return np.moveaxis(channel[..., orders], 2, 0)


def _mean_gains(channel: ComplexArray) -> FloatArray:
    return (np.abs(channel) ** 2).sum(axis=1).mean(axis=0)


def _effective(sinrs: FloatArray) -> FloatArray:
    return effective_sinr(np.moveaxis(sinrs, 1, -1))


def _pattern_sinrs(powers: FloatArray, removed: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """At [receiver, stream], the noise and interference when its turn comes, and the SINR."""
    gone = (removed[:, None] * powers).cumsum(axis=3) - removed[:, None] * powers
    rest = 1 + np.maximum(powers.sum(axis=3, keepdims=True) - gone - powers, 0)
    return rest, powers / rest


def _polished(
    problem: Problem,
    channel: ComplexArray,
    cancels: tuple[tuple[int, ...], ...],
    start: ComplexArray,
) -> ComplexArray:
    """The precoder near `start` with the least exact objective."""
    rng, best = np.random.default_rng(0), start
    across = ByModulation(problem.options) if len(channel) > 1 else None
    tries = max(16, 640 // problem.users**2)
    for spread in _SPREADS if problem.users <= _MOST_POLISHED_USERS else ():
        scales = np.exp(spread / 2 * rng.standard_normal((tries, 1, 1, problem.users)))
        turns = rng.standard_normal((tries, *best.shape, 2)).view(complex)[..., 0]
        turns *= (
            min(spread, 0.3)
            / 4
            * np.linalg.norm(best, axis=1, keepdims=True)
            * (rng.random((tries, 1, 1, 1)) < 0.4)
        )
        tried = (best + turns) * scales
        tried[0] = best
        tried = _to_budget(tried, problem)
        received = link_gains(channel, tried).transpose(2, 3, 0, 1)
        sinrs = [decoding_sinrs(own, [*cancels[user], user]) for user, own in enumerate(received)]
        sinrs = [own[..., 0] if across is None else across.effective(own) for own in sinrs]
        chains = Chains(problem, across or problem.options, cancels, sinrs)
        best = tried[ranking(problem, chains.outcomes(chains.best_options(False))[0].T).argmin()]
    return best
