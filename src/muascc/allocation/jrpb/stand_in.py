"""JRPB knows only the logistic, the ideal code and a known channel. Others get a stand-in."""

from dataclasses import replace

import numpy as np

from muascc.allocation.problem import Problem
from muascc.coding.blocklength import packet_error_rate
from muascc.coding.link import IdealLink
from muascc.radio.estimation import cautious_channels

_COMPARED_RATE = 1e-3
_SINRS = np.logspace(-3, 5, 801)


def is_ideal(problem: Problem) -> bool:
    """Whether the problem has the paper's link: the ideal code, on a known channel."""
    return isinstance(problem.code, IdealLink) and not problem.channel_error


def ideal_stand_in(problem: Problem) -> Problem:
    """`problem` on the logistic curves and the ideal link.

    Each user's channel is weakened by the code's SNR gap and by the estimate's error.
    """
    for user in range(problem.users):
        problem.ladder(user)  # Refuses a table that has no rungs.
    if problem.curves != "logistic":
        problem = replace(problem, curves="logistic")
    if is_ideal(problem):
        return problem
    channels = cautious_channels(problem.matrix, problem.channel_error, problem.power)
    if not isinstance(problem.code, IdealLink):
        channels = channels / np.sqrt([_mean_gap(problem, user) for user in range(problem.users)])
    return replace(problem, channels=channels, link="ideal", channel_error=0.0)


def _mean_gap(problem: Problem, user: int) -> float:
    """How many times the ideal code's SINR the link needs, as a median over the user's options."""
    options = problem.options
    numbers = options.menus[user].numbers[:, None]
    rates = options.sent.source_bits[numbers] / problem.channel_uses[user]
    real, ideal = (
        _SINRS[np.minimum((lost > _COMPARED_RATE).sum(axis=1), len(_SINRS) - 1)]
        for lost in (
            options.errors(numbers, _SINRS)[0],
            packet_error_rate(_SINRS, rates, problem.blocklength),
        )
    )
    return float(np.median(real / ideal))
