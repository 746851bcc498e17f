"""Beams and powers for a user who has a slot to itself."""

import numpy as np

from muascc.allocation.access.turns import Group
from muascc.allocation.problem import Problem
from muascc.arrays import ComplexArray
from muascc.radio.antennas import AntennaPrices, within_limits
from muascc.radio.beamforming import beams_and_powers, precoder_of, unit_columns
from muascc.radio.combining import combined

_SUBBAND_SHARES = (1, 0.75, 0.5, 0.25, 0.1, 0.03)
_PRICE_ROUNDS = 12


def full_power_allocations(problem: Problem, user: int) -> list[Group]:
    """Matched beams that spread all the power evenly over the user's strongest subbands.

    There is one allocation for each of a few numbers of subbands, since a short slot needs many of
    them and a weak channel needs the power in few. None depends on the user's share of the time.
    """
    gains = problem.gains[:, :, [user]]
    strengths = np.linalg.norm(combined(gains), axis=(1, 2))
    ranks = np.argsort(np.argsort(-strengths, kind="stable"))
    counts = np.unique(np.ceil(len(gains) * np.array(_SUBBAND_SHARES)))
    is_used = ranks < counts[:, None]
    powers = problem.power * is_used / is_used.mean(axis=1, keepdims=True)

    def matched(channels: ComplexArray) -> ComplexArray:
        return precoder_of(unit_columns(combined(channels)), powers[..., None])

    precoders = matched(gains)
    if problem.antenna_power is not None:
        prices = AntennaPrices.even(problem.power, problem.antenna_power, counts.shape)
        for _ in range(_PRICE_ROUNDS):
            prices = prices.after(precoders)
            precoders = prices.scales * matched(gains * prices.scales[..., None])
        precoders = within_limits(precoders, problem.power, problem.antenna_power)
    precoders = precoders.reshape(len(counts), *problem.beam_shape[:-1], 1)
    return [(np.array([user]), *beams_and_powers(precoder)) for precoder in precoders]
