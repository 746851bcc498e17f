import io
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from muascc.errors import InputError
from muascc.radio.channels import rayleigh_channels
from muascc.radio.files.layout import read_channels

STACK = rayleigh_channels(users=2, antennas=3, draws=5)
PAGES = STACK.transpose(1, 2, 0)


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, **arrays):
    if name.endswith(".mat"):
        savemat(name, arrays, do_compression=True)
    elif name.endswith(".npz"):
        np.savez_compressed(name, **arrays)
    else:
        np.save(name, *arrays.values())
    return name


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.mat"])
@pytest.mark.parametrize("array", [STACK, STACK[0], STACK.real.astype("f4"), np.eye(3, 2, 0, int)])
def test_a_matrix_or_a_stack_reads_back(name, array):
    channels = read_channels(save(name, gains=array), users=2)

    assert channels.dtype == complex
    assert np.array_equal(channels, array.reshape(-1, *array.shape[-2:]))


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.mat"])
@pytest.mark.parametrize("shape", [(2, 2), (3, 2, 2), (2, 3, 2), (2, 2, 3)])
def test_a_real_array_that_could_hold_two_parts_needs_its_axes(name, shape):
    with pytest.raises(InputError, match=r"real and imaginary parts.*channel\.axes"):
        read_channels(save(name, H=np.ones(shape)), users=2)


def test_a_real_array_is_read_as_its_axes_say():
    save("h.npy", H=np.arange(8).reshape(2, 2, 2))

    as_parts = read_channels("h.npy", 2, axes=["antenna", "user", "part"])
    as_draws = read_channels("h.npy", 2, axes=["draw", "antenna", "user"])

    assert np.array_equal(as_parts, [[[1j, 2 + 3j], [4 + 5j, 6 + 7j]]])
    assert np.array_equal(as_draws, np.arange(8).reshape(2, 2, 2))


@pytest.mark.parametrize("name", ["h.npy", "h.mat"])
def test_more_names_than_axes_are_refused(name):
    save(name, H=np.ones((2, 2, 1, 4, 1, 12), complex))
    axes = ["draw", "user", "receive_antenna", "antenna", "antenna", "draw", "subband"]

    with pytest.raises(InputError, match=r"has 6 axes, but channel\.axes.* names 7"):
        read_channels(name, 2, axes=axes)
    assert read_channels(name, 2, axes=axes[1:]).shape == (1, 12, 4, 2, 2)


def test_a_lone_user_needs_no_last_axis_in_matlab():
    channels = read_channels(save("h.mat", H=PAGES[:, 0]), 1, axes=["antenna", "draw", "user"])

    assert np.array_equal(channels, STACK[..., :1])


def test_matlabs_pages_are_draws():
    assert np.array_equal(read_channels(save("h.mat", H=PAGES), users=2), STACK)
    assert np.array_equal(read_channels(save("h.npy", H=PAGES), draw_axis="last"), STACK)
    with pytest.raises(InputError, match=r"3 × 2 × 5, but there are 2 users.*channel.axes"):
        read_channels("h.npy", users=2)


def test_a_matlab_stack_that_fits_both_orders_needs_the_axis():
    save("h.mat", H=STACK[:, :2])

    with pytest.raises(InputError, match=r"two ways.*draw_axis"):
        read_channels("h.mat", users=2)
    with pytest.raises(InputError, match=r"two ways.*draw_axis"):
        read_channels("h.mat")
    assert read_channels("h.mat", users=2, draw_axis="first").shape == (5, 2, 2)
    assert read_channels("h.mat", users=2, draw_axis="last").shape == (2, 5, 2)


@pytest.mark.parametrize("name", ["h.npz", "h.mat"])
def test_the_array_is_the_named_one_or_h_or_the_only_one(name):
    assert np.array_equal(read_channels(save(name, G=STACK, snr=3.0, note="text"), 2), STACK)
    assert np.array_equal(read_channels(save(name, G=-STACK, H=STACK), 2), STACK)
    assert np.array_equal(read_channels(name, 2, variable="G"), -STACK)
    for variable in (None, "C"):
        with pytest.raises(InputError, match=r"A, B; set channel\.variable"):
            read_channels(save(name, A=STACK, B=STACK), 2, variable)


def test_a_vector_is_one_user_or_one_antenna():
    save("h.npy", H=np.ones(3))

    assert read_channels("h.npy", users=1).shape == (1, 3, 1)
    assert read_channels("h.npy", users=3).shape == (1, 1, 3)
    with pytest.raises(InputError, match="antennas × users"):
        read_channels("h.npy", users=2)


@pytest.mark.parametrize("name", ["h.npy", "h.npz"])
def test_a_pickle_is_never_run(name, tmp_path):
    class MakesAFile:
        def __reduce__(self):
            return open, ("ran", "w")

    with pytest.raises(InputError, match=r"not numbers|one numeric array"):
        read_channels(save(name, H=np.array([MakesAFile()])))
    assert not (tmp_path / "ran").exists()


def test_a_huge_array_is_refused_from_its_header(tmp_path):
    header = io.BytesIO()
    description = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**3, 10**3)}
    np.lib.format.write_array_header_1_0(header, description)
    (tmp_path / "h.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile("h.npz", "w") as archive:
        archive.writestr("H.npy", header.getvalue())

    for name in ("h.npy", "h.npz"):
        with pytest.raises(InputError, match="50,000,000 entries"):
            read_channels(name)


@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.mat"])
@pytest.mark.parametrize("length", [0, 20, 300])
def test_a_cut_file_is_named(name, length, tmp_path):
    path = tmp_path / save(name, H=STACK)
    path.write_bytes(path.read_bytes()[:length])

    with pytest.raises(InputError, match=f"{name} is damaged"):
        read_channels(name, users=2)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([[1, 1j], [np.nan, 1]]), "draw 1, antenna 2, user 1"),
        (np.ones((2, 2, 2, 2), complex), "antennas × users"),
        (np.ones((0, 2)), "from 1 to"),
        (np.ones((1025, 2)), "antennas is 1025"),
        (np.ones((2, 3)), "there are 2 users"),
    ],
)
def test_an_impossible_array_is_refused(array, message):
    with pytest.raises(InputError, match=rf"h\.npy.*{message}"):
        read_channels(save("h.npy", H=array), users=2)


@pytest.mark.parametrize("path", ["absent.npy", "absent.csv", "h.pkl", None])
def test_a_wrong_path_is_refused(path):
    with pytest.raises(InputError, match="path"):
        read_channels(path)
