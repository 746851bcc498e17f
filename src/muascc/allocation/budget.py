"""Whether a finished plan fits a problem's power and channel uses."""

from collections.abc import Sequence

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.slots import ROUNDING, check_allocation, joined_slots
from muascc.coding.framing import framed_rate
from muascc.coding.link import IdealLink
from muascc.errors import InputError


def check_budget(plans: Sequence[Plan], problem: Problem) -> None:
    """Refuse any plan that needs more power, time or channel uses than `problem` has.

    The power is checked in each slot and at each antenna. The plans must have the problem's
    numbers of users, antennas and subbands.
    """
    _check_power(plans, problem)
    _check_channel_uses(plans, problem)


def _check_power(plans: Sequence[Plan], problem: Problem) -> None:
    for plan in plans:
        if plan.turns is not None:
            joined_slots(problem, plan.slots, plan.method)
    one_slot_plans = [plan for plan in plans if plan.turns is None]
    if one_slot_plans:
        beams = np.array([plan.beams for plan in one_slot_plans])
        powers = np.array([plan.powers for plan in one_slot_plans])
        check_allocation(problem, beams, powers, one_slot_plans[0].method)


def _check_channel_uses(plans: Sequence[Plan], problem: Problem) -> None:
    """Each served user's stream must fit, at its code rate, in its share of the channel uses."""
    shares = np.array([plan.shares for plan in plans])
    if plans[0].powers.ndim > 1:
        shares *= [plan.subband_shares for plan in plans]
    bits = np.array([plan.source_bits for plan in plans])
    code_rates = np.array([plan.code_rates for plan in plans])
    is_framed = plans[0].modes is not None and not isinstance(problem.code, IdealLink)

    # DJSCC has no bits, and its models are chosen among those that fit.
    is_sent = (shares > 0) & ~np.isnan(bits)
    users = np.broadcast_to(np.arange(problem.users), bits.shape)
    streams = np.stack([users, bits, code_rates, shares * problem.channel_uses], axis=2)
    for user, source_bits, code_rate, uses in np.unique(streams[is_sent], axis=0):
        needed_rate = source_bits / uses
        if is_framed:
            needed_rate = framed_rate(source_bits, uses, problem.blocklength)
        if needed_rate > code_rate * ROUNDING:
            raise InputError(
                f"the plan of {plans[0].method} is refused: user {user + 1:.0f} sends "
                f"{source_bits:,.0f} bits at a code rate of {code_rate:.4g}, which takes more than "
                f"its {uses:,.0f} channel uses; raise channel_uses, or solve this problem"
            )
