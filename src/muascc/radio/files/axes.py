"""An array whose axes the user has named."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from muascc.errors import InputError

AXES = ("draw", "antenna", "user", "part")


def checked_axes(axes: object) -> list[str]:
    """`channel.axes` as a list of `AXES`. Plurals and capitals are taken too."""
    listed = axes.split(",") if isinstance(axes, str) else axes
    names = (
        [str(n).strip().lower().removesuffix("s") for n in listed]
        if isinstance(listed, Sequence)
        else []
    )
    if (
        set(names) - set(AXES)
        or "user" not in names
        or "antenna" not in names
        or any(names.count(name) > 1 for name in ("user", "part"))
    ):
        raise InputError(
            f"channel.axes is {axes!r}; give a list such as [draw,antenna,user]. It may have "
            "several draw axes, and one part axis for the real and imaginary parts"
        )
    return names


def by_axes(array: np.ndarray, names: Sequence[str], users: int | None) -> np.ndarray:
    """(draws, antennas, users). Axes of length 1 need no name, and those of one name are joined."""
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
    order = sorted(range(len(names)), key=lambda axis: AXES.index(names[axis]))
    named = named.transpose(order)
    if "part" in names:
        if np.iscomplexobj(named):
            raise InputError("it is complex already; take part out of channel.axes")
        named = named[..., 0] + 1j * named[..., 1]
    draws = int(np.prod(named.shape[: names.count("draw")]))
    return named.reshape(draws, -1, named.shape[-1])
