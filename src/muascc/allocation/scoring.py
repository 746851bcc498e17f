"""From beams and powers, or slots, to a plan. Every solver's result is checked and scored here."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from muascc.allocation.averaged import Averages
from muascc.allocation.budget import check_budget
from muascc.allocation.cancelling import Chains
from muascc.allocation.plan import Plan, Step
from muascc.allocation.problem import Problem
from muascc.allocation.reception import ByModulation, chain_sinrs, subband_sinrs
from muascc.allocation.slots import Layout, Slot, Turn, check_allocation, joined_slots
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.distortion.options.menu import SendableOptions
from muascc.errors import InputError
from muascc.radio.axes import AnyChannels, Channels, axes_of
from muascc.radio.beamforming import downlink_sinr
from muascc.radio.estimation import sampled_gains

_CEILING_ROUNDING = 1 + 1e-12
# An outclassed mode wins only by the far ends of curves, so it must gain this share to be taken.
_TIE = 5e-5
_NO_BLOCK = 0, 0, 0


class _Choice(NamedTuple):
    """Each user's option and what it gives, as (draws, users)."""

    numbers: IntArray
    distortions: FloatArray
    packet_error_rates: FloatArray
    log10_bers: FloatArray


def ladder_bits(problem: Problem, user: int) -> FloatArray:
    """R_s of each of a user's rungs."""
    return np.array([rung.source_bits for rung in problem.ladder(user)], dtype=float)


def make_plans(
    problem: Problem,
    channels: AnyChannels,
    beams: ComplexArray,
    powers: FloatArray,
    rungs: IntArray | None,
    method: str,
    code_rates: FloatArray | None = None,
    tie: float = _TIE,
) -> list[Plan]:
    """`make_plan` for a stack of channels. `beams`, `powers` and `rungs` lead with the draws.

    A stack of `Channels` has one draw.

    Args:
        tie: the share of its distortion that a user gives up for a sturdier mode.
    """
    check_allocation(problem, beams, powers, method)
    rates = None if code_rates is None else np.broadcast_to(code_rates, problem.users).tolist()
    options = _options_in(problem, None, powers[0], rates)
    allowed = None
    if rungs is not None:
        allowed = [
            options.sent.rungs[menu.numbers, None] == rungs[:, user]
            for user, menu in enumerate(options.menus)
        ]
    return _plans(problem, options, channels, beams, powers, allowed, method, tie)


def make_plan(
    problem: Problem,
    beams: ComplexArray,
    powers: ArrayLike,
    rungs: ArrayLike | None,
    method: str,
    *,
    code_rates: FloatArray | None = None,
    history: Iterable[tuple[str, float]] = (),
    notes: Iterable[str] = (),
) -> Plan:
    """Check and score downlink `beams` and `powers`.

    Args:
        rungs: an index into each user's ladder, or None for each user's best rung.
        code_rates: R_c per user, where it is not the lowest that fits.
        history: (phase, objective) for each step.
    """
    (plan,) = make_plans(
        problem,
        problem.channels[None],
        np.array(beams, dtype=complex)[None],
        np.array(powers, dtype=float)[None],
        None if rungs is None else np.array(rungs, dtype=int)[None],
        method,
        code_rates,
    )
    steps = tuple(Step(phase, float(objective)) for phase, objective in history)
    return replace(plan, history=steps, notes=(*plan.notes, *notes))


def plan_of_slots(problem: Problem, slots: Sequence[Slot], method: str, tie: float = _TIE) -> Plan:
    """Check and score slots, ours or a stranger's. Each user gets its best option."""
    beams, powers, turns = joined_slots(problem, slots, method)
    options = _options_in(problem, turns, powers)
    stacks = problem.channels[None], beams[None], powers[None]
    return _plans(problem, options, *stacks, None, method, tie, turns)[0]


def _options_in(
    problem: Problem,
    turns: Sequence[Turn] | None,
    powers: FloatArray,
    code_rates: Sequence[float | None] | None = None,
) -> SendableOptions:
    """A user who is unserved has those of all the time, of which it gets a dead link's."""
    shares = _served_shares(problem, turns, powers)
    if code_rates is None and np.isin(shares, (0, 1)).all():
        return problem.options
    return problem.options_for(
        range(problem.users), np.where(shares, shares, 1).tolist(), code_rates
    )


