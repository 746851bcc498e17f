import numpy as np
import pytest
from hydra import compose, initialize_config_module
from hydra.utils import instantiate
from pytest import approx
from scipy import stats

from muascc.errors import InputError
from muascc.radio.channels import file_channels, paper_channel, rayleigh_channels, rician_channels


def test_rayleigh_entries_are_independent_circular_gaussians():
    entries = rayleigh_channels(users=2, antennas=3, draws=20_000).reshape(-1, 6)

    assert entries.conj().T @ entries / 20_000 == approx(np.eye(6), abs=0.03)
    assert entries.T @ entries / 20_000 == approx(0, abs=0.04)
    assert stats.kstest(np.abs(entries.ravel()) ** 2, "expon").pvalue > 0.01


def test_rician_magnitudes_follow_rices_law():
    k = 10**0.6
    magnitudes = np.abs(rician_channels(1, 2, draws=20_000, k_factor_db=6)[:, 1, 0])

    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(magnitudes, law.cdf).pvalue > 0.01


def test_a_pure_line_of_sight_is_the_arrays_response():
    (channel,) = rician_channels(2, 4, k_factor_db=200, angles_deg=[0, 30])

    assert approx(np.array([[1, 1, 1, 1], [1, 1j, -1, -1j]])) == channel.T


@pytest.mark.parametrize("fading", [rayleigh_channels, rician_channels])
def test_path_loss_and_noise_scale_each_users_amplitude(fading):
    scaled = fading(2, 3, draws=4, path_loss_db=[100, 120], noise_dbw=-120)

    assert scaled == approx(fading(2, 3, draws=4) * [10, 1])


@pytest.mark.parametrize("fading", [rayleigh_channels, rician_channels])
def test_a_seed_fixes_the_draws_however_many_draws_and_users_follow(fading):
    few = fading(2, 4, draws=3, seed=0)

    assert np.array_equal(fading(5, 4, draws=10, seed=0)[:3, :, :2], few)
    assert not np.isin(fading(2, 4, draws=3, seed=1), few).any()


def test_a_files_channel_is_divided_by_the_noises_standard_deviation(tmp_path):
    np.save(tmp_path / "h.npy", [[1e-5, 2e-5j]])

    assert file_channels(tmp_path / "h.npy", noise_dbw=-100) == approx(np.array([[[1, 2j]]]))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"users": 10**9}, "users"),
        ({"antennas": 1025}, "channel.antennas"),
        ({"antennas": 2.5}, "channel.antennas"),
        ({"draws": 0}, "channel.draws"),
        ({"draws": 10**6, "antennas": 1024}, "at most 50,000,000"),
        ({"seed": -1}, "channel.seed"),
        ({"seed": None}, "channel.seed"),
        ({"path_loss_db": [1, 2, 3]}, "channel.path_loss_db has 3 entries"),
        ({"noise_dbw": float("nan")}, "channel.noise_dbw"),
        ({"k_factor_db": "high"}, "channel.k_factor_db"),
        ({"angles_deg": [0]}, "channel.angles_deg"),
    ],
)
def test_an_impossible_setting_is_named(change, named):
    with pytest.raises(InputError, match=named):
        rician_channels(**{"users": 2, "antennas": 2} | change)


@pytest.mark.parametrize(
    ("name", "overrides", "expected"),
    [
        ("paper", [], paper_channel()),
        ("rayleigh", ["channel.noise_dbw=[0,3]"], rayleigh_channels(2, 2, 100, noise_dbw=[0, 3])),
        ("rician", ["channel.antennas=4"], rician_channels(2, 4, 100)),
        ("file", ["channel.path=h.npy"], paper_channel()),
    ],
)
def test_each_config_gives_its_channels(name, overrides, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", paper_channel())

    with initialize_config_module("muascc.conf", version_base="1.3"):
        config = compose(overrides=[f"+channel={name}", "+users=2", *overrides])

    assert np.array_equal(instantiate(config.channel), expected)
