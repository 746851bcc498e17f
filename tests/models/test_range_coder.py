import numpy as np
import pytest
from pytest import approx

from muascc.models.entropy.range_coder import LARGEST_SYMBOL, RangeDecoder, RangeEncoder, Windows
from muascc.models.entropy.tables import LEVELS, PRECISION, cumulative_tables, level_of

TABLES = cumulative_tables()


def written(symbols, levels):
    encoder = RangeEncoder(TABLES)
    encoder.write(symbols, levels)
    return encoder.finish()


@pytest.fixture(params=range(5))
def message(request):
    """Symbols at every level, most of them likely there and some wildly not."""
    rng = np.random.default_rng(request.param)
    levels = rng.integers(0, LEVELS, 300)
    symbols = np.rint(rng.logistic(size=300) * np.exp(levels / 9 - 5)).astype(np.int64)
    symbols[rng.integers(0, 300, 6)] = [LARGEST_SYMBOL, -LARGEST_SYMBOL, 1000, -77, 24, -24]
    return symbols, levels


def test_symbols_come_back_whatever_follows_them(message):
    symbols, levels = message

    for tail in (b"", b"\0" * 9, b"\xff" * 9):
        read, count = RangeDecoder(TABLES, written(symbols, levels) + tail).read(levels)
        assert count == len(symbols) and np.array_equal(read, symbols)


def test_a_prefix_gives_only_right_symbols_and_a_longer_one_no_fewer(message):
    symbols, levels = message
    stream, counts = written(symbols, levels), []

    for length in range(len(stream)):
        read, count = RangeDecoder(TABLES, stream[:length]).read(levels)
        assert np.array_equal(read[:count], symbols[:count]) and not read[count:].any()
        counts.append(count)

    assert counts == sorted(counts) and counts[-1] >= len(symbols) - 20


def test_a_window_costs_its_own_entropy_and_lets_other_values_escape():
    count = 4000
    symbols = np.random.default_rng(0).integers(100, 102, count)
    symbols[:3] = -5, 102, 0
    levels = np.full(count, 60)
    row = [0, 2 ** (PRECISION - 1) - 99, 2**PRECISION - 198, 2**PRECISION]
    sizes = np.full(count, 2)
    sizes[2] = 0
    windows = Windows(np.full(count, 100), sizes, np.tile(np.int32(row), (count, 1)))
    encoder = RangeEncoder(TABLES)

    encoder.write(symbols, levels, windows)

    data = encoder.finish()
    assert 8 * len(data) == approx(count, abs=100)
    assert np.array_equal(RangeDecoder(TABLES, data).read(levels, windows)[0], symbols)


@pytest.mark.parametrize("scale", [0.3, 2, 30])
def test_a_stream_is_as_long_as_its_entropy(scale):
    symbols = np.rint(np.random.default_rng(0).logistic(0, scale / 1.7, 20_000)).astype(np.int64)
    shares = np.unique(symbols, return_counts=True)[1] / len(symbols)

    stream = written(symbols, level_of(np.full(len(symbols), np.log(scale - 0.04))))

    assert 8 * len(stream) / len(symbols) == approx(-shares @ np.log2(shares), rel=0.01)
