"""The outer loop of JRPB: rates and powers in turn, then rounding and a last power step."""

from dataclasses import replace

import numpy as np

from muascc.allocation.jrpb.powers import PowerStep
from muascc.allocation.jrpb.rates import optimise_rate
from muascc.allocation.jrpb.relaxation import RelaxedLadder, links_at
from muascc.allocation.jrpb.rounding import best_rounding
from muascc.allocation.jrpb.stand_in import ideal_stand_in, is_ideal
from muascc.allocation.jrpb.start import first_powers
from muascc.allocation.jrpb.stopping import Stopping
from muascc.allocation.plan import Plan, Step
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import make_plan
from muascc.radio.beamforming import downlink_sinr, mmse_beams
from muascc.radio.duality import downlink_powers
from muascc.validation import Number, OneOf, Whole


def solve_jrpb(
    problem: Problem,
    rate_start: str = "best",
    power_start: str = "best",
    tolerance: float = 1e-4,
    max_iterations: int = 100,
    rounding: str = "best",
) -> Plan:
    """A local solution of (P1), by the paper's algorithm.

    It plans on the logistic curves, and the plan is then scored on those of `problem`.

    The plan's history holds the objective on the logistic at the "start", after each "rate" and
    "power" step, after "rounding", and after the "final power" step. It can rise only at the
    rounding.

    Args:
        rate_start: where Algorithm 1 starts: the user's "best" rung, or the "lowest", as printed.
        power_start: the first powers: the "best" of a few simple splits, or "equal".
        tolerance: the fractional decrease that ends the alternation and Algorithms 2 and 3.
        max_iterations: the most rounds of each of those loops.
        rounding: the rates go to the "best" rungs nearby, or each "down" to a rung, as printed.
    """
    OneOf(("down", "best")).check("rounding", rounding)
    OneOf(("best", "lowest")).check("rate_start", rate_start)
    OneOf(("best", "equal")).check("power_start", power_start)
    stopping = Stopping(
        Number(0, 1).check("tolerance", tolerance),
        Whole(1, 1e6).check("max_iterations", max_iterations),
    )
    real = problem
    problem = ideal_stand_in(real)

    channels = problem.matrix
    ladders = [RelaxedLadder(problem, user) for user in range(problem.users)]
    bits = np.array([ladder.bits[0] for ladder in ladders])
    uplink = first_powers(problem, ladders, power_start)
    beams = mmse_beams(channels, uplink)
    powers = downlink_powers(channels, beams, uplink)
    step = PowerStep(problem, links_at(ladders, bits), stopping)
    history = [("start", step.objective(beams, powers))]
    notes = []

    for _ in range(stopping.max_iterations):
        before = history[-1][1]
        for user, sinr in enumerate(downlink_sinr(channels, beams, powers)):
            bits[user] = optimise_rate(ladders[user], sinr, bits[user], rate_start)
        step.links = links_at(ladders, bits)
        history.append(("rate", step.objective(beams, powers)))
        beams, powers = step.optimise(beams, powers)
        history.append(("power", step.objective(beams, powers)))
        if stopping.converged(before, history[-1][1]):
            break
    else:
        notes.append("JRPB was still improving at its last round; raise max_iterations")

    rungs = [ladder.rung_below(rate) for ladder, rate in zip(ladders, bits, strict=True)]
    bits = np.array([ladder.bits[rung] for ladder, rung in zip(ladders, rungs, strict=True)])
    step.links = links_at(ladders, bits)
    history.append(("rounding", step.objective(beams, powers)))
    beams, powers = step.optimise(beams, powers)
    if rounding == "best":
        rungs, beams, powers = best_rounding(step, ladders, rungs, beams, powers)
    history.append(("final power", step.objective(beams, powers)))
    if step.failures:
        notes.append("the convex solver failed at a step of JRPB, which kept its last good point")
    # On any other link the plan keeps its beams and powers, and takes the best real options.
    chosen = rungs if is_ideal(real) else None
    plan = make_plan(real, beams, powers, chosen, "jrpb")
    steps = tuple(Step(phase, objective) for phase, objective in history)
    return replace(plan, history=steps, notes=(*plan.notes, *notes), iterations=len(steps))
