import csv
import hashlib
from pathlib import Path

import numpy as np
import pytest

from muascc import InputError
from muascc.coding import Ldpc
from muascc.coding.nr.graph import lifted_graph
from muascc.coding.nr.rate_matching import Transmission, sent_places
from muascc.coding.nr.sizes import LIFTING_SETS

with (Path(__file__).parents[1] / "cases" / "ldpc_digests.csv").open() as file:
    SIONNA = list(csv.DictReader(file))


def message(k, blocks):
    return np.random.default_rng(k).integers(0, 2, (blocks, k), np.uint8)


def noisy_llrs(coded, eb_n0_db, k):
    variance = coded.shape[1] / (2 * k * 10 ** (eb_n0_db / 10))
    noise = np.random.default_rng(1).normal(0, np.sqrt(variance), coded.shape)
    return 2 * (1 - 2.0 * coded + noise) / variance


def test_codewords_are_sionnas_for_both_graphs_and_every_set_of_lifting_sizes():
    for case in SIONNA:
        k, n, bits, graph, z = (int(value) for value in list(case.values())[:5])
        sent = np.unpackbits(np.frombuffer(hashlib.shake_128(b"%d" % k).digest(k), np.uint8))
        code = Ldpc(k, n, bits)

        coded = code.encode(sent.reshape(8, k))
        versions = code.encode(sent.reshape(8, k), rv=[0, 1, 2, 3])

        assert (code.base_graph, code.lifting_size) == (graph, z)
        assert hashlib.sha256(coded.tobytes()).hexdigest()[:16] == case["sha256"], case
        assert hashlib.sha256(versions.tobytes()).hexdigest()[:16] == case["versions_sha256"], case
        # Nearer to 1, the punctured bits of some sizes are lost even without noise.
        assert k / n > 0.9 or (code.decode(20 * (1 - 2.0 * coded)).ravel() == sent).all(), case
    assert len({(c["base_graph"], LIFTING_SETS[int(c["lifting_size"])]) for c in SIONNA}) == 16


@pytest.mark.parametrize("z", sorted(LIFTING_SETS))
def test_every_lifting_size_decodes_through_noise(z):
    k = 22 * z if z > 13 else 6 * z
    code, sent = Ldpc(k, 3 * k, base_graph=1 if z > 13 else 2), message(k, 8)

    decoded = code.decode(noisy_llrs(code.encode(sent), 9 if z < 6 else 5, k))

    assert code.lifting_size == z and (decoded == sent).all()


@pytest.mark.parametrize(("k", "whole"), [(40, 320), (1000, 5160), (4000, 12448)])
def test_below_the_graphs_rate_the_circular_buffer_repeats_and_is_added_up(k, whole):
    n = {40: 2000, 1000: 12_000, 4000: 15_000}[k]
    code, sent = Ldpc(k, n), message(k, 20)

    coded = code.encode(sent)

    assert (coded[:, whole:] == coded[:, : n - whole]).all()
    assert (code.decode(noisy_llrs(coded, 5 if k == 40 else 2, k)) == sent).all()


def sum_product(code, llrs):
    """The textbook decoder: floating point, exact box-plus, and the same layers."""
    sent = sent_places(code.k, code.base_graph, Transmission(code.n, code.bits_per_symbol, 0))
    graph = lifted_graph(code.k, code.base_graph, sent)
    z = graph.z
    places = graph.columns[:, None] * z + (np.arange(z) + graph.shifts[:, None]) % z
    beliefs, messages = (
        np.zeros((len(llrs), places.max() + 1)),
        np.zeros((len(llrs), *places.shape)),
    )
    beliefs[:, graph.sent], beliefs[:, code.k : graph.information * z] = llrs, 100
    for _ in range(20):
        for row in map(slice, graph.row_starts, graph.row_starts[1:]):
            inputs = beliefs[:, places[row]] - messages[:, row]
            soft = np.tanh(inputs / 2) + 1e-30
            others = soft.prod(axis=1, keepdims=True) / soft
            messages[:, row] = 2 * np.arctanh(others.clip(-1 + 1e-12, 1 - 1e-12))
            beliefs[:, places[row]] = inputs + messages[:, row]
    return beliefs[:, : code.k] < 0


def test_the_decoder_is_within_a_tenth_of_a_decibel_of_exact_belief_propagation():
    code, sent = Ldpc(272, 512, 2), message(272, 1000)
    coded = code.encode(sent)

    ours = (code.decode(noisy_llrs(coded, 1.6, 272)) != sent).any(axis=1).mean()

    exact = (sum_product(code, noisy_llrs(coded, 1.5, 272)) != sent).any(axis=1).mean()
    assert 0.03 < ours <= exact < 0.2


def test_threads_and_batches_change_no_bit():
    code = Ldpc(500, 1000, 4)
    llrs = noisy_llrs(code.encode(message(500, 900)), 1, 500).astype(np.float32)

    alone = code.decode(llrs, threads=1)

    assert (code.decode(llrs, threads=3) == alone).all()
    assert (code.decode(llrs[77]) == alone[77]).all()


def test_infinite_llrs_decode_and_no_blocks_give_no_bits():
    code, sent = Ldpc(100, 300), message(100, 2)

    assert (code.decode(np.where(code.encode(sent), -np.inf, np.inf)) == sent).all()
    assert code.decode(np.zeros((0, 300))).shape == (0, 100)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Ldpc(8449, 12_000, 2), "at most 8448 bits"),
        (lambda: Ldpc(4000, 20_000, 2), "base graph 2 and holds at most 3840"),
        (lambda: Ldpc(970, 1000, 2), "at most 0.95"),
        (lambda: Ldpc(100, 302, 4), "whole symbols"),
        (lambda: Ldpc(100, 300, 3), "bits_per_symbol is 3"),
        (lambda: Ldpc(5, 300, 2), "k is 5"),
        (lambda: Ldpc(100, 300).encode(np.zeros((2, 99))), r"give \(blocks, 100\)"),
        (lambda: Ldpc(100, 300).encode(np.full((2, 100), -1)), "other values than 0 and 1"),
        (lambda: Ldpc(100, 300).decode(np.zeros((2, 299))), r"\(blocks, 300\)"),
        (lambda: Ldpc(100, 300).decode(np.full((2, 300), np.nan)), "NaN"),
    ],
)
def test_what_the_standard_does_not_allow_is_refused_with_the_reason(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
