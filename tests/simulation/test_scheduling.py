"""The sender's choice of layers, rounds and modes, and the models that it chooses by."""

from functools import partial
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from pytest import approx

from muascc.coding.framing import room_for_one
from muascc.coding.nr.link import nr_modes
from muascc.simulation.send.block_errors import BlockErrors, block_errors
from muascc.simulation.send.expected_sinrs import expected_sinrs
from muascc.simulation.send.rate_distortion import RateDistortion, RatePoint, measure_curve
from muascc.simulation.send.scheduling import Scheduler
from muascc.simulation.send.settings import LinkSettings

STEP = 500
STEPS = 6
PAYLOADS = (200 * 1.1 ** np.arange(32)).astype(int)
# Equally likely capacities of a Rayleigh channel, in bits a symbol.
CAPACITIES = np.log2(1 - 3 * np.log1p(-(np.arange(200) + 0.5) / 200))
CURVE = RateDistortion([RatePoint(2**n, 2.0 ** (2 - n / 2)) for n in range(7, 16)], lost=0.8)


def ideal_code():
    """A block arrives exactly if its rate is below the capacity."""
    symbols = STEP * np.arange(STEPS + 1)
    failure = PAYLOADS[:, None] > symbols[:, None, None] * CAPACITIES
    exists = 7 * symbols[:, None] > PAYLOADS
    weights = np.full(len(CAPACITIES), 1 / len(CAPACITIES))
    return BlockErrors(symbols, PAYLOADS, 8 * exists, failure.astype(float), weights)


def stream_bits(payload):
    return room_for_one(1, payload) // 8 * 8


def played_out(schedule, share):
    """The mean distortion of a schedule, followed through on each channel in turn."""
    distortions = []
    for capacity in CAPACITIES:
        bits = 0
        for rounds, refinements in enumerate(schedule.refinements, 1):
            if schedule.base.payload <= capacity * schedule.base.channel_uses(rounds):
                bits = schedule.base.stream_bits
                for block in refinements:
                    if block.payload > capacity * block.channel_uses():
                        break
                    bits = block.stream_bits + share * bits
                break
        distortions.append(CURVE(bits))
    return np.mean(distortions)


def best_of_all(rounds, share):
    """Over every base, every set of rounds, and every refinement after each."""
    least = np.inf
    rooms = np.array([stream_bits(payload) for payload in PAYLOADS])
    for base, ends in product(PAYLOADS, combinations(range(1, STEPS + 1), rounds)):
        needed = base / CAPACITIES / STEP
        total = CURVE.lost * np.sum(needed > ends[-1])
        refined = CURVE(rooms + share * stream_bits(base))
        for start, end in pairwise((0, *ends)):
            capacities = CAPACITIES[(start < needed) & (needed <= end)]
            arrives = PAYLOADS[:, None] <= capacities * STEP * (STEPS - end)
            shown = np.where(arrives, refined[:, None], CURVE(stream_bits(base)))
            total += shown.sum(axis=1).min()
        least = min(least, total / len(CAPACITIES))
    return least


@pytest.mark.parametrize("share", [0, 0.7])
@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_the_rounds_are_as_good_as_the_best_of_all_schedules(rounds, share):
    schedule = Scheduler(ideal_code(), CURVE, share).with_harq(rounds, layers=2)

    assert played_out(schedule, share) == approx(best_of_all(rounds, share), rel=2e-3)


@pytest.mark.parametrize("share", [0, 0.7])
def test_two_layers_without_feedback_are_as_good_as_the_best_of_all(share):
    schedule = Scheduler(ideal_code(), CURVE, share).without_feedback(layers=2)

    assert played_out(schedule, share) == approx(best_of_all(1, share), rel=2e-3)


