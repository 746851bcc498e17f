"""The radio channel that a plan gives each user in each draw."""

from collections.abc import Sequence

import numpy as np

from muascc.allocation.problem import Problem
from muascc.allocation.slots import Layout
from muascc.allocation.snr_offset import offset_amplitude
from muascc.arrays import ComplexArray, FloatArray
from muascc.evaluation.schemes import Outcome
from muascc.evaluation.simulation.assignments import link_mode
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.radio.axes import full_gains
from muascc.radio.beamforming import adjoint, precoder_of
from muascc.radio.combining import combined, own_streams
from muascc.radio.effective import ANALOG, GAUSSIAN, MODULATIONS
from muascc.radio.estimation import true_channels
from muascc.simulation.measured_sinr import measure_sinrs
from muascc.simulation.radio_channel import RadioChannel, interleaved
from muascc.simulation.seeds import Seeds
from muascc.simulation.statistics import Estimate

# The risk of an outage is taken over so many true channels in all, as far as memory allows.
_TRUE_CHANNELS = 5000
_TRUE_CHANNEL_ENTRIES = 2_000_000


def radio_channel(
    outcome: Outcome, settings: SimulationSettings, user: int, draw: int, trials: Sequence[int]
) -> RadioChannel:
    """What a user meets in its slot and its subbands. With a CSI error, each trial has its own.

    Unless real symbols are sent, it is white noise.
    """
    problem = outcome.problem
    seeds = Seeds(settings.seed, user)
    _, together, cancels = _layout(outcome, draw)
    estimate = full_gains(outcome.channels)[draw]
    channels = user_channels(problem, estimate[:, :, user], seeds.fading(draw), len(trials))
    channels = channels * offset_amplitude(outcome.snr_offset_db)
    precoder = precoder_of(outcome.beams[draw], outcome.powers[draw] * together[user])
    precoder = precoder.reshape(estimate.shape[:3])
    has_power = precoder[..., user].any(axis=1)
    subbands = np.flatnonzero(has_power) if has_power.any() else np.arange(len(has_power))
    gains = (adjoint(channels) @ precoder)[:, interleaved(subbands)]

    streams = (*cancels[user], user)
    curves = []
    if cancels[user]:
        curves = [link_mode(outcome, settings, s, draw).packet_error_rate for s in streams]
    modulations = []
    if len(estimate) > 1:
        modulations = [_modulation(outcome, settings, stream, draw) for stream in streams]
    channel = RadioChannel(user, gains, seeds.noise(draw), cancels[user], curves, modulations)
    return channel if settings.mode == "symbols" else channel.as_white_noise()


def user_channels(
    problem: Problem, estimate: ComplexArray, rng: np.random.Generator, trials: int
) -> ComplexArray:
    """A user's true channel in each of the trials, or one for all if the `estimate` is exact.

    Args:
        estimate: (subbands, antennas, receive antennas).
    """
    if not problem.channel_error:
        return estimate[None]
    copies = np.repeat(estimate[None], trials, axis=0)
    return true_channels(copies, problem.channel_error, problem.error_basis, rng)


def possible_sinrs(
    outcome: Outcome, settings: SimulationSettings, user: int, draw: int
) -> FloatArray:
    """A user's SINR in a draw, or with a channel error its SINRs on many true channels."""
    gains = full_gains(outcome.channels)
    count = min(_TRUE_CHANNELS // len(gains), _TRUE_CHANNEL_ENTRIES // gains[draw].size)
    return radio_channel(outcome, settings, user, draw, range(max(count, 1))).sinrs


def measured_sinrs(outcome: Outcome, settings: SimulationSettings) -> list[Estimate]:
    """Each user's SINR on the first draw, behind its last combiner."""
    _, heard, cancels = _layout(outcome, 0)
    for user, removed in enumerate(cancels):
        heard[user, list(removed)] = False
    gains = full_gains(outcome.channels)[0] * offset_amplitude(outcome.snr_offset_db)
    beams = outcome.beams[0].reshape(gains.shape[:3])
    powers = np.atleast_2d(outcome.powers[0])
    channels = combined(gains, own_streams(gains, precoder_of(beams, powers), heard)[1])
    users = range(outcome.problem.users if len(gains) > 1 else 0)
    modulations = [_modulation(outcome, settings, user, 0) for user in users]
    rng = np.random.default_rng(settings.seed)
    return measure_sinrs(channels, beams, powers, rng, heard, modulations)


def _layout(outcome: Outcome, draw: int) -> Layout:
    """Who hears and who cancels whom in a draw."""
    return Layout.of(outcome.plans[draw].turns if outcome.plans else None, outcome.problem.users)


def _modulation(outcome: Outcome, settings: SimulationSettings, user: int, draw: int) -> int:
    """Of a user's symbols, as `effective_sinr` takes it."""
    if outcome.problem.tables[user].is_analog:
        return ANALOG
    block = link_mode(outcome, settings, user, draw).block
    return block.bits_per_symbol if block and block.bits_per_symbol in MODULATIONS else GAUSSIAN
