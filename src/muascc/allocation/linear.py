"""The baseline allocations: zero-forcing with water-filling, regularised zero-forcing, WMMSE."""

import numpy as np
from numpy.typing import ArrayLike

from muascc import checks
from muascc.allocation.plan import Plan, with_iterations
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import ladder_bits, make_plans
from muascc.arrays import ComplexArray
from muascc.errors import InputError
from muascc.radio.beamforming import zf_water_filling
from muascc.radio.estimation import cautious_channels
from muascc.radio.precoding import regularised_zf, weighted_mmse


def solve_zf_wf(
    problem: Problem, channels: ComplexArray, *, code_rates: ArrayLike | None = None
) -> list[Plan]:
    """One plan for each of a stack of channels. The weights play no part in the allocation.

    Args:
        code_rates: None gives each user its best rung. Otherwise a user sends at exactly this
            R_c, with the highest rung that fits in R_c T bits. A real link takes its best mode
            of at least that rate.
    """
    beams, powers = zf_water_filling(channels, problem.power)
    if code_rates is None:
        return make_plans(problem, channels, beams, powers, None, "zf_wf")
    rates = checks.per_user("code_rates", code_rates, problem.users, 1e-9, 1e3)
    rungs = [_highest_fitting_rung(problem, user, rate) for user, rate in enumerate(rates)]
    stacked = np.tile(rungs, (len(channels), 1))
    return make_plans(problem, channels, beams, powers, stacked, "zf_wf", rates)


def solve_rzf(problem: Problem, channels: ComplexArray) -> list[Plan]:
    """Regularised zero-forcing with equal powers, for each of a stack of channels."""
    cautious = cautious_channels(channels, problem.channel_error, problem.power)
    return make_plans(problem, channels, *regularised_zf(cautious, problem.power), None, "rzf")


def solve_wmmse(
    problem: Problem, channels: ComplexArray, *, tolerance: float = 1e-6, max_iterations: int = 500
) -> list[Plan]:
    """A local maximum of Σ β_i log(1 + γ_i), for each of a stack of channels.

    Args:
        tolerance: the fractional gain that ends the climb.
    """
    beams, powers, steps = weighted_mmse(
        cautious_channels(channels, problem.channel_error, problem.power),
        problem.power,
        problem.weights,
        checks.number("tolerance", tolerance, 0, 1),
        checks.whole_number("max_iterations", max_iterations, 1, 1e6),
    )
    return with_iterations(make_plans(problem, channels, beams, powers, None, "wmmse"), steps)


def _highest_fitting_rung(problem: Problem, user: int, code_rate: float) -> int:
    bits = ladder_bits(problem, user)
    budget = code_rate * problem.channel_uses[user]
    # A rate given as R_s/T must fit its own rung, whichever way the division was rounded.
    fitting = int(np.count_nonzero(bits <= budget * (1 + 1e-12)))
    if not fitting:
        raise InputError(
            f"code_rates[{user}] is {code_rate:g}, which carries {budget:.0f} bits, but the lowest "
            f"rung has {bits[0]:.0f}; raise the code rate or the channel uses"
        )
    return fitting - 1