def _served_shares(
    problem: Problem, turns: Sequence[Turn] | None, powers: FloatArray
) -> FloatArray:
    """Each user's share of the time and the subbands."""
    shares = Layout.of(turns, problem.users).shares
    if powers.ndim > 1:
        shares = shares * (powers > 0).mean(axis=0)
    pairs = enumerate(shares.tolist())
    return shares * [bool(share) and problem.can_serve(user, share) for user, share in pairs]


def rescore(plan: Plan, problem: Problem, curves: str) -> Plan:
    """The same rungs, rates, powers and beams, scored on `problem` with the given curves.

    The lower bound is dropped, since it was proven for the problem that was solved. A plan that
    needs more power or channel uses than `problem` has is refused.

    >>> from muascc import Scenario, solve
    >>> problem = (paper := Scenario()).problem(paper.channels())
    >>> rescore(solve(problem, "global"), problem, "measured").curves
    'measured'
    """
    (scored,) = rescore_many([plan], replace(problem, curves=curves), problem.channels[None])
    return scored


def rescore_many(plans: list[Plan], problem: Problem, channels: AnyChannels) -> list[Plan]:
    """`rescore` on the curves of `problem`, for one plan on each of a stack of channels."""
    stranger = InputError(
        "the plan's users, antennas, rungs or modes are not the problem's; "
        "give the problem that it was made for, with its link and blocklength"
    )
    problem = posed_on(problem, channels)
    if any(plan.beams.shape != problem.beam_shape for plan in plans):
        raise stranger
    if len(plans) > 1 and (
        isinstance(channels, Channels) or any(p.turns is not None for p in plans)
    ):
        pairs = zip(plans, channels, strict=True)
        return [rescore_many([plan], problem, channel[None])[0] for plan, channel in pairs]
    check_budget(plans, problem)
    rungs, bits, rates, beams, powers = (
        np.array([getattr(plan, name) for plan in plans])
        for name in ("rungs", "source_bits", "code_rates", "beams", "powers")
    )
    # Code rates that the draws share may have been fixed. Any others are among the usual options.
    shared = [float(each[0]) if (each == each[0]).all() else None for each in rates.T]
    options, allowed = _options_in(problem, plans[0].turns, powers[0], shared), []
    for user, menu in enumerate(options.menus):
        own, sent = menu.numbers[:, None], options.sent
        same = sent.rungs[own] == rungs[:, user]
        same &= np.isclose(sent.source_bits[own], bits[:, user], 0, 0, equal_nan=True)
        if options.blocks is not None and plans[0].modes is not None:
            offered = np.array([options.blocks[n] or _NO_BLOCK for n in menu.numbers])
            blocks = np.array([plan.modes[user] or _NO_BLOCK for plan in plans if plan.modes])
            same &= (offered[:, None] == blocks).all(axis=2)
        if not same.any(axis=0).all():
            raise stranger
        allowed.append(same)
    scored = _plans(
        problem, options, channels, beams, powers, allowed, plans[0].method, _TIE, plans[0].turns
    )
    kept = ("history", "notes", "seconds", "iterations")
    return [
        replace(new, **{name: getattr(old, name) for name in kept})
        for new, old in zip(scored, plans, strict=True)
    ]


def posed_on(problem: Problem, channels: AnyChannels) -> Problem:
    """With channels of the same axes and sizes as each of a stack."""
    first = channels[0]
    is_alike = axes_of(first) == axes_of(problem.channels) and first.shape == problem.channels.shape
    return problem if is_alike else problem.varied(channels=first)


