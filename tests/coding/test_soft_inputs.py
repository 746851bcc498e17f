"""What the decoder and the demapper take, and compiling them with nowhere to keep the result."""

import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy.special import logsumexp

from muascc import InputError
from muascc.coding import Ldpc, PacketCode, Qam


@pytest.mark.parametrize("size", [1e-3, 0.3, 1, 2, 50])
@pytest.mark.parametrize(
    ("k", "n"), [(40, 400), (200, 240), (3072, 4608), (4000, 4800), (8000, 8800)]
)
def test_a_clean_codeword_decodes_however_weak_its_llrs(k, n, size):
    code, bits = Ldpc(k, n), np.random.default_rng(0).integers(0, 2, (4, k))

    assert np.array_equal(code.decode(size * (1.0 - 2.0 * code.encode(bits))), bits)


@pytest.mark.parametrize("bits", [2, 4, 8])
@pytest.mark.parametrize("shape", [(), (3,), (3, 1), (600,), (3, 600)])
def test_llrs_are_exact_under_a_variance_of_any_shape(bits, shape):
    qam, rng = Qam(bits), np.random.default_rng(0)
    received, variance = rng.normal(0, 0.7, (3, 600, 2)) @ [1, 1j], rng.uniform(0.2, 1, shape)
    each = variance[:, None] if shape == (3,) else np.asarray(variance)
    likely = -(np.abs(received[..., None] - qam.points) ** 2) / each[..., None]
    ones = (np.arange(2**bits) >> np.arange(bits)[::-1, None] & 1).astype(bool)
    exact = [logsumexp(likely[..., ~one], -1) - logsumexp(likely[..., one], -1) for one in ones]

    assert qam.demap(received, variance) == approx(np.stack(exact, -1).reshape(3, -1), abs=1e-3)


def test_a_packet_survives_symbols_that_are_known_to_be_faded():
    code, rng = PacketCode(100, 256, 2), np.random.default_rng(0)
    payloads, variance = rng.integers(0, 2, (20, 100)), np.where(np.arange(256) % 2, 1e4, 0.05)
    received = code.send(payloads) + rng.normal(size=(20, 256, 2)) @ [1, 1j] * (variance / 2) ** 0.5

    decoded = code.receive(received, variance)

    assert decoded.passed.all() and np.array_equal(decoded.payloads, payloads)


@pytest.mark.parametrize(
    ("received", "variance", "cause"),
    [
        ([[1, np.nan]], 1, "NaN or infinity"),
        ([[1, np.inf]], 1, "NaN or infinity"),
        ([[1, 1]], np.nan, "above 0"),
        ([[1, 1]], [1, 1, 1], "one for each symbol"),
    ],
)
def test_what_cannot_be_demapped_is_refused(received, variance, cause):
    with pytest.raises(InputError, match=cause):
        Qam(4).demap(received, variance)


def test_the_kernels_compile_where_numba_has_no_cache():
    program = """
from numba.core import caching
caching._CacheLocator.ensure_cache_path = lambda _: open("/no/such/folder")
import muascc.coding.nr.packet_code, muascc.models.entropy.range_coder
from muascc.coding import Crc
print(Crc("6").attach([1]).tolist())
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)

    assert done.stdout.strip() == "[1, 1, 0, 0, 0, 0, 1]", done.stderr


@pytest.mark.parametrize("bits", [2, 4, 8])
def test_a_vanishing_variance_gives_the_nearest_points_bits(bits):
    sent = np.random.default_rng(0).integers(0, 2, 100 * bits)
    symbols = Qam(bits).modulate(sent) + (0.013 - 0.021j)

    llrs = Qam(bits).demap(symbols, np.full((100, 1), 1e-20))

    assert (llrs * (1 - 2 * sent) > 70).all()
