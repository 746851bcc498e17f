import math

import numpy as np
import pytest
import torch
from pytest import approx
from scipy.stats import norm

from muascc.errors import InputError
from muascc.evaluation.simulation.transport import (
    AnalogChannel,
    BitChannel,
    PacketChannel,
    Packing,
)

# At R_c = 1 the capacity is reached at a SINR of 1, where half of the packets fail.
AT_CAPACITY = 1.0


def errors(passage):
    """Which bits of a stream of zeros were flipped."""
    return np.unpackbits(np.frombuffer(passage.signal, np.uint8))


def test_packets_fail_whole_and_at_the_finite_blocklength_rate():
    sinr, blocklength, packets = 1.25, 64, 20_000
    margin = (math.log(1 + sinr) - math.log(2)) * math.sqrt(blocklength / (1 - (1 + sinr) ** -2))
    rate = norm.sf(margin)
    channel = PacketChannel(Packing(1, blocklength), sinr, np.random.default_rng(0))

    flipped = errors(channel(bytes(8 * (packets + 1))))

    # The stream starts somewhere in a packet. At the true boundary, fewest packets have errors.
    cuts = [flipped[start : start + 64 * packets].reshape(packets, 64) for start in range(64)]
    flipped = min(cuts, key=lambda cut: cut.any(axis=1).sum())
    failed = flipped.any(axis=1)
    assert failed.mean() == approx(rate, abs=4 * math.sqrt(rate / packets))
    assert flipped[failed].mean() == approx(0.5, abs=0.01)


def test_the_risk_of_a_stream_is_that_of_any_of_its_packets():
    channel = PacketChannel(Packing(1, 64), AT_CAPACITY, np.random.default_rng(0))
    stream = bytes(24)

    passages = [channel(stream) for _ in range(2000)]

    # Three packets' worth of bits, which start inside a packet, lie across four.
    assert passages[0].risk == approx(15 / 16)
    assert np.mean([p.damaged for p in passages]) == approx(15 / 16, abs=0.03)


@pytest.mark.parametrize("blocklength", [100, 256, 4096])
@pytest.mark.parametrize("bits", [0, 808, 12600])
def test_a_stream_spends_its_bits_over_the_code_rate_and_no_padding(bits, blocklength):
    packing = Packing(1.8, blocklength)
    rng = np.random.default_rng(0)

    assert PacketChannel(packing, 5, rng)(bytes(bits // 8)).channel_uses == bits / 1.8
    assert BitChannel(packing, -3, rng)(bytes(bits // 8)).channel_uses == bits / 1.8


def test_images_in_one_packet_share_its_cost_and_its_fate():
    channel = PacketChannel(Packing(1, 1280), AT_CAPACITY, np.random.default_rng(0))

    passages = [channel(bytes(16)) for _ in range(5000)]

    assert {passage.channel_uses for passage in passages} == {128}
    hit = np.array([errors(passage).any() for passage in passages])
    # Of ten images to a packet one lies across two, and every other boundary changes the luck.
    assert hit.mean() == approx(0.9 * 0.5 + 0.1 * 0.75, abs=0.08)
    assert np.mean(hit[1:] != hit[:-1]) == approx(0.05, abs=0.01)


def test_bits_flip_independently_at_the_bit_error_rate():
    channel = BitChannel(Packing(1, 64), -3, np.random.default_rng(0))

    passages = [channel(bytes(250)) for _ in range(3000)]

    counts = np.array([errors(passage).sum() for passage in passages])
    assert counts.mean() == approx(2, abs=0.1)
    assert counts.var() == approx(2, abs=0.25)
    assert passages[0].risk == approx(1 - 0.999**2000)


def test_a_clean_link_hands_on_the_stream_and_a_dead_one_leaves_nothing_of_it():
    packing, rng, stream = Packing(1.3, 256), np.random.default_rng(0), bytes(4000)

    assert PacketChannel(packing, 1e3, rng)(stream).signal is stream
    assert BitChannel(packing, -math.inf, rng)(stream).signal is stream
    assert errors(PacketChannel(packing, 0, rng)(stream)).mean() == approx(0.5, abs=0.015)


def test_a_packet_of_less_than_a_bit_is_refused():
    with pytest.raises(InputError, match="raise blocklength"):
        PacketChannel(Packing(0.01, 10), 1, np.random.default_rng(0))


def test_analog_noise_is_at_the_stated_snr_and_new_each_time():
    channel = AnalogChannel(10, np.random.default_rng(0))
    symbols = torch.ones(1, 50_000, dtype=torch.complex64)

    first, second = channel(symbols), channel(symbols)

    assert first.channel_uses == 50_000
    assert (first.signal - symbols).abs().square().mean().item() == approx(0.1, rel=0.02)
    assert not torch.equal(first.signal, second.signal)
