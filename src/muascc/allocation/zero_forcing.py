"""The baseline allocation: zero-forcing beams and water-filling."""

import numpy as np
from numpy.typing import ArrayLike

from muascc import checks
from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import ladder_bits, make_plans
from muascc.arrays import ComplexArray
from muascc.errors import InputError
from muascc.radio.beamforming import zf_water_filling


def solve_zf_wf(
    problem: Problem, channels: ComplexArray, *, code_rates: ArrayLike | None = None
) -> list[Plan]:
    """One plan for each of a stack of channels. The weights play no part in the allocation.

    Args:
        code_rates: None gives each user its best rung. Otherwise a user sends at exactly this
            R_c, with the highest rung that fits in R_c T bits.
    """
    beams, powers = zf_water_filling(channels, problem.power)
    if code_rates is None:
        return make_plans(problem, channels, beams, powers, None, "zf_wf")
    rates = checks.per_user("code_rates", code_rates, problem.users, 1e-9, 1e3)
    rungs = [_highest_fitting_rung(problem, user, rate) for user, rate in enumerate(rates)]
    stacked = np.tile(rungs, (len(channels), 1))
    return make_plans(problem, channels, beams, powers, stacked, "zf_wf", rates)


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
