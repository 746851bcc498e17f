import math

import numpy as np
import pytest
from pytest import approx

from muascc.coding.blocklength import log10_ber, packet_error_rate
from muascc.errors import InputError


def test_packet_error_rate_is_the_normal_approximation():
    margin = math.sqrt(256) * (math.log(4) - 1.8 * math.log(2)) / math.sqrt(1 - 1 / 16)

    assert packet_error_rate(3, 1.8, 256) == approx(math.erfc(margin / math.sqrt(2)) / 2)


def test_half_the_packets_fail_at_capacity_and_all_without_power():
    assert packet_error_rate([3, 0], 2, 256) == approx([0.5, 1])


def test_the_exact_ber_spoils_as_many_packets_as_fail():
    sinrs = np.linspace(2, 5, 30)
    ber = 10 ** log10_ber(sinrs, 1.8, 256)

    spoiled = -np.expm1(1.8 * 256 * np.log1p(-ber))

    assert spoiled == approx(packet_error_rate(sinrs, 1.8, 256), rel=1e-9, abs=0)


def test_the_models_agree_on_a_working_link_and_part_on_a_dead_one():
    assert log10_ber(4, 1.8, 256) == approx(log10_ber(4, 1.8, 256, "paper"), abs=1e-6)
    assert 10 ** log10_ber(0, 1.8, 256) == approx(0.5)
    assert 10 ** log10_ber(0, 1.8, 256, "paper") == approx(1 / (1.8 * 256))


def test_the_far_tail_follows_the_gaussian_asymptote():
    margin = 64 * (math.log(1001) - math.log(2)) / math.sqrt(1 - 1001**-2)
    log_tail = -(margin**2) / 2 - math.log(margin * math.sqrt(2 * math.pi))

    assert log10_ber(1000, 1, 4096) == approx((log_tail - math.log(4096)) / math.log(10))


@pytest.mark.parametrize("model", ["exact", "paper"])
@pytest.mark.parametrize("blocklength", [1, 256, 4096])
def test_the_ber_is_finite_and_never_rises_with_the_sinr(model, blocklength):
    sinrs = np.r_[0, np.logspace(-12, 12, 5000)]

    bers = log10_ber(sinrs, np.array([[0.001], [1.0], [13.0]]), blocklength, model)

    assert np.isfinite(bers).all()
    assert np.diff(bers).max() <= 1e-12


def test_an_unknown_model_is_refused():
    with pytest.raises(InputError, match=r"ber_model.*exact, paper"):
        log10_ber(1, 1, 256, "printed")
