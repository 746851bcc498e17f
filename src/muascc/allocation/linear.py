"""The baseline allocations: zero-forcing with water-filling, regularised zero-forcing, WMMSE.

`zf_wf` and `rzf` aim at each user's strongest eigenmode, and scale all their powers down until
every antenna keeps its limit. `zf_wf` has one water level for all subbands. `wmmse` moves its
combiners and the antennas' prices as it climbs.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from muascc.allocation.plan import Plan, with_iterations
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import ladder_bits, make_plans
from muascc.arrays import ComplexArray, FloatArray
from muascc.errors import InputError
from muascc.radio.antennas import AntennaPrices, antenna_powers, within_limits
from muascc.radio.axes import AnyChannels, full_gains
from muascc.radio.beamforming import beams_and_powers, precoder_of, zf_water_filling
from muascc.radio.combining import combined, own_streams
from muascc.radio.estimation import cautious_channels
from muascc.radio.precoding import regularised_zf, weighted_mmse, zf_over_subbands
from muascc.validation import Number, Whole

_PRICE_ROUNDS, _WHISPER = 12, 1e-4


def solve_zf_wf(
    problem: Problem, channels: AnyChannels, *, code_rates: ArrayLike | None = None
) -> list[Plan]:
    """One plan for each of a stack of channels. The weights play no part in the allocation.

    Args:
        code_rates: None gives each user its best rung. Otherwise a user sends at exactly this
            R_c, with the highest rung that fits in R_c T bits. A real link takes its best mode
            of at least that rate.
    """
    beams, powers = zero_forcing(problem, channels, keeps_subbands=code_rates is not None)
    if code_rates is None:
        return make_plans(problem, channels, beams, powers, None, "zf_wf")
    rates = Number(1e-9, 1e3).check_per_user("code_rates", code_rates, problem.users)
    rungs = [_highest_fitting_rung(problem, user, rate) for user, rate in enumerate(rates)]
    stacked = np.tile(rungs, (len(channels), 1))
    return make_plans(problem, channels, beams, powers, stacked, "zf_wf", rates.tolist())


def solve_rzf(problem: Problem, channels: AnyChannels) -> list[Plan]:
    """Regularised zero-forcing with equal powers, for each of a stack of channels."""
    cautious = cautious_channels(full_gains(channels), problem.channel_error, problem.power)
    found = _fitted(problem, *regularised_zf(combined(cautious), problem.power))
    return make_plans(problem, channels, *found, None, "rzf")


def solve_wmmse(
    problem: Problem, channels: AnyChannels, *, tolerance: float = 1e-6, max_iterations: int = 500
) -> list[Plan]:
    """A local maximum of Σ β_i log(1 + γ_i), for each of a stack of channels.

    Args:
        tolerance: the fractional gain that ends the climb.
    """
    gains = cautious_channels(full_gains(channels), problem.channel_error, problem.power)
    climb = partial(
        weighted_mmse,
        power=problem.power,
        weights=problem.weights,
        tolerance=Number(0, 1).check("tolerance", tolerance),
        iterations=Whole(1, 1e6).check("max_iterations", max_iterations),
    )
    beams, powers, steps = climb(gains)
    if (limits := problem.antenna_power) is not None and problem.power:
        prices, found = (
            AntennaPrices.even(problem.power, limits, (1,)),
            [precoder_of(beams, powers)],
        )
        while len(found) < _PRICE_ROUNDS and (antenna_powers(found[-1]) > limits * 1.001).any():
            prices = prices.after(found[-1])
            beams, powers, more = climb(gains * prices.scales[..., None])
            found, steps = [*found, prices.scales * precoder_of(beams, powers)], steps + more
        tried = within_limits(np.concatenate(found), problem.power, limits)
        rates = np.log1p(own_streams(gains, tried)[0]).mean(axis=1) @ problem.weights
        beams, powers = beams_and_powers(tried[[rates.argmax()]])
    plans = make_plans(problem, channels, *_fitted(problem, beams, powers), None, "wmmse")
    return with_iterations(plans, steps)


def zero_forcing(
    problem: Problem, channels: AnyChannels, keeps_subbands: bool = False
) -> tuple[ComplexArray, FloatArray]:
    """Beams and water-filled powers for a stack of channels.

    Args:
        keeps_subbands: whether every user takes them all, even those that water-filling leaves dry.
    """
    gains = combined(full_gains(channels))
    if gains.shape[1] == 1:
        return _fitted(problem, *zf_water_filling(gains, problem.power))
    beams, powers = zip(*(zf_over_subbands(each, problem.power) for each in gains), strict=True)
    return _fitted(problem, np.array(beams), np.array(powers), keeps_subbands)


def _fitted(
    problem: Problem, beams: ComplexArray, powers: FloatArray, keeps_subbands: bool = False
) -> tuple[ComplexArray, FloatArray]:
    """In the problem's shapes, and scaled down if an antenna overruns its limit.

    A user leaves the subbands in which it has next to no power, unless its symbols need them all.
    """
    if powers.shape[1] > 1:
        whisper = _WHISPER * powers.max(axis=1, keepdims=True)
        keeps = np.array([keeps_subbands or table.is_analog for table in problem.tables])
        powers = np.where(powers > whisper, powers, keeps * np.maximum(powers, _WHISPER * whisper))
    if problem.antenna_power is not None:
        loads = antenna_powers(precoder_of(beams, powers)) + 1e-300
        powers = powers * np.minimum((problem.antenna_power / loads).min(axis=1), 1)[:, None, None]
    return (beams, powers) if len(problem.beam_shape) == 3 else (beams[:, 0], powers[:, 0])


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
