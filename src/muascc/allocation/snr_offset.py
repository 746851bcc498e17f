"""A channel that is stronger or weaker than the one that a plan was made for."""

from muascc.allocation.problem import Problem, checked_channels
from muascc.radio.axes import AnyChannels
from muascc.validation import Number

SNR_OFFSET_DB = Number(-100, 100)


def offset_amplitude(snr_offset_db: float) -> float:
    """The factor on every entry of the true channel. The noise keeps its unit power."""
    return 10 ** (snr_offset_db / 20)


def offset_problem(
    problem: Problem, channels: AnyChannels, snr_offset_db: float
) -> tuple[Problem, AnyChannels]:
    """The problem and its stack of channels, so many decibels stronger.

    The true channel is the estimate plus its error, so both grow alike.
    """
    amplitude = offset_amplitude(snr_offset_db)
    axes = ("draws", "antennas", "users")
    stronger = checked_channels(channels * amplitude, axes, problem.users, problem.power)
    channel_error = problem.channel_error * amplitude**2
    return problem.varied(channels=stronger[0], channel_error=channel_error), stronger
