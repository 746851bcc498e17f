"""One numeric array from a NumPy, MATLAB or HDF5 file. No pickles, and sizes come first."""

import logging
import math
import zipfile
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import IO, Any

import numpy as np

from muascc.errors import InputError
from muascc.radio.limits import MAX_ENTRIES

Shapes = Mapping[str, tuple[int, ...]]

_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_SAVE_AGAIN = {
    ".npy": "numpy.save",
    ".npz": "numpy.savez",
    ".mat": "save('channels.mat', 'H')",
    ".h5": "h5py",
    ".hdf5": "h5py",
}
ARRAY_ENDINGS = tuple(_SAVE_AGAIN)
# Hr and Hi are no such pair, since they may be a reflected and an incident channel.
_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"))
# The fields of a complex number in HDF5. h5py calls them r and i.
_FIELDS = (*_PARTS, ("r", "i"))

log = logging.getLogger(__name__)


def read_array(path: Path, variable: str | None) -> np.ndarray:
    """The array in a .npy file, or the one named `variable` in a file that holds several."""
    ending = path.suffix.lower()
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check channel.path") from error
    with file:
        try:
            if ending == ".npy":
                return _read_npy(file)
            return {".npz": _read_npz, ".mat": _read_mat}.get(ending, _read_hdf5)(file, variable)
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
        others = []
        for member in archive.namelist():
            with archive.open(member) as stream:
                shape, dtype = _npy_header(stream)
            if dtype.kind in "iufc":
                shapes[member.removesuffix(".npy")] = shape
            elif dtype.kind in "OV":
                others.append(member.removesuffix(".npy"))

        def load(name: str) -> np.ndarray:
            with archive.open(f"{name}.npy") as stream:
                return _read_npy(stream)

        return _take(shapes, others, variable, load)


def _read_mat(file: IO[bytes], variable: str | None) -> np.ndarray:
    # Slow to import, and only MATLAB files need it.
    from scipy.io import matlab

    if file.read(4) == b"\x89HDF" or matlab.matfile_version(file)[0] == 2:
        return _read_hdf5(file, variable, from_matlab=True)
    listed = matlab.whosmat(file)
    shapes = {name: shape for name, shape, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
    others = [name for name, _, kind in listed if kind in ("cell", "struct", "sparse")]
    return _take(
        shapes, others, variable, lambda name: matlab.loadmat(file, variable_names=[name])[name]
    )


def _read_hdf5(file: IO[bytes], variable: str | None, from_matlab: bool = False) -> np.ndarray:
    import h5py

    with h5py.File(file, "r") as opened:
        shapes = {}
        others = []

        def note(name: str, item: Any) -> None:
            if name.startswith("#") or not isinstance(item, h5py.Dataset):
                return
            if item.attrs.get("MATLAB_class") == b"char" or h5py.check_string_dtype(item.dtype):
                return
            # One that points into other files is not followed.
            is_inside = not item.external and not item.is_virtual
            if is_inside and (item.dtype.kind in "iufc" or _part_fields(item.dtype)):
                shapes[name] = item.shape
            else:
                others.append(name)

        def load(name: str) -> np.ndarray:
            array = np.asarray(opened[name])
            fields = _part_fields(array.dtype)
            if fields:
                array = array[fields[0]] + 1j * array[fields[1]]
            # MATLAB writes its axes in reverse.
            return array.T if from_matlab or "MATLAB_class" in opened[name].attrs else array

        opened.visititems(note)
        return _take(shapes, others, variable and variable.strip("/"), load)


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields of the real and the imaginary part, if a compound type has just those."""
    fields = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in _FIELDS:
        if set(fields) == {real, imaginary}:
            return fields[real], fields[imaginary]
    return None


def _take(
    shapes: Shapes, others: Sequence[str], variable: str | None, load: Callable[[str], np.ndarray]
) -> np.ndarray:
    """The named array; else H; else the only one, not counting scalars saved beside it.

    Args:
        others: what may hold the channel but is no numeric array, such as a cell.
    """
    pairs = _pairs(shapes)
    paired = {name for pair in pairs.values() for name in pair}
    arrays: dict[str, tuple[str, ...]] = {
        name: (name,) for name in shapes if name not in paired or name == variable
    }
    arrays.update(pairs)
    all_names = [*arrays, *others]
    if not all_names:
        raise InputError("it holds no numeric array; save one, antennas × users")
    if variable is not None:
        candidates = [name for name in all_names if name == variable]
    elif "H" in all_names:
        candidates = ["H"]
    else:
        scalars = [name for name, parts in arrays.items() if math.prod(shapes[parts[0]]) <= 1]
        candidates = [name for name in all_names if name not in scalars] or scalars
    if len(candidates) != 1:
        raise InputError(
            f"it holds {', '.join(all_names)}; set channel.variable to one of them, "
            "or name the two parts of one H_real and H_imag"
        )
    if candidates[0] in others:
        raise InputError(
            f"{candidates[0]} is a cell, a struct or an object; save it as one numeric array, "
            f"antennas × users, as MATLAB's cell2mat({candidates[0]}) does for columns"
        )
    names = arrays[candidates[0]]
    _check_size(shapes[names[0]])
    log.info("channel: read %s", " + i ".join(names))
    ignored = [name for name in (*shapes, *others) if name not in names]
    if ignored:
        log.info("channel: ignored %s", ", ".join(ignored))
    if len(names) == 2:
        return load(names[0]) + 1j * load(names[1])
    return load(names[0])


def _pairs(shapes: Shapes) -> dict[str, tuple[str, str]]:
    """Arrays named as the parts of one, such as H_real and H_imag, by that one's name."""
    by_lower_case = {name.lower(): name for name in shapes}
    pairs = {}
    for name, (real, imaginary) in product(shapes, _PARTS):
        if name.lower().endswith(real):
            stem = name[: -len(real)]
            twin = by_lower_case.get(stem.lower() + imaginary)
        elif name.lower().startswith(real):
            stem = name[len(real) :]
            twin = by_lower_case.get(imaginary + stem.lower())
        else:
            continue
        joined_name = stem.strip("_./") or "H"
        if twin is not None and shapes[twin] == shapes[name] and joined_name not in shapes:
            pairs[joined_name] = (name, twin)
    return pairs


def _check_size(shape: Sequence[int]) -> None:
    if not 0 < math.prod(shape) <= MAX_ENTRIES:
        raise InputError(f"its shape is {tuple(shape)}; give from 1 to {MAX_ENTRIES:,} entries")
