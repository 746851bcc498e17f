import numpy as np
from pytest import approx

from muascc.radio.beamforming import downlink_sinr, mmse_beams
from muascc.simulation.measured_sinr import measure_sinrs


def test_symbols_confirm_the_sinr_formula_under_interference():
    rng = np.random.default_rng(0)
    channels = rng.normal(size=(3, 4)) + 1j * rng.normal(size=(3, 4))
    powers = np.array([2, 0.5, 30, 0])
    beams = mmse_beams(channels, np.ones(4))

    measured = measure_sinrs(channels, beams, powers, rng)

    for estimate, sinr in zip(measured, downlink_sinr(channels, beams, powers), strict=True):
        assert estimate["mean"] == approx(sinr, abs=4 * estimate["standard_error"])
        assert estimate["standard_error"] < 0.02 * sinr + 2e-4


def test_two_users_on_one_antenna_hear_each_other_as_noise():
    measured = measure_sinrs(
        np.array([[1j, 2]]), np.ones((1, 2), complex), np.array([6, 2]), np.random.default_rng(0)
    )

    assert [each["mean"] for each in measured] == approx([6 / (2 + 1), 8 / (24 + 1)], rel=0.03)
