"""From beams and powers, or slots, to a plan. Every solver's result is checked and scored here."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from muascc.allocation.averaged import Averages
from muascc.allocation.budget import check_budget
from muascc.allocation.cancelling import Chains
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.reception import ByModulation, chain_sinrs, subband_sinrs
from muascc.allocation.slots import Layout, Slot, Turn, check_allocation, joined_slots
from muascc.allocation.snr_offset import SNR_OFFSET_DB, offset_problem
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.coding.link import Block
from muascc.distortion.options.menu import SendableOptions
from muascc.errors import InputError
from muascc.radio.axes import AnyChannels, Channels, axes_of
from muascc.radio.beamforming import downlink_sinr

_CEILING_ROUNDING = 1 + 1e-12
# An outclassed mode wins only by the far ends of curves, so it must gain this share to be taken.
_TIE = 5e-5
_NO_BLOCK = 0, 0, 0


class _Choice(NamedTuple):
    """Each user's option and what it gives, as (draws, users)."""

    numbers: IntArray
    sinrs: FloatArray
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
    code_rates: Sequence[float] | None = None,
    tie: float = _TIE,
) -> list[Plan]:
    """`make_plan` for a stack of channels. `beams`, `powers` and `rungs` lead with the draws.

    A stack of `Channels` has one draw.

    Args:
        code_rates: R_c per user, where it is not the lowest that fits.
        tie: the share of its distortion that a user gives up for a sturdier mode.
    """
    check_allocation(problem, beams, powers, method)
    options = _options_in(problem, None, powers[0], code_rates)
    allowed = None
    if rungs is not None:
        allowed = [
            options.sent.rungs[menu.numbers, None] == rungs[:, user]
            for user, menu in enumerate(options.menus)
        ]
    return _plans(problem, options, channels, beams, powers, allowed, method, tie)


def make_plan(
    problem: Problem, beams: ComplexArray, powers: ArrayLike, rungs: ArrayLike | None, method: str
) -> Plan:
    """Check and score downlink `beams` and `powers`.

    Args:
        rungs: an index into each user's ladder, or None for each user's best rung.
    """
    (plan,) = make_plans(
        problem,
        problem.channels[None],
        np.array(beams, dtype=complex)[None],
        np.array(powers, dtype=float)[None],
        None if rungs is None else np.array(rungs, dtype=int)[None],
        method,
    )
    return plan


def plan_of_slots(problem: Problem, slots: Sequence[Slot], method: str, tie: float = _TIE) -> Plan:
    """Check and score slots, ours or a user-defined solver's. Each user gets its best option."""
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


def rescore(plan: Plan, problem: Problem, curves: str, snr_offset_db: float = 0.0) -> Plan:
    """The same rungs, rates, powers and beams, scored on `problem` with the given curves.

    The lower bound is dropped, since it was proven for the problem that was solved. A plan that
    needs more power or channel uses than `problem` has is refused.

    >>> from muascc import Scenario, solve
    >>> problem = (paper := Scenario()).problem(paper.channels())
    >>> rescore(solve(problem, "global"), problem, "measured").curves
    'measured'

    Args:
        snr_offset_db: the plan meets a channel that is so much stronger than the problem's.
    """
    problem = replace(problem, curves=curves)
    (scored,) = rescore_many([plan], problem, problem.channels[None], snr_offset_db)
    return scored


