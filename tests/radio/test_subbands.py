"""Named axes, TDL channels, effective SINRs and combiners."""

from itertools import permutations

import h5py
import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

from muascc import Channels, InputError
from muascc.coding import Qam
from muascc.radio import effective_sinr, file_channels, tdl_channels
from muascc.radio.axes import AXES
from muascc.radio.channels import tdl_profile
from muascc.radio.combining import own_streams


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def test_the_order_of_the_axes_changes_nothing_and_conjugates_nothing():
    gains = gaussian(2, 3, 4, 5, 6)
    for order in permutations(range(5)):
        named = Channels(gains.transpose(order), [AXES[axis] for axis in order])
        assert named.axes == AXES and np.array_equal(named, gains)
    assert named[1].axes == AXES[1:] and np.array_equal(named[1][2], gains[1, 2])


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        (["antenna", "user"], "name each axis"),
        (["time", "antenna", "user"], "give a list"),
        (["user", "user", "antenna"], "one user axis"),
    ],
)
def test_wrong_axes_are_refused(axes, cause):
    with pytest.raises(InputError, match=cause):
        Channels(np.ones((2, 2, 2)), axes)


def test_files_are_read_as_three_simulators_write_them(tmp_path):
    gains = gaussian(3, 8, 4, 5, 2)
    response = gains.conj()
    # Sionna: batch, receivers, their antennas, transmitters, their antennas, symbols, subcarriers.
    np.save(tmp_path / "sionna.npy", response.transpose(0, 3, 4, 2, 1)[:, :, :, None, :, None])
    with h5py.File(tmp_path / "deepmimo.h5", "w") as file:
        file["channels"] = response[0].transpose(2, 3, 1, 0)
    savemat(tmp_path / "quadriga.mat", {"H": response.transpose(4, 2, 1, 0, 3)})

    def read(name, axes):
        return file_channels(tmp_path / name, 5, axes=axes.split(), conjugate=True)

    assert np.array_equal(read("sionna.npy", "draw user receive_antenna antenna subband"), gains)
    assert np.array_equal(read("deepmimo.h5", "user receive_antenna antenna subband"), gains[:1])
    assert np.array_equal(read("quadriga.mat", "receive_antenna antenna subband draw user"), gains)
    with pytest.raises(InputError, match="subband"):
        file_channels(tmp_path / "sionna.npy", 5)


@pytest.mark.parametrize(
    ("profile", "k_factor_db"), [("A", 0), ("B", 0), ("C", 0), ("D", 13.3), ("E", 22)]
)
def test_a_profile_has_the_standards_spread_k_factor_and_correlation(profile, k_factor_db):
    delays, powers, is_direct = tdl_profile(profile)
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == approx(1, abs=0.01)
    if k_factor_db:
        assert is_direct[0] and 10 * np.log10(powers[0] / powers[1]) == approx(
            k_factor_db, abs=0.01
        )

    gains = tdl_channels(
        1, 1, 20_000, profile=profile, subbands=6, subcarriers_per_subband=20
    ).gains
    found = (gains * gains[:, :1].conj()).mean(axis=0).ravel()
    apart = np.arange(6) * 20 * 30e3 * 300e-9
    assert found == approx(np.exp(2j * np.pi * np.outer(apart, delays)) @ powers, abs=0.025)
    direct = powers[is_direct].sum()
    assert (np.abs(gains) ** 4).mean() == approx(2 - direct**2, rel=0.04)


def test_antennas_are_correlated_as_asked_and_more_draws_keep_the_first():
    keys = {"subbands": 1, "receive_antennas": 2, "correlation": 0.8, "receive_correlation": 0.3}
    gains = tdl_channels(1, 3, 20_000, **keys).gains
    flat, sending = gains.reshape(-1, 6), 0.8 ** np.abs(np.arange(3)[:, None] - np.arange(3))

    assert flat.T @ flat.conj() / len(flat) == approx(
        np.kron(sending, [[1, 0.3], [0.3, 1]]), abs=0.03
    )
    assert tdl_channels(2, 3, 5, **keys).gains[:, :, :, :1] == approx(gains[:5])


@pytest.mark.parametrize("modulation", [-1, 0, 2, 4, 6, 8])
def test_equal_subbands_give_their_own_sinr_and_others_less_than_their_mean(modulation):
    sinrs = np.logspace(-7, 9, 40)
    uneven = np.abs(gaussian(50, 8)) ** 2 * 10

    assert effective_sinr(np.outer(sinrs, [1, 1, 1]), modulation) == approx(sinrs, rel=1e-6)
    assert (effective_sinr(uneven, modulation) < uneven.mean(axis=1)).all()
    assert (effective_sinr(uneven, modulation) > uneven.min(axis=1)).all()
    assert effective_sinr([5, 0], modulation, [True, False]) == approx(5)
    assert effective_sinr([0, 0], modulation) == 0


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_the_effective_sinr_gives_the_demapper_as_much_information(bits):
    qam, sent = Qam(bits), np.random.default_rng(0).integers(0, 2, (1, 60_000 * bits))

    def information(sinr):
        llrs = qam.demap(qam.modulate(sent) + gaussian(1, 60_000) / np.sqrt(sinr), 1 / sinr)
        return 1 - np.logaddexp(0, -llrs * (1 - 2 * sent)).mean() / np.log(2)

    sinrs = 2.0 ** (bits - 2) * np.array([0.2, 1, 8])
    mean = np.mean([information(sinr) for sinr in sinrs])
    assert information(effective_sinr(sinrs, bits)) == approx(mean, abs=0.003)


def test_no_combiner_beats_the_mmse_one():
    gains, precoder = gaussian(3, 2, 4), 2 * gaussian(3, 2, seed=1)
    sinrs, combiners = own_streams(gains, precoder)

    tried = np.vstack([combiners[0], combiners[0] + 0.2 * gaussian(500, 4, seed=2)])
    heard = np.abs(tried.conj() @ gains[:, 0].conj().T @ precoder) ** 2
    found = heard[:, 0] / (heard[:, 1] + np.linalg.norm(tried, axis=1) ** 2)
    assert found.argmax() == 0 and found[0] == approx(sinrs[0])
