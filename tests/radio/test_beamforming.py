import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from muascc.errors import InputError
from muascc.radio.beamforming import (
    beams_and_powers,
    downlink_sinr,
    link_gains,
    mmse_beams,
    uplink_sinr,
    zf_water_filling,
)
from muascc.radio.duality import downlink_powers, uplink_powers
from muascc.radio.interference import Interference, gram_matrix

SHAPES = [(1, 1), (1, 3), (2, 2), (2, 4), (5, 3)]


def gaussian(shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def unit_beams(shape, seed):
    beams = gaussian(shape, seed)
    return beams / np.linalg.norm(beams, axis=-2, keepdims=True)


def test_sinrs_of_a_case_worked_by_hand():
    channels, beams, powers = np.array([[2, 1j], [0, 3]]), np.eye(2), np.array([1.0, 2.0])

    assert downlink_sinr(channels, beams, powers) == approx([4, 18 / 2])
    assert uplink_sinr(channels, beams, powers) == approx([4 / 3, 18])


@pytest.mark.parametrize("shape", SHAPES)
def test_mmse_beams_reach_the_closed_form_and_no_other_beams_do_better(shape):
    channels, powers = gaussian(shape), np.arange(1.0, shape[1] + 1)
    expected = []
    for user, channel in enumerate(channels.T):
        others = np.delete(channels * np.sqrt(powers), user, axis=1)
        covariance = np.eye(shape[0]) + others @ others.conj().T
        expected.append(powers[user] * (channel.conj() @ np.linalg.inv(covariance) @ channel).real)

    sinrs = uplink_sinr(channels, mmse_beams(channels, powers), powers)

    assert sinrs == approx(expected)
    assert (uplink_sinr(channels, unit_beams((200, *shape), 1), powers) <= sinrs + 1e-9).all()
    shares = powers / powers.sum()
    assert shares / Interference.at(gram_matrix(channels, powers.sum()), shares).level == approx(
        sinrs
    )


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_interference_slopes_are_its_finite_differences(shape):
    gram, shares = gram_matrix(gaussian(shape), 5), np.full(shape[1], 0.1)
    here = Interference.at(gram, shares)

    def differences(step):
        moved = Interference.at(gram, shares + step * np.eye(shape[1]))
        return (moved.level - here.level).T / step

    tangent, chord = here.slopes(np.array(0.6))

    assert chord == approx(differences(0.6), abs=1e-10)
    assert tangent == approx(differences(1e-7), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("total", [1e-6, 3, 1e6])
@pytest.mark.parametrize("mmse", [True, False])
def test_duality_keeps_every_sinr_and_the_total_power_both_ways(shape, total, mmse):
    channels = gaussian((20, *shape))
    uplink = total * np.random.default_rng(1).dirichlet(np.ones(shape[1]), 20)
    beams = mmse_beams(channels, uplink) if mmse else unit_beams(channels.shape, 2)

    downlink = downlink_powers(channels, beams, uplink)

    assert downlink.sum(axis=1) == approx(total)
    assert downlink_sinr(channels, beams, downlink) == approx(
        uplink_sinr(channels, beams, uplink), rel=1e-6, abs=0
    )
    assert uplink_powers(channels, beams, downlink) == approx(uplink, rel=1e-6, abs=0)


def test_duality_leaves_out_users_with_no_power_and_survives_a_zero_channel():
    channels, uplink = gaussian((3, 4)) * [1, 1, 1, 0], np.array([2.0, 0.0, 1.0, 0.5])
    beams = mmse_beams(channels, uplink)

    downlink = downlink_powers(channels, beams, uplink)

    assert downlink[1] == 0
    assert np.linalg.norm(beams, axis=0) == approx(1)
    assert downlink_sinr(channels, beams, downlink) == approx(uplink_sinr(channels, beams, uplink))


@pytest.mark.parametrize("power", [0.2, 3, 100])
def test_zero_forcing_leaks_nothing_and_water_filling_has_the_highest_sum_rate(power):
    channels = gaussian((4, 3)) * [1, 0.3, 2]

    beams, powers = zf_water_filling(channels, power)

    gains = link_gains(channels, beams)
    assert gains == approx(np.diag(1 / np.linalg.inv(channels.conj().T @ channels).diagonal().real))
    best = minimize(
        lambda p: -np.log1p(p * gains.diagonal()).sum(),
        np.full(3, power / 3),
        bounds=[(0, power)] * 3,
        constraints={"type": "eq", "fun": lambda p: p.sum() - power},
        tol=1e-14,
    )
    assert powers == approx(best.x, abs=1e-4 * power)


def test_zero_forcing_passes_over_a_zero_channel():
    beams, powers = zf_water_filling(np.array([[1j, 0], [1, 0]]), 1e-20)

    assert powers == approx([1e-20, 0], rel=1e-9, abs=0)
    assert np.linalg.norm(beams, axis=0) == approx(1)


@pytest.mark.parametrize(
    ("channels", "reason"),
    [(gaussian((2, 3)), "3 users with 2 antennas"), (gaussian((3, 1)) * [1, 2j], "dependent")],
)
def test_zero_forcing_says_why_it_cannot_run(channels, reason):
    with pytest.raises(InputError, match=reason):
        zf_water_filling(channels, 1)


@pytest.mark.parametrize("scale", [1e-140, 1e-158, 1e-161, 1e-170, 0])
def test_a_beam_whose_power_has_vanished_keeps_its_unit_length(scale):
    beams, _ = beams_and_powers(scale * np.array([[0.3 + 1j], [-0.7j]]))

    assert np.linalg.norm(beams) == pytest.approx(1, abs=1e-12)
