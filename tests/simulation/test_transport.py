"""A batch of signals over a radio channel, against closed forms."""

import math

import numpy as np
import pytest
import torch
from pytest import approx
from scipy.stats import norm

from muascc.coding import IdealLink
from muascc.coding.nr.link import nr_modes
from muascc.errors import InputError
from muascc.simulation.error_model import ErrorModel
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.transport import AnalogSymbols, Framed, Unframed, Unsent

# At R_c = 1 the capacity is reached at a SINR of 1, where half of the packets fail.
AT_CAPACITY = 1.0
(QPSK,) = (mode for mode in nr_modes(256, "nr_mcs").modes if mode.mcs == (1, 6))


def flat_channel(*sinrs):
    """For one user, with one realisation for each SINR."""
    gains = np.sqrt(np.array(sinrs, complex)).reshape(-1, 1, 1, 1)
    return RadioChannel(0, gains, np.random.default_rng(0))


def in_ideal_packets(streams, code_rate, blocklength, sinr):
    (mode,) = IdealLink().modes(code_rate, blocklength)
    model = ErrorModel(code_rate * blocklength, mode.packet_error_rate)
    return list(Unframed(model, code_rate, streams, 0).arrivals(flat_channel(sinr), {}))


def with_bit_errors(streams, code_rate, ber):
    model = ErrorModel(1, lambda sinrs: np.full(len(sinrs), ber))
    return list(Unframed(model, code_rate, streams, 0).arrivals(flat_channel(1), {}))


def errors(arrival):
    """Which bits of a stream of zeros were flipped."""
    return np.unpackbits(np.frombuffer(arrival.signal, np.uint8))


def test_packets_fail_whole_and_at_the_finite_blocklength_rate():
    sinr, blocklength, packets = 1.25, 64, 20_000
    margin = (math.log(1 + sinr) - math.log(2)) * math.sqrt(blocklength / (1 - (1 + sinr) ** -2))
    rate = norm.sf(margin)

    (arrival,) = in_ideal_packets([bytes(8 * (packets + 1))], 1, blocklength, sinr)

    flipped = errors(arrival)
    # The stream starts somewhere in a packet. At the true boundary, fewest packets have errors.
    cuts = [flipped[start : start + 64 * packets].reshape(packets, 64) for start in range(64)]
    flipped = min(cuts, key=lambda cut: cut.any(axis=1).sum())
    failed = flipped.any(axis=1)
    assert failed.mean() == approx(rate, abs=4 * math.sqrt(rate / packets))
    assert flipped[failed].mean() == approx(0.5, abs=0.01)


def test_the_risk_of_a_stream_is_that_of_any_of_its_packets():
    arrivals = in_ideal_packets([bytes(24)] * 2000, 1, 64, AT_CAPACITY)

    # Three packets' worth of bits, which start inside a packet, lie across four.
    assert arrivals[0].risk == approx(15 / 16)
    assert np.mean([p.damaged for p in arrivals]) == approx(15 / 16, abs=0.03)


