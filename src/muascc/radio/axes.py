"""Channels whose axes have names, which alone can have subbands or receive antennas."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from muascc.arrays import ComplexArray
from muascc.errors import InputError

AXES = ("draw", "subband", "antenna", "user", "receive_antenna")
_BARE = (("antenna", "user"), ("draw", "antenna", "user"))


@dataclass(frozen=True, eq=False, init=False)
class Channels:
    """The h of y = hᴴx, at unit noise, with a name for each axis.

    >>> Channels(np.ones((2, 8, 4)), axes=["user", "subband", "antenna"]).shape
    (8, 4, 2)

    It acts as its `gains` in NumPy's functions, and an index picks along its first axis. A product
    with a number keeps the names.

    Attributes:
        gains: with the axes put in the order of `axes`. That takes no conjugate.
        axes: of "draw", "subband", "antenna", "user" and "receive_antenna", in that order.
            Several of one name are joined.
    """

    gains: ComplexArray
    axes: tuple[str, ...]

    def __init__(self, gains: ArrayLike, axes: Sequence[str]) -> None:
        names = axis_names(axes, "axes")
        try:
            array = np.asarray(_without_gradient(gains), dtype=complex)
        except (TypeError, ValueError) as error:
            raise InputError("gains is not an array of numbers") from error
        if array.ndim != len(names) or not array.size:
            raise InputError(
                f"gains has shape {array.shape}, but axes names {len(names)}: {', '.join(names)}; "
                "name each axis in its order"
            )
        order = sorted(range(len(names)), key=lambda axis: AXES.index(names[axis]))
        kept = tuple(name for name in AXES if name in names)
        sizes = [np.prod(array.shape, where=np.array(names) == name) for name in kept]
        array = np.array(array.transpose(order), order="C").reshape(sizes)
        array.flags.writeable = False
        object.__setattr__(self, "gains", array)
        object.__setattr__(self, "axes", kept)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.gains.shape

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.gains, dtype) if copy else np.asarray(self.gains, dtype)

    # NumPy's numbers leave a product to the methods below, which keep the names.
    __array_priority__ = 100

    def __mul__(self, factor: ArrayLike) -> "Channels":
        return Channels(self.gains * np.asarray(factor), self.axes)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Channels":
        return Channels(self.gains / np.asarray(divisor), self.axes)

    def __len__(self) -> int:
        return len(self.gains)

    def __iter__(self) -> Iterator["AnyChannels"]:
        return (self[number] for number in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        """None adds an axis of draws. What needs no names comes back as a bare array."""
        if index is None and "draw" not in self.axes:
            return Channels(self.gains[None], ("draw", *self.axes))
        if isinstance(index, slice):
            return Channels(self.gains[index], self.axes)
        if isinstance(index, int | np.integer) and self.axes[0] != "antenna":
            return simplest(Channels(self.gains[index], self.axes[1:]))
        return self.gains[index]


# A bare array is antennas × users, or a stack of draws of those.
AnyChannels: TypeAlias = ComplexArray | Channels


def axis_names(axes: object, key: str, more: Sequence[str] = ()) -> list[str]:
    """The setting `key` as a list of `AXES`, or of `more`. Plurals and capitals are taken too."""
    listed = axes.split(",") if isinstance(axes, str) else axes
    words = listed if isinstance(listed, Sequence) else []
    names = [str(word).strip().lower().removesuffix("s") for word in words]
    is_once = names.count("user") == 1 and all(names.count(name) < 2 for name in more)
    if not (is_once and "antenna" in names and set(names) <= {*AXES, *more}):
        raise InputError(
            f"{key} is {axes!r}; give a list such as [draw,antenna,user], from "
            f"{', '.join((*AXES, *more))}. It needs antenna, and one user axis"
        )
    return names


def simplest(channels: AnyChannels) -> AnyChannels:
    """As a bare array, if that means the same."""
    return channels.gains if isinstance(channels, Channels) and channels.axes in _BARE else channels


def axes_of(channels: AnyChannels) -> tuple[str, ...]:
    """Their names, which a bare array has by its number of axes."""
    return channels.axes if isinstance(channels, Channels) else _BARE[channels.ndim - 2]


def full_gains(channels: AnyChannels) -> ComplexArray:
    """(subbands, antennas, users, receive antennas), after the draws if there are any."""
    axes = axes_of(channels)
    gains = np.asarray(channels) if "receive_antenna" in axes else np.asarray(channels)[..., None]
    return gains if "subband" in axes else gains[..., None, :, :, :]


def with_gains(channels: AnyChannels, gains: ComplexArray) -> Any:
    """Channels with the same axes, from an array as `full_gains` gives."""
    axes = axes_of(channels)
    gains = gains if "subband" in axes else gains[..., 0, :, :, :]
    return simplest(Channels(gains if "receive_antenna" in axes else gains[..., 0], axes))


def _without_gradient(gains: Any) -> Any:
    return gains.detach().cpu().resolve_conj().numpy() if hasattr(gains, "detach") else gains
