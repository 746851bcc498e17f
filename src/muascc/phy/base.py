"""What the channels of one user and of several share: their SNR, their state and their noise."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import torch
from torch import Generator, Tensor, nn

from muascc.errors import InputError
from muascc.validation import Number

SnrDb: TypeAlias = float | Sequence[float] | np.ndarray | Tensor
Device: TypeAlias = torch.device | str

DECIBELS = Number(-300, 300)


class ChannelState(NamedTuple):
    """One draw of a channel for each image of a batch.

    Attributes:
        gains: the true ones. They are (batch, symbols) for one user, and (batch, users, antennas,
            symbols) for several. The last axis has length 1 where the gains hold for a whole image.
        estimates: the gains as a model is told them.
        snr_db: (batch,).
    """

    gains: Tensor
    estimates: Tensor
    snr_db: Tensor


class BaseChannel(nn.Module, ABC):
    """A channel of any number of `users`."""

    users = 1

    def __init__(self, snr_db: SnrDb) -> None:
        super().__init__()
        self.snr_db = _checked_snr(snr_db)

    @property
    @abstractmethod
    def has_one_gain(self) -> bool:
        """Whether the gains hold for all of an image's symbols, however many those are."""

    @abstractmethod
    def draw_state(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> ChannelState:
        """The gains and the SNRs that so many images of so many symbols meet."""

    def at(self, snr_db: SnrDb) -> Self:
        """The same channel at another SNR."""
        channel = copy.copy(self)
        channel.snr_db = _checked_snr(snr_db)
        return channel

    def draw_snr_db(
        self, images: int, device: Device = "cpu", generator: Generator | None = None
    ) -> Tensor:
        """The SNR of each of so many images."""
        if isinstance(self.snr_db, float):
            return torch.full((images,), self.snr_db, device=device)
        if isinstance(self.snr_db, tuple):
            lowest, highest = self.snr_db
            return lowest + (highest - lowest) * uniform((images,), device, generator)
        if self.snr_db.numel() not in (1, images):
            raise InputError(
                f"snr_db is a tensor of {self.snr_db.numel()} values, but the batch has {images} "
                "images; give one for each image, or a range as a tuple"
            )
        return self.snr_db.to(device).flatten().expand(images)

    def extra_repr(self) -> str:
        return arguments_text(self)

    def _state_for(
        self, symbols: Tensor, count: int, generator: Generator | None, state: ChannelState | None
    ) -> ChannelState:
        """The given state or a new one, in the precision and on the device of the `symbols`."""
        if state is None:
            state = self.draw_state(len(symbols), count, symbols.device, generator)
        if len(state.gains) not in (1, len(symbols)) or state.gains.shape[-1] not in (1, count):
            raise InputError(
                f"the state has gains of shape {tuple(state.gains.shape)}, which do not fit these "
                f"symbols; draw it with draw_state({len(symbols)}, {count})"
            )
        return ChannelState(
            state.gains.to(symbols), state.estimates.to(symbols), state.snr_db.to(symbols.real)
        )


def arguments_of(part: nn.Module) -> dict[str, Any]:
    """Those arguments of its constructor that a channel or a constraint keeps as attributes."""
    names = inspect.signature(type(part)).parameters
    return {name: getattr(part, name) for name in names if hasattr(part, name)}


def arguments_text(part: nn.Module) -> str:
    """Its arguments for its `repr`, except for modules, which PyTorch lists by itself."""
    return ", ".join(
        f"{name}={value!r}"
        for name, value in arguments_of(part).items()
        if not isinstance(value, nn.Module)
    )


def uniform(shape: Sequence[int], device: Device, generator: Generator | None) -> Tensor:
    """Values from 0 to 1. They are drawn where the generator is, and then moved to `device`."""
    source = device if generator is None else generator.device
    return torch.rand(shape, device=source, generator=generator).to(device)


def complex_normal(shape: Sequence[int], device: Device, generator: Generator | None) -> Tensor:
    """CN(0, 1) values. They are drawn where the generator is, and then moved to `device`."""
    source = device if generator is None else generator.device
    return torch.randn(shape, dtype=torch.complex64, device=source, generator=generator).to(device)


def check_complex(symbols: object) -> None:
    """Refuse anything but a batch of complex symbols."""
    if not (isinstance(symbols, Tensor) and symbols.is_complex() and symbols.ndim):
        raise InputError(
            "channels and constraints take a complex tensor of shape (batch, ...); "
            "pair real values with torch.view_as_complex"
        )


def _checked_snr(snr_db: SnrDb) -> float | tuple[float, float] | Tensor:
    if isinstance(snr_db, Tensor):
        return snr_db
    if isinstance(snr_db, np.ndarray):
        snr_db = snr_db.tolist()
    if isinstance(snr_db, str) or not isinstance(snr_db, Sequence):
        return float(DECIBELS.check("snr_db", snr_db))
    ends = [DECIBELS.check("snr_db", end) for end in snr_db]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(
            f"snr_db is {ends!r:.80}; give one number, or a range such as [0,20]. "
            "In Python, a tensor gives each image its own SNR"
        )
    return ends[0], ends[1]
