"""What the channels of one user and of several share: their SNR, their state and their noise."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import torch
from torch import Generator, Tensor, nn

from muascc.errors import InputError
from muascc.validation import Number

SnrDb: TypeAlias = float | Sequence[float] | Tensor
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

    def _draw_snr_db(self, images: int, device: Device, generator: Generator | None) -> Tensor:
        if isinstance(self.snr_db, float):
            return torch.full((images,), self.snr_db, device=device)
        if isinstance(self.snr_db, tuple):
            lowest, highest = self.snr_db
            source = device if generator is None else generator.device
            shares = torch.rand(images, device=source, generator=generator).to(device)
            return lowest + (highest - lowest) * shares
        if self.snr_db.numel() not in (1, images):
            raise InputError(
                f"snr_db is a tensor of {self.snr_db.numel()} values, but the batch has {images} "
                "images; give one for each image, or a range as a tuple"
            )
        return self.snr_db.to(device).flatten().expand(images)


def complex_normal(shape: Sequence[int], device: Device, generator: Generator | None) -> Tensor:
    """CN(0, 1) values. They are drawn where the generator is, and then moved to `device`."""
    source = device if generator is None else generator.device
    return torch.randn(shape, dtype=torch.complex64, device=source, generator=generator).to(device)


def check_complex(symbols: object) -> None:
    """Refuse anything but a batch of complex symbols."""
    if not (isinstance(symbols, Tensor) and symbols.is_complex() and symbols.ndim):
        raise InputError(
            "a channel takes a complex tensor of shape (batch, ...); "
            "pair real values with torch.view_as_complex"
        )


def _checked_snr(snr_db: SnrDb) -> float | tuple[float, float] | Tensor:
    if isinstance(snr_db, Tensor):
        return snr_db
    if isinstance(snr_db, str) or not isinstance(snr_db, Sequence):
        return float(DECIBELS.check("snr_db", snr_db))
    ends = [DECIBELS.check("snr_db", end) for end in snr_db]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"snr_db is {ends}; give one number, or a range such as [0,20]")
    return ends[0], ends[1]
