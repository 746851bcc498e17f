"""Channels as MATLAB, Sionna and DeepMIMO save them."""

import json

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from muascc import InputError
from muascc.radio.channels import file_channels, rayleigh_channels

STACK = rayleigh_channels(users=2, antennas=4, draws=20)
H = STACK[0]
PARTS = np.stack([H.real, H.imag], axis=-1)
BY_USER = STACK.transpose(0, 2, 1)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("array", "axes", "right"),
    [
        (PARTS, "antenna,user,part", H[None]),
        (PARTS.transpose(2, 1, 0), "Parts,Users,Antennas", H[None]),
        (BY_USER, "draw,user,antenna", STACK),
        (BY_USER.reshape(20, 2, 1, 1, 4, 1, 1), "draw,user,antenna", STACK),
        (BY_USER.reshape(4, 5, 2, 1, 4).transpose(0, 2, 3, 4, 1), "draw,user,antenna,draw", STACK),
    ],
)
def test_named_axes_give_the_channel(array, axes, right):
    np.save("h.npy", array)

    assert np.array_equal(file_channels("h.npy", 2, axes=axes.split(",")), right)


def test_users_before_antennas_are_refused_with_the_axes_that_read_them():
    np.save("h.npy", BY_USER)

    with pytest.raises(InputError, match=r"channel\.axes=\[draw,user,antenna\]"):
        file_channels("h.npy", 2)


@pytest.mark.parametrize("name", ["h.npy", "h.csv"])
def test_a_real_channel_gets_a_warning_that_names_the_axes(name, caplog):
    np.save("h.npy", np.vstack([H.real, H.imag]))
    np.savetxt("h.csv", np.vstack([H.real, H.imag]), delimiter=",")

    file_channels(name, 2)

    assert "is real" in caplog.text and "channel.axes" in caplog.text


@pytest.mark.parametrize("names", ["H_real H_imag", "Hre Him", "real_h imag_h", "re im"])
@pytest.mark.parametrize("ending", ["mat", "npz", "h5"])
def test_a_pair_of_parts_is_joined(names, ending):
    pair = dict(zip(names.split(), (H.real, H.imag), strict=True))
    savemat("h.mat", pair)
    np.savez("h.npz", **pair)
    with h5py.File("h.h5", "w") as file:
        file.update(pair)

    assert np.array_equal(file_channels(f"h.{ending}", 2)[0], H)


def test_other_names_are_not_taken_for_two_parts():
    np.savez("h.npz", Hr=H, Hi=2 * H)
    with h5py.File("h.h5", "w") as file:
        file["H"] = np.rec.fromarrays([np.abs(H), np.angle(H)], names="magnitude,phase")

    with pytest.raises(InputError, match=r"Hr, Hi; set channel\.variable"):
        file_channels("h.npz", 2)
    with pytest.raises(InputError, match="H is a cell, a struct"):
        file_channels("h.h5", 2)


def test_a_cell_is_named_and_its_neighbour_is_not_taken_for_the_channel():
    cell = np.empty((1, 2), object)
    cell[0, 0], cell[0, 1] = H[:, :1], H[:, 1:]
    savemat("h.mat", {"H": cell, "user_pos": np.ones((3, 2))})

    with pytest.raises(InputError, match="H is a cell"):
        file_channels("h.mat", 2)
    savemat("h.mat", {"data": cell, "user_pos": np.ones((3, 2))})
    with pytest.raises(InputError, match=r"user_pos, data; set channel\.variable"):
        file_channels("h.mat", 2)


@pytest.mark.parametrize(("in_matlab", "right"), [(H, H[None]), (STACK.transpose(1, 2, 0), STACK)])
def test_matlabs_hdf5_has_its_axes_reversed(in_matlab, right):
    stored = np.rec.fromarrays([in_matlab.real.T, in_matlab.imag.T], names="real,imag")
    with h5py.File("h.mat", "w", userblock_size=512) as file:
        file.create_dataset("H", data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with open("h.mat", "r+b") as file:  # noqa: PTH123
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    assert np.array_equal(file_channels("h.mat", 2), right)


def test_plain_hdf5_keeps_its_axes():
    with h5py.File("h.h5", "w") as file:
        file["site/channels"] = STACK
        file["site/name"] = "roof"

    assert np.array_equal(file_channels("h.h5", 2), STACK)


@pytest.mark.parametrize("header", ["1,2", "0,1"])
def test_numbered_columns_are_never_taken_for_an_antenna(header):
    np.savetxt("h.csv", H, delimiter=",", header=header, comments="")

    with pytest.raises(InputError, match="column numbers"):
        file_channels("h.csv", 2)


def test_fixed_rates_that_fail_are_not_blamed_on_the_channel(evaluate, capsys):
    assert evaluate("table=cub50", "scheme=hevc_fixed", "power_dbw=-2", "out_dir=.") is None

    printed = capsys.readouterr().out
    assert "its code rates are too high" in printed and "noise_dbw" not in printed


def test_raw_gains_get_a_warning_and_the_lowest_rung(evaluate, tmp_path, capsys):
    np.save("h.npy", 1e-6 * H)

    assert evaluate("solver=global", "channel=file", "channel.path=h.npy", "out_dir=.") is None

    printed = capsys.readouterr().out
    assert "1 draw(s), 4 antennas, 2 users" in printed
    assert "warning: no link works" in printed and "channel.noise_dbw" in printed
    assert json.loads((tmp_path / "result.json").read_text())["rungs"] == [0, 0]