@pytest.mark.parametrize("share", [0, 0.7])
def test_three_layers_are_as_good_as_the_best_of_all(share):
    rooms = np.array([stream_bits(payload) for payload in PAYLOADS])
    least = best_of_all(1, share)
    for ends in combinations(range(1, STEPS + 1), 3):
        bits = 0
        chance = 1
        distortion = CURVE.lost
        for layer, steps in enumerate(np.diff([0, *ends])):
            # Each layer's payloads lie along an axis of their own.
            shape = np.roll([-1, 1, 1], layer)
            arrives = np.mean(PAYLOADS[:, None] <= steps * STEP * CAPACITIES, axis=1)
            chance = np.minimum(chance, arrives.reshape(shape))
            refined = rooms.reshape(shape) + share * bits
            distortion = distortion - chance * (CURVE(bits) - CURVE(refined))
            bits = refined
        least = min(least, distortion.min())

    schedule = Scheduler(ideal_code(), CURVE, share).without_feedback(layers=3)

    assert played_out(schedule, share) == approx(least, rel=2e-3)


def test_one_layer_is_the_best_single_mode_and_harq_alone_gains_nothing_within_one_fade():
    scheduler = Scheduler(ideal_code(), CURVE, 0.7)
    outages = np.mean(PAYLOADS[:, None] > STEP * STEPS * CAPACITIES, axis=1)
    arrived = CURVE(np.array([stream_bits(payload) for payload in PAYLOADS]))
    least = np.min(outages * CURVE.lost + (1 - outages) * arrived)

    plain_harq = scheduler.with_harq(4, layers=1)

    assert played_out(scheduler.without_feedback(1), 0.7) == approx(least)
    assert played_out(plain_harq, 0.7) == approx(least)
    assert len(plain_harq.base.rounds) == 4 and not any(plain_harq.refinements)


@pytest.mark.parametrize("channel", ["awgn", "rayleigh", "fast-rayleigh", "tdl-a"])
@pytest.mark.parametrize(("uses", "snr_db"), [(150, 15), (7000, 0), (7000, 20), (600_000, 8)])
def test_every_schedule_lies_within_the_channel_uses(channel, uses, snr_db):
    errors = block_errors(uses, partial(expected_sinrs, LinkSettings(channel=channel), snr_db))
    curve = RateDistortion([RatePoint(2**n, 0.8**n) for n in range(6, 24)], lost=0.8)

    schedule = Scheduler(errors, curve, 0.7).with_harq(4, layers=3)

    assert 1 <= len(schedule.base.rounds) <= 4
    for rounds, blocks in enumerate(schedule.refinements, 1):
        refining = sum(block.channel_uses() for block in blocks)
        assert len(blocks) <= 2 and schedule.base.channel_uses(rounds) + refining <= uses
        assert all(block.code.segments.payload == block.payload for block in blocks)


def test_a_block_fails_as_often_as_the_measured_mode_of_its_size():
    errors = block_errors(1024, partial(expected_sinrs, LinkSettings(channel="rayleigh"), 10))
    sinrs = 10 * np.random.default_rng(0).exponential(size=100_000)

    for mode in nr_modes(1024).modes[40::12]:
        payload = mode.code_rate * 1024
        modelled = np.interp(payload, errors.payloads, errors.failure[-1] @ errors.weights)
        assert modelled == approx(mode.packet_error_rate(sinrs).mean(), rel=0.08)


def test_a_measured_curve_keeps_the_shortest_stream_and_the_gaps_of_a_ladder():
    rungs = {800: 0.4, 1000: 0.3, 2000: 0.35, 8000: 0.1}

    def encoded(budget):
        bits = max((bits for bits in rungs if bits <= budget), default=0)
        return RatePoint(bits, rungs.get(bits, 0.9))

    curve = measure_curve(encoded, least_bits=100, most_bits=8000)

    assert curve(np.array([700, 1000, 2000, 4096, 8000, 10**6])) == approx(
        [0.9, 0.3, 0.3, 0.3, 0.1, 0.1]
    )