def _plans(
    problem: Problem,
    options: SendableOptions,
    channels: AnyChannels,
    beams: ComplexArray,
    powers: FloatArray,
    allowed: list[np.ndarray] | None,
    method: str,
    tie: float = _TIE,
    turns: tuple[Turn, ...] | None = None,
) -> list[Plan]:
    """`allowed` has, for each user, a mask of shape (its options, draws). Turns have one draw."""
    for user, mask in enumerate(allowed or ()):
        if not mask.any(axis=0).all():
            raise InputError(f"user {user + 1} has no such rung, or the link has no mode for it")
    if turns is not None or isinstance(channels, Channels):
        sinrs, chosen = _user_by_user(
            problem, options, channels[0], beams[0], powers[0], allowed, turns, tie
        )
    else:
        sinrs = downlink_sinr(channels, beams, powers)
        if problem.channel_error:
            chosen = _on_true_channels(problem, options, channels, beams, powers, allowed)
        else:
            chosen = _on_known_channels(options, sinrs, allowed, problem.ceilings, tie)
    sent, blocks, notes = options.sent, options.blocks, _problem_notes(problem, turns, powers[0])
    mcs = None if sent.mcs is None else sent.mcs[chosen.numbers].tolist()
    bits, rates, rungs = (
        x[chosen.numbers] for x in (sent.source_bits, sent.code_rates, sent.rungs)
    )
    unmet = chosen.distortions > problem.ceilings * _CEILING_ROUNDING
    return [
        Plan(
            distortion=total,
            source_bits=bits[n],
            code_rates=rates[n],
            powers=powers[n],
            sinrs=sinrs[n],
            beams=beams[n],
            lower_bound=None,
            rungs=rungs[n],
            log10_bers=chosen.log10_bers[n],
            user_distortions=chosen.distortions[n],
            method=method,
            curves=problem.curves,
            notes=notes,
            modes=None if blocks is None else tuple(blocks[i] for i in chosen.numbers[n]),
            packet_error_rates=chosen.packet_error_rates[n],
            unmet=tuple(unmet[n].nonzero()[0].tolist()) if problem.max_distortion else (),
            turns=turns,
            mcs=mcs and tuple((table, index) if table else None for table, index in mcs[n]),
            power_limit=problem.power if problem.objective == "power" else None,
        )
        for n, total in enumerate(problem.total(chosen.distortions).tolist())
    ]


def _user_by_user(
    problem: Problem,
    options: SendableOptions,
    channel: AnyChannels,
    beams: ComplexArray,
    powers: FloatArray,
    allowed: list[np.ndarray] | None,
    turns: Sequence[Turn] | None,
    tie: float,
) -> tuple[FloatArray, _Choice]:
    """Each user hears only its own slot, less what it cancels. One that is unserved hears none."""
    _, together, cancels = Layout.of(turns, problem.users)
    hears = together * (_served_shares(problem, turns, powers) > 0)[:, None]
    for user, removed in enumerate(cancels):
        if unsent := [other + 1 for other in removed if not hears[other].any()]:
            raise InputError(
                f"user {user + 1} is to cancel user {unsent[0]}, whose slot is too small to carry "
                "any rung; give the slot more time, or that user no power"
            )
    across = ByModulation(options) if isinstance(channel, Channels) else None
    options = across or options

    def chain(user: int, purpose: str | None) -> FloatArray:
        sent = beams, powers * hears[user], [*cancels[user], user], purpose
        if across is None:
            return chain_sinrs(problem, np.asarray(channel), *sent)
        used = np.atleast_2d(powers)[:, user] > 0
        return across.effective(subband_sinrs(problem, channel, *sent), used)

    def chains(purpose: str | None) -> list[FloatArray]:
        return [chain(user, purpose) for user in range(problem.users)]

    known = chains(None)
    sinrs = np.array([own[-1] for own in known]).swapaxes(0, 1)
    if problem.channel_error or any(cancels):
        sampled = map(chains, ("choice", "score")) if problem.channel_error else [known] * 2
        chosen = _in_chains(problem, options, cancels, allowed, *sampled)
    else:
        chosen = _on_known_channels(options, sinrs, allowed, problem.ceilings, tie)
    return (sinrs if across is None else across.own(chosen.numbers, sinrs)), chosen