def rescore_many(
    plans: list[Plan], problem: Problem, channels: AnyChannels, snr_offset_db: float = 0.0
) -> list[Plan]:
    """`rescore` on the curves of `problem`, for one plan on each of a stack of channels."""
    snr_offset_db = SNR_OFFSET_DB.check("snr_offset_db", snr_offset_db)
    mismatch = InputError(
        "the plan's users, antennas, rungs or modes are not the problem's; "
        "give the problem that it was made for, with its link and blocklength"
    )
    problem = posed_on(problem, channels)
    if any(plan.beams.shape != problem.beam_shape for plan in plans):
        raise mismatch
    if len(plans) > 1 and (
        isinstance(channels, Channels) or any(p.turns is not None for p in plans)
    ):
        pairs = zip(plans, channels, strict=True)
        return [
            rescore_many([plan], problem, channel[None], snr_offset_db)[0]
            for plan, channel in pairs
        ]
    check_budget(plans, problem)
    rungs, bits, rates, beams, powers = (
        np.array([getattr(plan, name) for plan in plans])
        for name in ("rungs", "source_bits", "code_rates", "beams", "powers")
    )
    # Code rates that the draws share may have been fixed. Any others are among the usual options.
    shared_rates = [float(rate[0]) if (rate == rate[0]).all() else None for rate in rates.T]
    options = _options_in(problem, plans[0].turns, powers[0], shared_rates)
    sent = options.sent
    allowed = []
    for user, menu in enumerate(options.menus):
        numbers = menu.numbers[:, None]
        # A rung is found by its bits, since its index moves when a table gains smaller rungs.
        same = np.isclose(sent.source_bits[numbers], bits[:, user], 0, 0, equal_nan=True)
        if problem.tables[user].is_analog:
            same &= sent.rungs[numbers] == rungs[:, user]
        if options.blocks is not None and plans[0].modes is not None:
            offered = np.array([options.blocks[n] or _NO_BLOCK for n in menu.numbers])
            blocks = np.array([plan.modes[user] or _NO_BLOCK for plan in plans if plan.modes])
            same &= (offered[:, None] == blocks).all(axis=2)
        if not same.any(axis=0).all():
            raise mismatch
        allowed.append(same)
    turns = plans[0].turns
    if snr_offset_db:
        # A plan does not name the modes of a link that has no blocks, so they are chosen again
        # on the channel that the sender knows.
        planned = _choose(problem, options, channels, beams, powers, allowed, _TIE, turns)
        allowed = [
            menu.numbers[:, None] == planned.numbers[:, user]
            for user, menu in enumerate(options.menus)
        ]
        problem, channels = offset_problem(problem, channels, snr_offset_db)
    scored = _plans(
        problem, options, channels, beams, powers, allowed, plans[0].method, _TIE, turns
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
    if allowed is None:
        allowed = [np.ones((len(menu.numbers), len(beams)), bool) for menu in options.menus]
    for user, mask in enumerate(allowed):
        if not mask.any(axis=0).all():
            raise InputError(f"user {user + 1} has no such rung, or the link has no mode for it")
    chosen = _choose(problem, options, channels, beams, powers, allowed, tie, turns)
    notes = _problem_notes(problem, turns, powers[0])
    source_bits = options.sent.source_bits[chosen.numbers]
    code_rates = options.sent.code_rates[chosen.numbers]
    rungs = options.sent.rungs[chosen.numbers]
    is_unmet = chosen.distortions > problem.ceilings * _CEILING_ROUNDING
    return [
        Plan(
            distortion=total,
            source_bits=source_bits[draw],
            code_rates=code_rates[draw],
            powers=powers[draw],
            sinrs=chosen.sinrs[draw],
            beams=beams[draw],
            lower_bound=None,
            rungs=rungs[draw],
            log10_bers=chosen.log10_bers[draw],
            user_distortions=chosen.distortions[draw],
            method=method,
            curves=problem.curves,
            notes=notes,
            modes=_modes(options, chosen.numbers[draw]),
            packet_error_rates=chosen.packet_error_rates[draw],
            unmet=tuple(is_unmet[draw].nonzero()[0].tolist()) if problem.max_distortion else (),
            turns=turns,
            mcs=_mcs(options, chosen.numbers[draw]),
            power_limit=problem.power if problem.objective == "power" else None,
        )
        for draw, total in enumerate(problem.total(chosen.distortions).tolist())
    ]


def _choose(
    problem: Problem,
    options: SendableOptions,
    channels: AnyChannels,
    beams: ComplexArray,
    powers: FloatArray,
    allowed: list[np.ndarray],
    tie: float,
    turns: tuple[Turn, ...] | None,
) -> _Choice:
    """Each user's best allowed option in each draw, and what it gives."""
    if turns is None and not isinstance(channels, Channels) and not problem.channel_error:
        # Scoring thousands of such draws one by one would take longer than solving them.
        sinrs = downlink_sinr(channels, beams, powers)
        return _best_at(options, sinrs, allowed, problem.ceilings, tie)
    return _Scorer(problem, options, turns, tie).score(channels, beams, powers, allowed)


def _modes(options: SendableOptions, numbers: IntArray) -> tuple[Block | None, ...] | None:
    if options.blocks is None:
        return None
    return tuple(options.blocks[number] for number in numbers)


def _mcs(options: SendableOptions, numbers: IntArray) -> tuple[tuple[int, int] | None, ...] | None:
    if options.sent.mcs is None:
        return None
    pairs = options.sent.mcs[numbers].tolist()
    return tuple((table, index) if table else None for table, index in pairs)


class _Scorer:
    """Chooses and scores options user by user, for any access, channel and CSI error.

    Each user hears only its own slot, less what it cancels. One that is unserved hears nothing.
    With a CSI error, options are chosen on one set of true channels, and scored on another.
    """

    def __init__(
        self, problem: Problem, options: SendableOptions, turns: Sequence[Turn] | None, tie: float
    ) -> None:
        self._problem = problem
        self._options = options
        self._turns = turns
        self._layout = Layout.of(turns, problem.users)
        self._tie = tie

    def score(
        self,
        channels: AnyChannels,
        beams: ComplexArray,
        powers: FloatArray,
        allowed: list[np.ndarray],
    ) -> _Choice:
        """Score a stack of draws, in which the same users are served."""
        is_served = _served_shares(self._problem, self._turns, powers[0]) > 0
        self._check_cancelled_users(is_served)
        hears = self._layout.together * is_served[:, None]
        choices = []
        for draw in range(len(beams)):
            masks = [mask[:, draw] for mask in allowed]
            choices.append(self._one_draw(channels[draw], beams[draw], powers[draw], hears, masks))
        return _Choice(*(np.concatenate(parts) for parts in zip(*choices, strict=True)))

    def _check_cancelled_users(self, is_served: np.ndarray) -> None:
        for user, cancelled in enumerate(self._layout.cancels):
            for other in cancelled:
                if not is_served[other]:
                    raise InputError(
                        f"user {user + 1} is to cancel user {other + 1}, whose slot is too small "
                        "to carry any rung; give the slot more time, or that user no power"
                    )

    def _one_draw(
        self,
        channel: AnyChannels,
        beams: ComplexArray,
        powers: FloatArray,
        hears: np.ndarray,
        masks: list[np.ndarray],
    ) -> _Choice:
        problem = self._problem
        options = self._options
        if isinstance(channel, Channels):
            options = ByModulation(options)

        def chains(purpose: str | None) -> list[FloatArray]:
            """For each user, the SINRs of the streams that it decodes, with its own last."""
            user_sinrs = []
            for user, cancelled in enumerate(self._layout.cancels):
                sent = (beams, powers * hears[user], [*cancelled, user], purpose)
                if isinstance(options, ByModulation):
                    used = np.atleast_2d(powers)[:, user] > 0
                    sinrs = options.effective(subband_sinrs(problem, channel, *sent), used)
                else:
                    sinrs = chain_sinrs(problem, np.asarray(channel), *sent)
                user_sinrs.append(sinrs)
            return user_sinrs

        on_estimate = chains(None)
        sinrs = np.array([chain[-1] for chain in on_estimate]).swapaxes(0, 1)
        if problem.channel_error:
            chosen = self._best_on_average(options, sinrs, chains("choice"), chains("score"), masks)
        elif any(self._layout.cancels):
            chosen = self._best_on_average(options, sinrs, on_estimate, on_estimate, masks)
        else:
            allowed = [mask[:, None] for mask in masks]
            chosen = _best_at(options, sinrs, allowed, problem.ceilings, self._tie)
        if isinstance(options, ByModulation):
            return chosen._replace(sinrs=options.own(chosen.numbers, sinrs))
        return chosen

    def _best_on_average(
        self,
        options: SendableOptions,
        sinrs: FloatArray,
        for_choice: Sequence[FloatArray],
        for_score: Sequence[FloatArray],
        masks: list[np.ndarray],
    ) -> _Choice:
        cancels = self._layout.cancels
        if any(cancels):
            numbers = Chains(self._problem, options, cancels, for_choice).best_options(True, masks)
        else:
            numbers = np.empty((self._problem.users, 1), int)
            for user, menu in enumerate(options.menus):
                (samples,) = for_choice[user]
                if isinstance(options, ByModulation):
                    means = options.distortions(menu.numbers[:, None], samples).mean(axis=1)
                else:
                    means = self._averages.of(user, samples)
                numbers[user] = menu.numbers[np.where(masks[user], means, np.inf).argmin()]
        chains = Chains(self._problem, options, cancels, for_score)
        distortions, packet_error_rates, log10_bers = chains.outcomes(numbers)[:, None]
        return _Choice(
            numbers.T,
            sinrs,
            distortions.mean(axis=-1),
            packet_error_rates.mean(axis=-1),
            np.log10((10**log10_bers).mean(axis=-1) + 1e-300),
        )

    @cached_property
    def _averages(self) -> Averages:
        return Averages(self._options)


def _best_at(
    options: SendableOptions,
    sinrs: FloatArray,
    allowed: list[np.ndarray],
    ceilings: FloatArray,
    tie: float,
) -> _Choice:
    """Each user's best option at known SINRs, which are (draws, users, ...)."""
    numbers = np.empty(sinrs.shape[:2], dtype=int)
    distortions = np.empty(sinrs.shape[:2])
    for user, menu in enumerate(options.menus):
        with_dead_link = np.concatenate([sinrs[:, user], 0 * sinrs[:1, user]])
        values = options.distortions(menu.numbers[:, None], with_dead_link)
        # What a dead link gives differs among the rungs by noise alone. The lowest takes the
        # least of those values, so that it is the one that a dead user gets.
        dead = values[:, -1].min()
        values = values[:, :-1]
        values[0] = np.minimum(values[0], dead)
        values[~allowed[user]] = np.inf
        ranks = values
        if options.sent.outclassed is not None:
            is_second_best = options.sent.outclassed[menu.numbers, None] | (values > ceilings[user])
            ranks = values * (1 + tie * is_second_best)
        best = ranks.argmin(axis=0)
        numbers[:, user] = menu.numbers[best]
        distortions[:, user] = values[best, np.arange(len(best))]
    return _Choice(numbers, sinrs, distortions, *options.errors(numbers, sinrs))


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
