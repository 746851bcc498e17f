"""Redundancy versions, soft combining, and packets that are sent in several rounds."""

import numpy as np
import pytest

from muascc import InputError
from muascc.coding import Crc, Ldpc, PacketCode, Qam
from muascc.coding.nr.measuring import allowed_near
from muascc.coding.nr.packet_code import scrambling_sequence
from muascc.coding.nr.sizes import Segments


def message(k, blocks):
    return np.random.default_rng(k).integers(0, 2, (blocks, k), np.uint8)


def noisy(symbols, variance):
    noise = np.random.default_rng(1).normal(size=(*symbols.shape, 2)) @ [1, 1j]
    return symbols + noise * np.sqrt(variance / 2)


def rate_matched(bits, base_graph, n, bits_per_symbol, rv):
    """The loops of TS 38.212 §5.4.2.1 and §5.4.2.2, with k0 from Table 5.4.2.1-2."""
    k = len(bits)
    mother = Ldpc(k, 68 * 384, base_graph=base_graph)
    z = mother.lifting_size
    columns, information, starts = {
        1: (66, 22, (0, 17, 33, 56)),
        2: (50, 10, (0, 13, 25, 43)),
    }[base_graph]
    buffer = mother.encode(bits).tolist()
    buffer[k - 2 * z : k - 2 * z] = [None] * (information * z - k)
    n_cb = columns * z
    position = starts[rv] * n_cb // (columns * z) * z
    selected = []
    while len(selected) < n:
        if buffer[position % n_cb] is not None:
            selected.append(buffer[position % n_cb])
        position += 1
    symbols = n // bits_per_symbol
    return [selected[i * symbols + j] for j in range(symbols) for i in range(bits_per_symbol)]


@pytest.mark.parametrize("bits_per_symbol", [1, 2, 4, 6, 8])
@pytest.mark.parametrize(
    ("k", "n", "base_graph"),
    # At k = 70, version 1 of graph 1 starts among the fillers. The long ones wrap several times.
    [(70, 96, 1), (70, 960, 1), (704, 960, 1), (1000, 2400, 1), (100, 120, 2), (333, 4800, 2)],
)
def test_every_version_follows_the_standards_loops(k, n, base_graph, bits_per_symbol):
    code = Ldpc(k, n, bits_per_symbol, base_graph)
    bits = message(k, 1)[0]

    for rv in range(4):
        expected = rate_matched(bits, base_graph, n, bits_per_symbol, rv)
        assert code.encode(bits, rv=rv).tolist() == expected


@pytest.mark.parametrize(("k", "n", "rv"), [(200, 1100, 1), (200, 900, 2), (1000, 1400, 3)])
def test_a_later_version_that_wraps_around_decodes_alone(k, n, rv):
    code = Ldpc(k, n, 2)
    bits = message(k, 10)
    llrs = Qam(2).demap(noisy(Qam(2).modulate(code.encode(bits, rv=rv)), 0.1), 0.1)

    assert (code.decode(llrs, rv=rv) == bits).all()


def test_the_same_version_twice_is_the_sum_of_its_llrs_and_a_new_one_is_better():
    code = Ldpc(800, 1000, 2)
    bits = message(800, 50)

    def llrs(rv):
        return Qam(2).demap(noisy(Qam(2).modulate(code.encode(bits, rv=rv)), 0.8), 0.8)

    repeated = code.decode(llrs([0, 0]), rv=[0, 0])

    assert (repeated == code.decode(llrs([0, 0]).sum(axis=1))).all()
    assert (repeated != bits).any(axis=1).mean() > 0.5
    assert (code.decode(llrs([0, 2]), rv=[0, 2]) == bits).all()


def test_llrs_too_weak_for_the_decoders_integers_add_up():
    code = Ldpc(100, 200)
    bits = message(100, 4)
    signs = 1 - 2.0 * code.encode(bits, rv=[0] * 400)
    llrs = 0.01 * signs
    llrs[:, :, ::25] *= -0.2

    assert (code.decode(llrs, rv=[0] * 400) == bits).all()


@pytest.mark.parametrize("size", [50, 3e38, np.inf])
def test_strong_llrs_neither_overflow_nor_depend_on_their_order(size):
    code = Ldpc(100, 200)
    bits = message(100, 4)
    llrs = size * (1 - 2.0 * code.encode(bits, rv=[0] * 100))
    llrs[:, 55:] *= -1

    assert (code.decode(llrs, rv=[0] * 100) == bits).all()


