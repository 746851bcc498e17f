"""An array whose axes the user has named."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from muascc.errors import InputError
from muascc.radio.axes import AnyChannels, Channels, simplest


def by_axes(array: np.ndarray, names: Sequence[str], users: int | None) -> AnyChannels:
    """A stack of draws. Axes of length 1 need no name, and those of one name are joined."""
    # MATLAB drops the last axes where their length is 1.
    array = array.reshape(*array.shape, *[1] * (len(names) - array.ndim))
    long = {axis for axis, length in enumerate(array.shape) if length > 1}
    shapes = {
        tuple(array.shape[axis] for axis in chosen)
        for chosen in combinations(range(array.ndim), len(names))
        if long <= set(chosen)
    }
    wanted = {"user": users, "part": 2}
    fitting = {
        s for s in shapes if all(wanted.get(n) in (None, k) for n, k in zip(names, s, strict=True))
    }
    if len(fitting) != 1:
        verdict = "can be read in several ways as" if fitting else "does not fit"
        about = f" for {users} users" * (users is not None)
        raise InputError(
            f"its shape {array.shape} {verdict} channel.axes=[{','.join(names)}]{about}; "
            "name each axis in its order"
        )
    named = array.reshape(*fitting)
    if "part" in names:
        if np.iscomplexobj(named):
            raise InputError("it is complex already; take part out of channel.axes")
        real, imaginary = np.moveaxis(named, names.index("part"), 0)
        named = real + 1j * imaginary
    return simplest(Channels(named[None], ["draw", *(name for name in names if name != "part")]))