@pytest.mark.parametrize("blocklength", [100, 256, 4096])
@pytest.mark.parametrize("bits", [0, 808, 12600])
def test_a_stream_spends_its_bits_over_the_code_rate_and_no_padding(bits, blocklength):
    streams = [bytes(bits // 8)]

    assert in_ideal_packets(streams, 1.8, blocklength, 5)[0].channel_uses == bits / 1.8
    assert with_bit_errors(streams, 1.8, 1e-3)[0].channel_uses == bits / 1.8


def test_images_in_one_packet_share_its_cost_and_its_fate():
    arrivals = in_ideal_packets([bytes(16)] * 5000, 1, 1280, AT_CAPACITY)

    assert {arrival.channel_uses for arrival in arrivals} == {128}
    hit = np.array([errors(arrival).any() for arrival in arrivals])
    # Of ten images to a packet one lies across two, and every other boundary changes the luck.
    assert hit.mean() == approx(0.9 * 0.5 + 0.1 * 0.75, abs=0.08)
    assert np.mean(hit[1:] != hit[:-1]) == approx(0.05, abs=0.01)


def test_bits_flip_independently_at_the_bit_error_rate():
    arrivals = with_bit_errors([bytes(250)] * 3000, 1, 1e-3)

    counts = np.array([errors(arrival).sum() for arrival in arrivals])
    assert counts.mean() == approx(2, abs=0.1)
    assert counts.var() == approx(2, abs=0.25)
    assert arrivals[0].risk == approx(1 - 0.999**2000)


def test_a_clean_link_hands_on_the_stream_and_a_dead_one_leaves_nothing_of_it():
    stream = bytes(4000)

    assert in_ideal_packets([stream], 1.3, 256, 1e3)[0].signal is stream
    assert with_bit_errors([stream], 1.3, 0.0)[0].signal is stream
    assert errors(in_ideal_packets([stream], 1.3, 256, 0)[0]).mean() == approx(0.5, abs=0.015)


def test_a_packet_of_less_than_a_bit_is_refused():
    with pytest.raises(InputError, match="raise blocklength"):
        in_ideal_packets([b"x"], 0.01, 10, 1)


def test_analog_noise_is_at_the_stated_snr_and_new_each_time():
    symbols = torch.ones(1, 50_000, dtype=torch.complex64)

    first, second = AnalogSymbols([symbols] * 2, 0).arrivals(flat_channel(10), {})

    assert first.channel_uses == 50_000
    assert (first.signal - symbols).abs().square().mean().item() == approx(0.1, rel=0.02)
    assert not torch.equal(first.signal, second.signal)


def test_each_analog_signal_of_a_batch_keeps_its_shape_and_meets_its_own_realisation():
    shapes = [(1, 20_000), (1, 100, 200), (0,), (1, 30_000)]
    signals = [torch.full(shape, 1j) for shape in shapes]

    arrivals = list(AnalogSymbols(signals, 0).arrivals(flat_channel(1, 10, 5, 100), {}))

    assert [arrival.signal.shape for arrival in arrivals] == shapes
    assert [arrival.snr_db for arrival in arrivals] == [0, 10, None, 20]
    noise = [(arrivals[image].signal - 1j).abs().square().mean().item() for image in (0, 1, 3)]
    assert noise == approx([1, 0.1, 0.01], rel=0.03)


@pytest.mark.parametrize("real_symbols", [True, False])
def test_each_stream_of_a_batch_meets_its_own_realisation(real_symbols):
    streams = [np.random.default_rng(image).bytes(100) for image in range(5)]
    sent = Framed(QPSK, 256, streams, 0, real_symbols)

    arrivals = list(sent.arrivals(flat_channel(100, 0.01, 100, 100, 0), {}))

    assert [arrival.damaged for arrival in arrivals] == [False, True, False, False, True]
    assert [arrivals[image].signal for image in (0, 2, 3)] == [streams[0], *streams[2:4]]


def test_white_noise_stands_for_gaussian_interference_behind_two_antennas():
    wanted = np.array([3, 1j])
    unwanted = np.array([2, 2])
    gains = np.stack([wanted, unwanted], axis=-1)[None, None]
    channel = RadioChannel(0, gains, np.random.default_rng(0))
    sinr = (wanted.conj() @ np.linalg.solve(np.eye(2) + np.outer(unwanted, unwanted), wanted)).real
    sent = AnalogSymbols([torch.ones(1, 50_000, dtype=torch.complex64)], 0)

    (interfered,) = sent.arrivals(channel, {1: Unsent([], 1)})
    (modelled,) = sent.arrivals(channel.as_white_noise(), {})

    for arrival in (interfered, modelled):
        assert arrival.snr_db == approx(10 * math.log10(sinr))
        assert (arrival.signal - 1).abs().square().mean().item() == approx(1 / sinr, rel=0.02)


def test_sic_removes_a_stream_that_would_drown_the_users_own():
    rng = np.random.default_rng(0)
    weak, strong = (Framed(QPSK, 256, [rng.bytes(500)], user) for user in range(2))
    gains = np.array([5, 30j]).reshape(1, 1, 1, 2)
    cancelling = RadioChannel(0, gains, rng, [1], [QPSK.packet_error_rate] * 2)

    (drowned,) = weak.arrivals(RadioChannel(0, gains, rng), {1: strong})
    (cleared,) = weak.arrivals(cancelling, {1: strong})

    assert drowned.lost == drowned.packets
    assert cleared.signal == weak.signals[0] and not cleared.damaged


def test_analog_symbols_are_carried_on_their_own_device():
    signals = [torch.ones(1, 64, dtype=torch.complex64, device="meta")] * 3
    channel = RadioChannel(0, np.ones((1, 4, 2, 2)), np.random.default_rng(0), modulations=[-1])
    others = {1: Framed(QPSK, 256, [bytes(50)], 1)}

    arrivals = AnalogSymbols(signals, 0, sc_fdma=True).arrivals(channel, others)

    assert [arrival.signal.is_meta for arrival in arrivals] == [True] * 3
