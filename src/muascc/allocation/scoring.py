"""From beams, powers and rungs to a plan. Every solver's result is scored here, on the downlink."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from muascc.allocation.plan import Plan, Step
from muascc.allocation.problem import Problem
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.distortion.curve_stack import stack_curves
from muascc.errors import InputError
from muascc.radio.beamforming import downlink_sinr
from muascc.radio.blocklength import log10_ber


def rung_distortions(problem: Problem, user: int, sinr: ArrayLike) -> FloatArray:
    """D_i(n, γ) for every rung n of a user, sent at R_c = R_s/T. Shape (rungs, *sinr's shape)."""
    curves = stack_curves([rung.curve(problem.curves) for rung in problem.ladder(user)])
    rungs = np.arange(len(problem.ladder(user))).reshape(-1, *[1] * np.ndim(sinr))
    code_rates = ladder_bits(problem, user)[rungs] / problem.channel_uses[user]
    return curves(rungs, log10_ber(sinr, code_rates, problem.blocklength, problem.ber_model))


def ladder_bits(problem: Problem, user: int) -> FloatArray:
    """R_s of each of a user's rungs."""
    return np.array([rung.source_bits for rung in problem.ladder(user)], dtype=float)


def make_plans(
    problem: Problem,
    channels: ComplexArray,
    beams: ComplexArray,
    powers: FloatArray,
    rungs: IntArray | None,
    method: str,
    code_rates: FloatArray | None = None,
) -> list[Plan]:
    """`make_plan` for a stack of channels. `beams`, `powers` and `rungs` lead with the draws."""
    users = range(problem.users)
    sinrs = downlink_sinr(channels, beams, powers)
    if rungs is None:
        best = [rung_distortions(problem, i, sinrs[:, i]).argmin(axis=0) for i in users]
        rungs = np.stack(best, axis=1)
    bits = np.stack([ladder_bits(problem, i)[rungs[:, i]] for i in users], axis=1)
    rates = bits / problem.channel_uses if code_rates is None else np.ones_like(bits) * code_rates
    bers = log10_ber(sinrs, rates, problem.blocklength, problem.ber_model)
    distortions = np.empty_like(bers)
    for i in users:
        for index in set(rungs[:, i].tolist()):
            draws = rungs[:, i] == index
            distortions[draws, i] = problem.ladder(i)[index].curve(problem.curves)(bers[draws, i])
    notes = _problem_notes(problem)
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
            log10_bers=bers[n],
            user_distortions=distortions[n],
            method=method,
            curves=problem.curves,
            notes=notes,
        )
        for n, total in enumerate((distortions @ problem.weights).tolist())
    ]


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
    """Score downlink `beams` and `powers`.

    Args:
        rungs: an index into each user's ladder, or None for each user's best rung.
        code_rates: R_c per user, where it is not R_s/T.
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


def rescore(plan: Plan, problem: Problem, curves: str) -> Plan:
    """The same rungs, rates, powers and beams, scored on `problem` with the given curves.

    The lower bound is dropped, since it was proven for the problem that was solved.
    """
    if plan.beams.shape != problem.channels.shape or any(
        rung >= len(problem.ladder(i)) or problem.ladder(i)[rung].source_bits != plan.source_bits[i]
        for i, rung in enumerate(plan.rungs)
    ):
        raise InputError(
            "the plan's users, antennas or rungs are not the problem's; "
            "give the problem that it was made for"
        )
    scored = make_plan(
        replace(problem, curves=curves),
        plan.beams,
        plan.powers,
        plan.rungs,
        plan.method,
        code_rates=plan.code_rates,
    )
    return replace(scored, history=plan.history, notes=plan.notes)


def _problem_notes(problem: Problem) -> tuple[str, ...]:
    if problem.channel_uses.min() >= problem.blocklength:
        return ()
    return (
        f"an image takes fewer channel uses than the blocklength of {problem.blocklength}, "
        "so packets span images",
    )