def test_a_packets_rounds_are_the_standards_for_each_code_block():
    rounds = [(1501, 8), (25, 2), (7001, 4)]
    code = PacketCode(9000, *rounds[0], identity=7, retransmissions=rounds[1:])
    payload = message(9000, 1)[0]
    blocks = Crc("24B").attach(Crc("24A").attach(payload).reshape(2, -1))

    expected = []
    for (symbols, bits), rv in zip(rounds, code.versions, strict=True):
        coded = rate_matched(blocks[0], 1, symbols // 2 * bits, bits, rv)
        coded += rate_matched(blocks[1], 1, (symbols // 2 + 1) * bits, bits, rv)
        expected.append(Qam(bits).modulate(coded ^ scrambling_sequence(7, len(coded))))

    assert (code.send(payload) == np.concatenate(expected)).all()


@pytest.mark.parametrize(
    ("payload", "rounds"),
    [
        (600, [(200, 6), (300, 2), (2000, 2), (12_500, 2)]),
        (9000, [(2000, 6), (2000, 4), (4001, 2), (20_000, 2)]),
    ],
)
def test_each_round_decodes_within_four_decibels_of_capacity_and_not_before(payload, rounds):
    code = PacketCode(payload, *rounds[0], retransmissions=rounds[1:])
    payloads = message(payload, 6)
    symbols = code.send(payloads)
    earlier_end = 0

    for end in np.cumsum([length for length, _ in rounds]):
        variance = 10**-0.4 / (2 ** (payload / end) - 1)
        received = noisy(symbols[:, :end], variance)
        decoded = code.receive(received, np.full(received.shape, variance))

        assert decoded.passed.all() and (decoded.payloads == payloads).all()
        if earlier_end:
            assert not code.receive(received[:, :earlier_end], variance).passed.any()
        earlier_end = end


def test_after_a_short_round_the_chosen_version_decodes_where_the_usual_one_fails():
    retransmissions = [(173, 8), (1626, 4)]
    chosen = PacketCode(6628, 1053, 8, retransmissions=retransmissions)
    usual = PacketCode(6628, 1053, 8, retransmissions=retransmissions)
    usual.versions = (0, 2, 3)
    payloads = message(6628, 6)
    variance = 10**-0.93

    assert chosen.receive(noisy(chosen.send(payloads), variance), variance).passed.all()
    assert not usual.receive(noisy(usual.send(payloads), variance), variance).passed.any()


def test_a_round_does_not_depend_on_the_rounds_after_it():
    retransmissions = [(173, 8), (1626, 4), (4000, 2), (24, 2), (500, 6)]
    payloads = message(6628, 1)
    all_rounds = PacketCode(6628, 1053, 8, retransmissions=retransmissions).send(payloads)

    for count in range(len(retransmissions)):
        symbols = PacketCode(6628, 1053, 8, retransmissions=retransmissions[:count]).send(payloads)
        assert (symbols == all_rounds[:, : symbols.shape[1]]).all()


def test_parity_bits_alone_are_not_acknowledged_as_a_packet_of_zeros():
    code = PacketCode(1000, 600, 2, retransmissions=[(24, 2)])
    variances = np.where(np.arange(624) < 600, 1e9, 0.01)
    received = noisy(code.send(message(1000, 5)), variances)

    assert not code.receive(received, variances).passed.any()


def test_a_round_may_have_fewer_symbols_than_the_packet_has_code_blocks():
    parts = Segments.at_most(220_000, 32_768, 8)
    code = PacketCode(parts.payload, 32_768, 8, retransmissions=[(24, 2)])

    assert len(parts.lengths) > 24
    assert code.receive(code.send(message(parts.payload, 1)), 1e-3).passed.all()


@pytest.mark.parametrize(
    "sizes", [(600, 800, 2), (8427, 4096, 4), (3825, 16_384, 2), (1_900_000, 2**18, 8)]
)
def test_at_most_finds_the_largest_payload_that_splits_evenly(sizes):
    parts = Segments.at_most(*sizes)

    assert parts.payload <= sizes[0] and parts == Segments.of(parts.payload, *sizes[1:])
    for larger in range(parts.payload + 1, sizes[0] + 1):
        with pytest.raises(InputError, match="split evenly"):
            Segments.of(larger, *sizes[1:])


def test_a_long_packet_has_a_mode_near_every_payload():
    for payload in range(230_000, 230_030):
        (parts,) = allowed_near(payload, 32_768, 8)
        assert 0 <= payload - parts.payload < len(parts.lengths)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Ldpc(100, 300).encode(np.zeros(100), rv=4), "rv is 4; .* from 0 to 3"),
        (lambda: Ldpc(100, 300).encode(np.zeros(100), rv=[]), "rv is empty"),
        (lambda: Ldpc(100, 300).decode(np.zeros((3, 300)), rv=[0, 2]), r"\(blocks, 2, 300\)"),
        (lambda: Ldpc(100, 300).decode([np.zeros((2, 300))] * 2, rv=[0, 2]), "numpy.stack"),
        (lambda: Ldpc(100, 300).decode(np.full((2, 300), np.nan), rv=[0, 0]), "NaN"),
        (lambda: PacketCode(100, 90, 2, retransmissions=(50, 2)), "a list of"),
        (lambda: PacketCode(100, 90, 2, retransmissions=[(0, 2)]), "length is 0"),
        (lambda: PacketCode(100, 90, 2, retransmissions=[(50, 3)]), "bits_per_symbol is 3"),
        (lambda: PacketCode(100, 90, 2, 1, None, [(50, 2)]).receive(np.ones(99), 1), "90, 140"),
    ],
)
def test_bad_versions_and_rounds_are_refused_with_the_reason(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
