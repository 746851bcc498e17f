"""An array whose axes the user has named."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from muascc.errors import InputError
from muascc.radio.axes import AnyChannels, Channels, simplest


def by_axes(array: np.ndarray, names: Sequence[str], users: int | None) -> AnyChannels:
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
