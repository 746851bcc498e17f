"""One numeric array from a NumPy or MATLAB file. Nothing is unpickled, and sizes come first."""

import math
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from muascc.errors import InputError
from muascc.radio.limits import MAX_ENTRIES

_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_SAVE_AGAIN = {
    ".npy": "numpy.save",
    ".npz": "numpy.savez",
    ".mat": "save('channels.mat', 'H', '-v7')",
}


def read_array(path: Path, variable: str | None) -> np.ndarray:
    """The array in a .npy file, or the one named `variable` in a .npz or .mat file."""
    ending = path.suffix.lower()
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check channel.path") from error
    with file:
        try:
            if ending == ".mat":
                return _read_mat(file, variable)
            return _read_npz(file, variable) if ending == ".npz" else _read_npy(file)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        # The parsers raise a dozen kinds of error on damaged bytes.
        except Exception as error:
            raise InputError(
                f"{path} is damaged, or is not a {ending} file; "
                f"save it again with {_SAVE_AGAIN[ending]}"
            ) from error


def _read_npy(file: IO[bytes]) -> np.ndarray:
    shape, dtype = _npy_header(file)
    if dtype.kind not in "iufc":
        raise InputError(f"it holds {dtype}, not numbers; save a plain complex array")
    _check_size(shape)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    read = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    return shape, dtype


def _read_npz(file: IO[bytes], variable: str | None) -> np.ndarray:
    with zipfile.ZipFile(file) as archive:
        shapes = {}
        for member in archive.namelist():
            with archive.open(member) as stream:
                shape, dtype = _npy_header(stream)
            if dtype.kind in "iufc":
                shapes[member.removesuffix(".npy")] = shape
        with archive.open(f"{_choose(shapes, variable)}.npy") as stream:
            return _read_npy(stream)


def _read_mat(file: IO[bytes], variable: str | None) -> np.ndarray:
    # Slow to import, and only MATLAB files need it.
    from scipy.io import matlab

    if matlab.matfile_version(file)[0] == 2:
        raise InputError(
            f"MATLAB's v7.3 format is not supported; save it with {_SAVE_AGAIN['.mat']}"
        )
    listed = matlab.whosmat(file)
    shapes = {name: shape for name, shape, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
    name = _choose(shapes, variable)
    _check_size(shapes[name])
    return matlab.loadmat(file, variable_names=[name])[name]


def _choose(shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    """The named array; else H; else the only array, not counting scalars saved beside it."""
    if not shapes:
        raise InputError("it holds no numeric array; save one, not a cell, struct or object")
    if variable is not None:
        candidates = [name for name in shapes if name == variable]
    elif "H" in shapes:
        candidates = ["H"]
    else:
        candidates = [name for name in shapes if math.prod(shapes[name]) > 1] or list(shapes)
    if len(candidates) != 1:
        raise InputError(
            f"its numeric arrays are {', '.join(shapes)}; set channel.variable to one of them"
        )
    return candidates[0]


def _check_size(shape: Sequence[int]) -> None:
    if not 0 < math.prod(shape) <= MAX_ENTRIES:
        raise InputError(f"its shape is {tuple(shape)}; give from 1 to {MAX_ENTRIES:,} entries")
