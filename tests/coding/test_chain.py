import numpy as np
import pytest
from pytest import approx
from scipy.special import logsumexp

from muascc import InputError
from muascc.coding import Crc, PacketCode, Qam
from muascc.coding.nr.packet_code import scrambling_sequence
from muascc.coding.nr.sizes import Segments

DIGITS = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
# The generators of TS 38.212 §5.1, by their powers of D.
GENERATORS = {
    "24A": (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0),
    "24B": (24, 23, 6, 5, 1, 0),
    "24C": (24, 23, 21, 20, 17, 15, 13, 12, 8, 4, 2, 1, 0),
    "16": (16, 12, 5, 0),
    "11": (11, 10, 9, 5, 0),
    "6": (6, 5, 0),
}


@pytest.mark.parametrize(("name", "check"), [("16", 0x31C3), ("24A", 0xCDE703), ("24B", 0x23EF52)])
def test_crcs_have_their_catalogued_check_values(name, check):
    assert int("".join(map(str, Crc(name).attach(DIGITS)[72:])), 2) == check


@pytest.mark.parametrize("name", GENERATORS)
def test_a_single_one_gives_the_generator_and_any_flip_fails(name):
    crc = Crc(name)
    checked = crc.attach(DIGITS)

    assert tuple(crc.length - np.flatnonzero(crc.attach([1]))) == GENERATORS[name]
    assert crc.passes(checked) and not crc.passes(checked ^ np.eye(len(checked), dtype=int)).any()


@pytest.mark.parametrize(("bits", "energy"), [(2, 2), (4, 10), (6, 42), (8, 170)])
def test_constellations_are_the_formulas_of_the_standard(bits, energy):
    s = 1 - 2 * ((np.arange(2**bits)[:, None] >> np.arange(bits)[::-1]) & 1).T

    def part(s):
        return {
            1: lambda: s[0],
            2: lambda: s[0] * (2 - s[1]),
            3: lambda: s[0] * (4 - s[1] * (2 - s[2])),
            4: lambda: s[0] * (8 - s[1] * (4 - s[2] * (2 - s[3]))),
        }[len(s)]()

    assert Qam(bits).points == approx((part(s[0::2]) + 1j * part(s[1::2])) / np.sqrt(energy))


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_demapping_is_the_exact_posterior(bits):
    qam, variances = Qam(bits), np.array([2, 0.1, 0.004])
    received = np.random.default_rng(0).normal(0, 0.8, (3, 700, 2)) @ [1, 1j]
    likely = -(np.abs(received[..., None] - qam.points) ** 2) / variances[:, None, None]
    ones = (np.arange(2**bits) >> np.arange(bits)[::-1, None]) & 1 == 1
    exact = [logsumexp(likely[..., ~o], axis=2) - logsumexp(likely[..., o], axis=2) for o in ones]

    llrs = qam.demap(received, variances)

    assert llrs.clip(-60, 60) == approx(np.stack(exact, 2).reshape(3, -1).clip(-60, 60), abs=2e-3)


def test_the_scrambling_sequence_follows_its_recursions():
    first, second = [1] + [0] * 30, [(12345 >> i) & 1 for i in range(31)]
    for n in range(1700):
        first.append(first[n + 3] ^ first[n])
        second.append(second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n])

    assert (scrambling_sequence(12345, 100) == np.bitwise_xor(first, second)[1600:1700]).all()


@pytest.mark.parametrize(
    ("packet", "crc", "graph", "k", "lengths"),
    [
        ((3824, 4096, 2), "16", 2, 3840, (8192,)),
        ((3825, 4096, 2), "24A", 1, 3849, (8192,)),
        ((8424, 4096, 4), "24A", 1, 8448, (16384,)),
        ((8426, 4096, 4), "24A", 1, 4249, (8192, 8192)),
        ((17_001, 4096, 6), "24A", 1, 5699, (8190, 8190, 8196)),
        ((4000, 16_384, 2), "24A", 2, 2036, (16384, 16384)),
    ],
)
def test_packets_are_segmented_as_in_the_standard_and_arrive(packet, crc, graph, k, lengths):
    code = PacketCode(*packet)
    payloads = np.random.default_rng(0).integers(0, 2, (3, packet[0]))

    symbols = code.send(payloads)
    symbols[2, -packet[1] // 2 :] *= -1
    received, passed = code.receive(symbols, 0.02)

    assert code.segments == Segments(packet[0], packet[2], crc, graph, k, lengths)
    assert Segments.of_block(code.segments.block) == code.segments
    assert passed.tolist() == [True, True, False] and (received[:2] == payloads[:2]).all()


def test_an_uneven_split_is_refused_with_a_payload_that_fits():
    with pytest.raises(InputError, match="give 8426"):
        PacketCode(8427, 4096, 4)


def test_zeros_are_sent_at_full_power_and_silence_is_not_taken_for_them():
    code = PacketCode(1000, 512, 4)
    symbols = code.send(np.zeros((1, 1000)))

    assert np.mean(np.abs(symbols) ** 2) == approx(1, abs=0.1)
    assert code.receive(symbols, 0.1).passed.all() and not code.receive(symbols, 1e9).passed.any()
