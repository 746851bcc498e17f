"""`objective="power"`: the least power at which every ceiling is met.

A ceiling is a floor under an SINR. On a flat channel that is known, the least power for such floors
is the one solution of q_i = γ_i I_i(q) on the dual uplink (Yates, 1995), and so is proven. In any
other case the power is halved in on, with the solver of the distortion as the judge.

For slots, the dynamic program of `access.subsets` joins each group's least power at each share.
With subbands, receive antennas, antenna limits, `noma`, `channel_error`, or a schedule of more than
10 users, the halving stops at 0.2% and proves nothing.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from muascc.allocation.access.subsets import Subsets
from muascc.allocation.access.timetable import Timetable, group_channels
from muascc.allocation.access.turns import timetable_of
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import make_plan, plan_of_slots
from muascc.allocation.search.envelope import Envelope
from muascc.allocation.slots import Slot, silence
from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.balancing import least_shares
from muascc.radio.beamforming import mmse_beams
from muascc.radio.duality import downlink_powers
from muascc.radio.interference import gram_matrix

# Targets are raised by this, so that rounding on the downlink breaks no ceiling.
_MARGIN = 1 + 1e-8
_TOLERANCE, _LEAST_SHARE = 1.002, 1e-18


def plan_at_once(posed: Problem, channel: ComplexArray, method: str) -> Plan | None:
    """For all users at once on a flat channel; None if the ceilings cannot be met."""
    if (key := ("thresholds", posed.max_distortion)) not in posed.memo:
        posed.memo[key] = Envelope(posed.options, posed.weights).thresholds(posed.ceilings[None])
    too_low, enough = posed.memo[key]
    gram = gram_matrix(channel, posed.power)[None]
    (shares,), (bound,), steps = least_shares(gram, too_low, enough * _MARGIN)
    if shares.sum() > 1:
        return None
    beams = mmse_beams(channel, posed.power * shares)
    powers = np.maximum(downlink_powers(channel, beams, posed.power * shares), 0) * (shares > 0)
    plan = make_plan(posed.varied(channels=channel), beams, powers, None, method)
    return _with_bound(plan, posed.power * bound, steps)


def plan_in_turns(posed: Problem, channel: ComplexArray, method: str) -> Plan | None:
    """For slots on a flat channel, each of which keeps to the power; None as for `plan_at_once`."""
    timetable, problem = timetable_of(posed), posed.varied(channels=channel)
    if posed.access == "tdma":
        snrs = gram_matrix(channel.T[..., None], posed.power)[:, 0].real
        too_low, enough = (each.T / snrs for each in timetable.thresholds())
        (cost, parts), bound = timetable.divide(enough * _MARGIN), timetable.divide(too_low)[0]
        if cost > 1:
            return None
        beams, users = mmse_beams(channel, np.zeros(posed.users)), np.arange(posed.users)[:, None]
        spent = posed.power * _MARGIN * enough[users, parts[:, None]]
        slots = [
            timetable.slot(*each)
            for each in zip(parts, users, beams.T[..., None], spent, strict=True)
        ]
    else:
        subsets = _LeastPowers(timetable, channel)
        if (bound := subsets.bound()) > 1 or (schedule := subsets.best()).cost > 1:
            return None
        slots = timetable.slots(channel, schedule, posed.power * schedule.shares.sum(axis=1))
    plan = plan_of_slots(problem, [slot for slot in slots if slot.users], method)
    return _with_bound(plan, posed.power * bound, 1)


def plan_by_halving(problem: Problem, solve: Callable[[Problem], Plan]) -> Plan:
    """For any case that `solve` takes. If the ceilings cannot be met, its plan at full power."""
    # Only those with a ceiling need be served.
    weights = np.isfinite(problem.ceilings).astype(float)
    steps = 0

    def within(power: float) -> Plan:
        nonlocal steps
        found = solve(problem.varied(objective="sum", weights=weights, power=power))
        steps += found.iterations or 1
        return found

    best = plan_of_slots(problem, [Slot(1.0, *silence(problem))], "")
    if best.unmet:
        best, low, high, fall = within(problem.power), 0.0, problem.power, 4.0
        while not best.unmet and high > low * _TOLERANCE and high > _LEAST_SHARE * problem.power:
            power, fall = np.sqrt(low * high) if low else high / fall, 2 * fall
            tried = within(power)
            best, low, high = (best, power, high) if tried.unmet else (tried, low, power)
    return replace(plan_of_slots(problem, best.slots, best.method), iterations=steps)


class _LeastPowers(Subsets):
    """With each group's least share of the power as its cost, which needs no search."""

    def __init__(self, timetable: Timetable, channel: ComplexArray) -> None:
        self._lay_out(timetable, channel)
        too_low, enough = timetable.thresholds()
        for size in range(1, channel.shape[1] + 1):
            groups = self._groups(masks := np.flatnonzero(self._sizes == size))
            gram = gram_matrix(group_channels(channel, groups), timetable.problem.power)
            floors = (
                each[:, groups].swapaxes(0, 1).reshape(-1, size)
                for each in (too_low, enough * _MARGIN)
            )
            shares, bounds, _ = least_shares(gram.repeat(len(enough), axis=0), *floors)
            shares = shares.reshape(len(masks), -1, size)
            self.upper[masks], self.lower[masks] = (
                shares.sum(axis=2),
                bounds.reshape(len(masks), -1),
            )
            self._points[masks[:, None], :, groups] = shares.swapaxes(1, 2)


def _with_bound(plan: Plan, watts: float | FloatArray, steps: int) -> Plan:
    bound = min(float(watts), plan.objective_value) if plan.method == "global" else None
    return replace(plan, lower_bound=bound, iterations=steps)
