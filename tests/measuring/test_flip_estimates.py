import numpy as np
import pytest
from pytest import approx
from scipy.stats import binom

from muascc.measuring.flip_estimates import (
    Decodes,
    direct_curve,
    level_weights,
    mixture_curve,
    spread_flips,
    spread_weights,
)

FLIPS = [1, 2, 4, 16]
BERS = [0.0, 1e-8, 1e-5, 1e-4, 1e-3, 1e-2, 0.5]


@pytest.mark.parametrize("ber", BERS)
def test_level_weights_average_the_intact_share_of_a_stream_exactly(ber):
    bits = np.array([0, 8, 1000, 90000])
    weights = level_weights(bits, FLIPS, ber)
    shares = np.append(1 / (np.array([0, *FLIPS]) + 1), 0)
    summed = [binom.pmf(np.arange(b + 1), b, ber) @ (1 / np.arange(1, b + 2)) for b in bits]

    assert weights.sum(axis=1) == approx(1)
    assert weights[:, 0] == approx((1 - ber) ** bits)
    assert weights @ shares == approx(summed)


def decodes_of(bits, damage, rng, trials=40):
    """A made-up codec that fails with probability `damage[level]`."""
    images = np.concatenate([np.arange(len(bits) + trials * (len(damage) - 1)) % len(bits)])
    levels = np.repeat(np.arange(len(damage)), [len(bits), *[trials] * (len(damage) - 1)])
    return Decodes(images, levels, (rng.random(len(levels)) < np.array(damage)[levels]) * 1.0)


def test_a_codec_that_any_error_destroys_follows_the_chance_of_an_error():
    bits = np.arange(1000, 9000, 100)
    decodes = decodes_of(bits, [0, 1, 1, 1, 1, 1], np.random.default_rng(0))

    curve = mixture_curve(decodes, bits, FLIPS, BERS)

    assert curve.distortion == approx([np.mean(1 - (1 - ber) ** bits) for ber in BERS], rel=1e-6)


def test_standard_errors_are_the_spread_of_repeated_experiments():
    rng = np.random.default_rng(0)
    curves = []
    for _ in range(300):
        bits = rng.integers(2000, 12000, 120)
        decodes = decodes_of(bits, [0.2, 0.5, 0.6, 0.7, 0.8, 0.8], rng)
        curves.append(mixture_curve(decodes, bits, FLIPS, BERS))

    spread = np.std([curve.distortion for curve in curves], axis=0)

    assert np.mean([curve.standard_error for curve in curves], axis=0) == approx(spread, rel=0.15)


def test_an_image_that_is_decoded_twice_counts_once():
    values = np.array([0.1, 0.4, 0.7, 0.2])
    decodes = Decodes(np.tile(np.arange(4), 4), np.repeat([0, 1, 2, 2], 4), np.tile(values, 4))

    curve = direct_curve(decodes, [0, 0.1, 0.5])

    assert curve.standard_error == approx([values.std(ddof=1) / 2] * 3)


@pytest.mark.parametrize("bits", [0, 8, 600, 100_000])
@pytest.mark.parametrize("ber", [0, 1e-9, 1e-3, 0.1, 0.5])
def test_spread_weights_are_the_binomial_mean_of_a_linear_interpolation(bits, ber):
    knots = [0, *spread_flips(bits)]
    counts = np.arange(bits + 1)
    shares = [np.interp(counts, knots, unit) for unit in np.eye(len(knots))]

    weights = spread_weights(bits, ber)

    assert weights == approx(shares @ binom.pmf(counts, bits, ber), rel=1e-6, abs=1e-10)
