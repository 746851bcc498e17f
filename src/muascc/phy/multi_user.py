"""The channels between a base station's antennas and several users, who have one antenna each."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TypeAlias

import torch
from numpy.typing import ArrayLike
from torch import Generator, Tensor

from muascc.errors import InputError
from muascc.phy.base import (
    DECIBELS,
    BaseChannel,
    ChannelState,
    Device,
    SnrDb,
    check_complex,
    complex_normal,
    uniform,
)
from muascc.phy.channels import AWGN, COHERENCE, ESTIMATION_ERROR, TDL, Channel, Rayleigh, Rician
from muascc.phy.output import ChannelOutput
from muascc.validation import OneOf, Whole

Fading: TypeAlias = str | type[Channel] | Channel | None

_FADINGS: dict[str, type[Channel]] = {
    "awgn": AWGN,
    "rayleigh": Rayleigh,
    "rician": Rician,
    "tdl": TDL,
}
_MOST_USERS = 256
_MOST_ANTENNAS = 1024


@dataclass(frozen=True, eq=False)
class MultiUserOutput:
    """The received symbols, with what the receivers know of the channel.

    Attributes:
        symbols: (batch, users, symbols) on a downlink, and (batch, antennas, symbols) on an uplink.
        gains: their estimates with the path losses, (batch, users, antennas, symbols or 1).
        snr_db: of a user with no path loss, (batch,). The noise has the variance 10^(−snr_db/10).
    """

    symbols: Tensor
    gains: Tensor
    snr_db: Tensor


class MultiUserChannel(BaseChannel):
    """Each pair of a user and an antenna fades independently.

    The line of sight of `Rician` fading meets a linear array at half-wavelength spacing, at an
    angle that each user draws uniformly for each image, as in `muascc.radio.rician_channels`.

    Args:
        antennas: of the base station.
        snr_db: of a user with no path loss, at a transmit power of 1. It may be a range, as for
            one user.
        path_loss_db: one number, or one for each user.
        fading: None for constant gains; a channel of one user, such as `Rician(0, k_factor_db=3)`,
            whose own SNR is not used; its class; or "rayleigh", "rician" or "tdl".
        coherence, estimation_error: as for one user. By default they are those of `fading`.
    """

    def __init__(
        self,
        users: int = 2,
        antennas: int = 1,
        snr_db: SnrDb = 15.0,
        path_loss_db: ArrayLike = 0.0,
        fading: Fading = None,
        *,
        coherence: int | None = None,
        estimation_error: float | None = None,
    ) -> None:
        super().__init__(snr_db)
        self.users = Whole(1, _MOST_USERS).check("users", users)
        self.antennas = Whole(1, _MOST_ANTENNAS).check("antennas", antennas)
        losses_db = DECIBELS.check_per_user("path_loss_db", path_loss_db, self.users)
        self.path_loss_db: tuple[float, ...] = tuple(losses_db.tolist())
        self.fading = _fading_channel(fading)
        if coherence is not None:
            self.fading.coherence = COHERENCE.check("coherence", coherence)
        if estimation_error is not None:
            self.fading.estimation_error = ESTIMATION_ERROR.check(
                "estimation_error", estimation_error
            )

    @property
    def has_one_gain(self) -> bool:
        return self.fading.has_one_gain

    def draw_state(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> ChannelState:
        snr_db = self.draw_snr_db(images, device, generator)
        scales = 10 ** (-torch.tensor(self.path_loss_db, device=device)[:, None, None] / 20)
        if isinstance(self.fading, Rician):
            # Turning the scattered paths as well leaves their distribution as it is.
            scales = scales * self._draw_array_responses(images, device, generator)
        links = images * self.users * self.antennas
        faded = self.fading.draw_state(links, symbols, device, generator)
        shape = (images, self.users, self.antennas, -1)
        gains = scales * faded.gains.reshape(shape)
        estimates = scales * faded.estimates.reshape(shape)
        return ChannelState(gains, estimates, snr_db)

    def _draw_array_responses(
        self, images: int, device: Device, generator: Generator | None
    ) -> Tensor:
        """exp(−jπ n sin θ) at antenna n, (images, users, antennas, 1)."""
        angles = math.pi * (uniform((images, self.users, 1, 1), device, generator) - 0.5)
        antennas = torch.arange(self.antennas, device=device)[:, None]
        phases = -math.pi * antennas * angles.sin()
        return torch.complex(phases.cos(), phases.sin())

    def _receive(
        self,
        symbols: Tensor,
        receivers: int,
        generator: Generator | None,
        state: ChannelState | None,
    ) -> MultiUserOutput:
        images, _, count = symbols.shape
        noise = complex_normal((images, receivers, count), symbols.device, generator)
        state = self._state_for(symbols, count, generator, state)
        noise_amplitudes = 10 ** (-state.snr_db[:, None, None] / 20)
        received = self._superposed(state.gains, symbols) + noise_amplitudes * noise
        return MultiUserOutput(received, state.estimates, state.snr_db)

    @abstractmethod
    def _superposed(self, gains: Tensor, symbols: Tensor) -> Tensor:
        """What each receiver gets, before the noise."""

    def _check_shape(self, symbols: Tensor, axis: str, length: int) -> None:
        check_complex(symbols)
        if symbols.ndim != 3 or symbols.shape[1] != length:
            raise InputError(
                f"{type(self).__name__} takes symbols of shape (batch, {axis}, symbols) with "
                f"{axis} = {length}, but got {tuple(symbols.shape)}"
            )


class Downlink(MultiUserChannel):
    """User k receives y_k = Σ_a g_ka x_a + n_k, where the antennas' powers sum to 1.

    >>> downlink = Downlink(users=2, antennas=4, snr_db=15, path_loss_db=[0, 10], fading="rayleigh")
    >>> heard = downlink(torch.ones(8, 4, 100, dtype=torch.complex64) / 2)
    >>> heard.symbols.shape, heard.gains.shape
    (torch.Size([8, 2, 100]), torch.Size([8, 2, 4, 1]))
    """

    def forward(
        self, symbols: Tensor, generator: Generator | None = None, state: ChannelState | None = None
    ) -> MultiUserOutput:
        """Send complex `symbols`, (batch, antennas, symbols)."""
        self._check_shape(symbols, "antennas", self.antennas)
        return self._receive(symbols, self.users, generator, state)

    def heard_by(self, output: MultiUserOutput, user: int) -> ChannelOutput:
        """One user's symbols, (batch, symbols), amplified to make up for its path loss.

        Its gains then have unit mean power, and its SNR is its own. With several antennas, the
        gains are (batch, antennas, symbols or 1).
        """
        loss_db = self.path_loss_db[Whole(0, self.users - 1).check("user", user)]
        amplification = 10 ** (loss_db / 20)
        return ChannelOutput(
            amplification * output.symbols[:, user],
            amplification * output.gains[:, user].squeeze(1),
            output.snr_db - loss_db,
            self.fading.estimation_error,
        )

    def _superposed(self, gains: Tensor, symbols: Tensor) -> Tensor:
        return (gains * symbols[:, None]).sum(dim=2)


class Uplink(MultiUserChannel):
    """Antenna a receives y_a = Σ_k g_ka x_k + n_a, where each user has a power of 1."""

    def forward(
        self, symbols: Tensor, generator: Generator | None = None, state: ChannelState | None = None
    ) -> MultiUserOutput:
        """Send complex `symbols`, (batch, users, symbols)."""
        self._check_shape(symbols, "users", self.users)
        return self._receive(symbols, self.antennas, generator, state)

    def _superposed(self, gains: Tensor, symbols: Tensor) -> Tensor:
        return (gains * symbols[:, :, None]).sum(dim=1)


def _fading_channel(fading: Fading) -> Channel:
    """A channel that nothing else holds. Its SNR is not used."""
    if fading is None:
        return AWGN(0.0)
    if isinstance(fading, Channel):
        return fading.at(0.0)
    if isinstance(fading, type) and issubclass(fading, Channel):
        return fading(0.0)
    return _FADINGS[OneOf(tuple(_FADINGS)).check("fading", fading)](0.0)
