"""A user's own channels: which way a file's array is laid out."""

import logging
import os
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from muascc.errors import InputError
from muascc.radio.axes import AnyChannels, Channels, axes_of, axis_names, full_gains, simplest
from muascc.radio.files.arrays import ARRAY_ENDINGS, read_array
from muascc.radio.files.text import read_channel_csv
from muascc.radio.limits import MAX_ANTENNAS, stack_shape
from muascc.storage.paths import user_path
from muascc.storage.spreadsheet import TEXT_ENDINGS
from muascc.validation import OneOf, Whole

log = logging.getLogger(__name__)


def read_channels(
    path: str | Path,
    users: int | None = None,
    variable: str | None = None,
    draw_axis: str | None = None,
    antennas: int | None = None,
    axes: Sequence[str] | None = None,
) -> AnyChannels:
    """The matrix or stack in a .npy, .npz, .mat, .h5 or .csv file, as (draws, antennas, users).

    With an axis of subbands or of receive antennas, it is `Channels`.

    Args:
        users: how many users the file must hold, if known.
        variable: the array to take from a file of several. None takes H, or the only one.
        draw_axis: "first" for draws × antennas × users, "last" for antennas × users × draws.
            None means first for NumPy, and for MATLAB whichever the shape allows.
        antennas: how many antennas the file must hold. It cuts a CSV's rows into draws.
        axes: what each axis is, of `Channels.axes` or "part", in place of `draw_axis`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"channel.path is {path!r}; give a .npy, .npz, .mat, .h5 or .csv file")
    if draw_axis is not None:
        OneOf(("first", "last")).check("channel.draw_axis", draw_axis)
    names = None if axes is None else axis_names(axes, "channel.axes", ["part"])
    if names and draw_axis:
        raise InputError("both channel.axes and channel.draw_axis are set; give one")
    if antennas is not None:
        antennas = Whole(1, MAX_ANTENNAS).check("channel.antennas", antennas)
    path = user_path(path)
    ending = path.suffix.lower()
    if ending in TEXT_ENDINGS:
        array = read_channel_csv(path, antennas)
        draw_axis = "first"
    elif ending in ARRAY_ENDINGS:
        array = read_array(path, variable)
    else:
        raise InputError(f"channel.path is {path}; give a .npy, .npz, .mat, .h5 or .csv file")

    try:
        if names:
            # MATLAB drops a last axis of length 1, and the users' axis cannot go unnamed.
            if ending == ".mat" and users == 1 and names[array.ndim :] == ["user"]:
                array = array[..., None]
            stack = _by_axes(array, names, users)
        else:
            if draw_axis is None:
                _refuse_possible_parts(array, users)
            if draw_axis is None and ending == ".mat":
                draw_axis = _matlab_axis(array.shape, users, antennas)
            stack = _as_stack(array, draw_axis or "first", users)
        gains = full_gains(stack)
        _check_shape(gains.shape, users, antennas)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    is_finite = np.isfinite(gains)
    if not is_finite.all():
        draw, _, antenna, user, _ = np.add(np.unravel_index(is_finite.argmin(), gains.shape), 1)
        raise InputError(
            f"{path} has NaN or infinity in draw {draw}, antenna {antenna}, user {user} "
            "(counting from 1); give finite entries"
        )
    sizes = " × ".join(map(str, stack.shape))
    layout = " × ".join(axes_of(stack))
    log.info("channel: %s has the shape %s, read as %s = %s", path, array.shape, layout, sizes)
    if not np.iscomplex(gains).any():
        log.warning(
            "the channel in %s is real. If its real and imaginary parts lie apart, name the axes, "
            "as in channel.axes=[antenna,user,part]",
            path,
        )
    return stack if isinstance(stack, Channels) else np.array(stack, dtype=complex, order="C")


def _by_axes(array: np.ndarray, names: Sequence[str], users: int | None) -> AnyChannels:
    """A stack of draws. Axes of length 1 need no name, and those of one name are joined."""
    setting = f"channel.axes=[{','.join(names)}]"
    if len(names) > array.ndim:
        raise InputError(
            f"its shape {array.shape} has {array.ndim} axes, but {setting} names {len(names)}; "
            "name only the axes that it has, in their order"
        )
    shapes = _fitting_shapes(array.shape, names, users)
    if len(shapes) != 1:
        verdict = "can be read in several ways as" if shapes else "does not fit"
        for_users = "" if users is None else f" for {users} users"
        raise InputError(
            f"its shape {array.shape} {verdict} {setting}{for_users}; name each axis in its order"
        )
    gains = array.reshape(shapes.pop())
    if "part" in names:
        if np.iscomplexobj(gains):
            raise InputError("it is complex already; take part out of channel.axes")
        real, imaginary = np.moveaxis(gains, names.index("part"), 0)
        gains = real + 1j * imaginary
    return simplest(Channels(gains[None], ["draw", *(name for name in names if name != "part")]))


def _fitting_shapes(
    shape: tuple[int, ...], names: Sequence[str], users: int | None
) -> set[tuple[int, ...]]:
    """The shapes that have an axis for each name, once enough axes of length 1 are left out."""
    required = {"user": users, "part": 2}
    single_axes = [axis for axis, length in enumerate(shape) if length == 1]
    shapes = set()
    for unnamed in combinations(single_axes, len(shape) - len(names)):
        lengths = tuple(length for axis, length in enumerate(shape) if axis not in unnamed)
        pairs = zip(names, lengths, strict=True)
        if all(required.get(name) in (None, length) for name, length in pairs):
            shapes.add(lengths)
    return shapes


def _refuse_possible_parts(array: np.ndarray, users: int | None) -> None:
    """Refuse a real array that has room for an axis of two parts beside the axis of its users."""
    if np.iscomplexobj(array) or 2 not in array.shape:
        return
    other_lengths = list(array.shape)
    other_lengths.remove(2)
    if users is None or users in other_lengths:
        raise InputError(
            f"it is real and has the shape {array.shape}, so an axis of length 2 could hold real "
            "and imaginary parts; name its axes, as in channel.axes=[antenna,user,part], "
            "or without part if the channel is real"
        )


def _matlab_axis(shape: tuple[int, ...], users: int | None, antennas: int | None) -> str:
    """MATLAB's habit is H(:, :, draw), but SciPy's savemat keeps NumPy's draws-first order."""
    if len(shape) != 3:
        return "last"
    fits_first = antennas in (None, shape[1]) and users in (None, shape[2])
    fits_last = antennas in (None, shape[0]) and users in (None, shape[1])
    if fits_first and fits_last:
        raise InputError(
            f"its shape {shape} can be read in two ways; set channel.draw_axis=last for "
            "antennas × users × draws, or channel.draw_axis=first for draws × antennas × users"
        )
    return "first" if fits_first else "last"


def _as_stack(array: np.ndarray, draw_axis: str, users: int | None) -> np.ndarray:
    if array.ndim == 3:
        return array if draw_axis == "first" else np.moveaxis(array, -1, 0)
    if array.ndim == 2:
        return array[None]
    if array.ndim == 1 and users in (1, array.size):
        return array.reshape(1, -1, users)
    raise InputError(
        f"its shape is {array.shape}; give antennas × users, or name its axes, "
        "as in channel.axes=[draw,user,antenna] or [draw,user,receive_antenna,antenna,subband]"
    )


def _check_shape(shape: tuple[int, ...], users: int | None, antennas: int | None) -> None:
    draws, subbands, rows, columns, receive_antennas = shape
    if users in (None, columns) and antennas in (None, rows):
        stack_shape(draws, rows, columns, subbands, receive_antennas)
        return
    wanted = f"there are {users} users"
    if antennas not in (None, rows):
        wanted = f"channel.antennas is {antennas}"
    raise InputError(
        f"it reads as draws × antennas × users = {draws} × {rows} × {columns}, but "
        f"{wanted}; give one row per antenna and one complex column per user, or name its axes, "
        "as in channel.axes=[draw,user,antenna]"
    )