def _in_chains(
    problem: Problem,
    options: SendableOptions,
    cancels: Sequence[Sequence[int]],
    allowed: list[np.ndarray] | None,
    for_choice: Sequence[FloatArray],
    for_score: Sequence[FloatArray],
) -> _Choice:
    masks = None if allowed is None else [mask[:, 0] for mask in allowed]
    if any(cancels):
        numbers = Chains(problem, options, cancels, for_choice).best_options(True, masks)
    else:
        numbers = np.empty((problem.users, 1), int)
        averages = None if isinstance(options, ByModulation) else Averages(options)
        for user, (menu, (sinrs,)) in enumerate(zip(options.menus, for_choice, strict=True)):
            if averages is None:
                means = options.distortions(menu.numbers[:, None], sinrs).mean(axis=1)
            else:
                means = averages.of(user, sinrs)
            numbers[user] = menu.numbers[
                np.where(masks[user] if masks else True, means, np.inf).argmin()
            ]
    distortions, lost, bers = Chains(problem, options, cancels, for_score).outcomes(numbers)
    bers = np.log10((10**bers).mean(axis=1) + 1e-300)
    return _Choice(numbers.T, distortions.mean(axis=1)[None], lost.mean(axis=1)[None], bers[None])


def _on_known_channels(
    options: SendableOptions,
    sinrs: FloatArray,
    allowed: list[np.ndarray] | None,
    ceilings: FloatArray,
    tie: float,
) -> _Choice:
    numbers, distortions = np.empty(sinrs.shape[:2], dtype=int), np.empty(sinrs.shape[:2])
    for user, menu in enumerate(options.menus):
        own = np.concatenate([sinrs[:, user], 0 * sinrs[:1, user]])
        values = options.distortions(menu.numbers[:, None], own)
        # What a dead link gives differs among the rungs by noise alone. The lowest takes the
        # least of those values, so that it is the one that a dead user gets.
        values, dead = values[:, :-1], values[:, -1].min()
        values[0] = np.minimum(values[0], dead)
        if allowed is not None:
            values[~allowed[user]] = np.inf
        ranks = values
        if (outclassed := options.sent.outclassed) is not None:
            ranks = values * (
                1 + tie * (outclassed[menu.numbers, None] | (values > ceilings[user]))
            )
        best = ranks.argmin(axis=0)
        numbers[:, user], distortions[:, user] = menu.numbers[best], values[best, range(len(best))]
    return _Choice(numbers, distortions, *options.errors(numbers, sinrs))


def _on_true_channels(
    problem: Problem,
    options: SendableOptions,
    channels: ComplexArray,
    beams: ComplexArray,
    powers: FloatArray,
    allowed: list[np.ndarray] | None,
) -> _Choice:
    """Options are chosen on one set of estimation errors, and scored on another."""
    averages = Averages(options)
    found = _Choice(np.empty(powers.shape, dtype=int), *np.empty((3, *powers.shape)))
    for n, allocation in enumerate(zip(channels, beams, powers, strict=True)):
        for_choice, for_score = (
            powers[n, :, None] * sampled_gains(*allocation, problem.channel_error, purpose)
            for purpose in ("choice", "score")
        )
        for user, menu in enumerate(options.menus):
            means = averages.of(user, for_choice[user])
            if allowed is not None:
                means[~allowed[user][:, n]] = np.inf
            found.numbers[n, user] = menu.numbers[means.argmin()]
        numbers = found.numbers[n, :, None]
        lost, bers = options.errors(numbers, for_score)
        found.distortions[n] = options.distortions(numbers, for_score).mean(axis=1)
        found.packet_error_rates[n] = lost.mean(axis=1)
        found.log10_bers[n] = np.log10((10**bers).mean(axis=1) + 1e-300)
    return found


def _problem_notes(
    problem: Problem, turns: Sequence[Turn] | None, powers: FloatArray
) -> tuple[str, ...]:
    shares = _served_shares(problem, turns, powers)
    uses = (problem.channel_uses * shares)[shares > 0]
    if uses.min(initial=np.inf) >= problem.blocklength:
        return ()
    return (
        f"an image takes fewer channel uses than the blocklength of {problem.blocklength}, "
        "so packets span images",
    )
