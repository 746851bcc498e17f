import numpy as np
from pytest import approx
from scipy.stats import sem

from muascc.coding.blocklength import log10_ber, packet_error_rate
from muascc.measuring.curves import paired_mean, until_first_error


def test_with_every_image_the_paired_mean_is_the_plain_one():
    scores, companion = np.random.default_rng(0).random((2, 50))

    assert paired_mean(scores, companion) == approx((scores.mean(), sem(scores)))


def test_the_paired_mean_is_unbiased_tighter_and_honest_about_its_error():
    rng = np.random.default_rng(0)
    companion = rng.normal(size=(400, 3000))  # 3000 trials, side by side
    scores = 5 + 2 * companion + rng.normal(size=companion.shape)

    means, errors = paired_mean(scores[:60], companion)

    assert means.mean() == approx(5, abs=0.01)
    assert means.std() == approx(errors.mean(), rel=0.06)
    assert means.std() < 0.65 * scores[:60].mean(axis=0).std()


def test_an_image_survives_exactly_when_all_of_its_packets_do():
    sinr, code_rate, blocklength, packets = 3.0, 1.8, 256, 27
    ber = 10 ** log10_ber(sinr, code_rate, blocklength)
    arrives = (1 - packet_error_rate(sinr, code_rate, blocklength)) ** packets

    curve = until_first_error([0.1], [0.7], [packets * code_rate * blocklength], [0, ber, 0.5])

    assert 0.1 < arrives < 0.9
    assert curve[0] == approx([0.1, 0.7 - 0.6 * arrives, 0.7])
