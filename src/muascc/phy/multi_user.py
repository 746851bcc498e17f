"""The channels between a base station's antennas and several users, who have one antenna each."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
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
)
from muascc.phy.channels import AWGN, TDL, Channel, Rayleigh, Rician
from muascc.phy.output import ChannelOutput
from muascc.validation import OneOf, Whole

_FADINGS: dict[str, type[Channel]] = {"rayleigh": Rayleigh, "rician": Rician, "tdl": TDL}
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

    Args:
        antennas: of the base station.
        snr_db: of a user with no path loss, at a transmit power of 1. It may be a range, as for
            one user.
        path_loss_db: one number, or one for each user.
        fading: None for constant gains; "rayleigh", "rician" or "tdl"; or a channel of one user,
            such as `Rayleigh(0, coherence=64, estimation_error=0.01)`, whose own SNR is not used.
    """

    def __init__(
        self,
        users: int = 2,
        antennas: int = 1,
        snr_db: SnrDb = 15.0,
        path_loss_db: float | Sequence[float] = 0.0,
        fading: str | Channel | None = None,
    ) -> None:
        super().__init__(snr_db)
        self.users = Whole(1, _MOST_USERS).check("users", users)
        self.antennas = Whole(1, _MOST_ANTENNAS).check("antennas", antennas)
        self.path_loss_db = _path_losses_db(path_loss_db, self.users)
        self.fading = _fading_channel(fading)

    @property
    def has_one_gain(self) -> bool:
        return self.fading.has_one_gain

    def draw_state(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> ChannelState:
        snr_db = self._draw_snr_db(images, device, generator)
        links = images * self.users * self.antennas
        faded = self.fading.at(0.0).draw_state(links, symbols, device, generator)
        amplitudes = 10 ** (-torch.tensor(self.path_loss_db, device=device)[:, None, None] / 20)
        shape = (images, self.users, self.antennas, -1)
        gains = amplitudes * faded.gains.reshape(shape)
        estimates = amplitudes * faded.estimates.reshape(shape)
        return ChannelState(gains, estimates, snr_db)

    def _with_noise(
        self, noiseless: Tensor, state: ChannelState, generator: Generator | None
    ) -> MultiUserOutput:
        noise = complex_normal(noiseless.shape, noiseless.device, generator)
        noise_amplitudes = 10 ** (-state.snr_db[:, None, None] / 20)
        return MultiUserOutput(noiseless + noise_amplitudes * noise, state.estimates, state.snr_db)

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
        if state is None:
            state = self.draw_state(len(symbols), symbols.shape[2], symbols.device, generator)
        return self._with_noise((state.gains * symbols[:, None]).sum(dim=2), state, generator)

    def heard_by(self, output: MultiUserOutput, user: int) -> ChannelOutput:
        """One user's symbols, (batch, symbols), amplified to make up for its path loss.

        Its gains then have unit mean power, and its SNR is its own. With several antennas, the
        gains are (batch, antennas, symbols or 1).
        """
        loss_db = self.path_loss_db[user]
        amplification = 10 ** (loss_db / 20)
        return ChannelOutput(
            amplification * output.symbols[:, user],
            amplification * output.gains[:, user].squeeze(1),
            output.snr_db - loss_db,
            self.fading.estimation_error,
        )


class Uplink(MultiUserChannel):
    """Antenna a receives y_a = Σ_k g_ka x_k + n_a, where each user has a power of 1."""

    def forward(
        self, symbols: Tensor, generator: Generator | None = None, state: ChannelState | None = None
    ) -> MultiUserOutput:
        """Send complex `symbols`, (batch, users, symbols)."""
        self._check_shape(symbols, "users", self.users)
        if state is None:
            state = self.draw_state(len(symbols), symbols.shape[2], symbols.device, generator)
        return self._with_noise((state.gains * symbols[:, :, None]).sum(dim=1), state, generator)


def _path_losses_db(given: float | Sequence[float], users: int) -> tuple[float, ...]:
    if isinstance(given, str) or not isinstance(given, Sequence):
        given = [given] * users
    if len(given) != users:
        raise InputError(
            f"path_loss_db has {len(given)} entries but there are {users} users; "
            "give one number, or one for each user"
        )
    return tuple(float(DECIBELS.check("path_loss_db", loss_db)) for loss_db in given)


def _fading_channel(fading: str | Channel | None) -> Channel:
    if fading is None:
        return AWGN(0.0)
    if isinstance(fading, Channel):
        return fading
    return _FADINGS[OneOf(tuple(_FADINGS)).check("fading", fading)](0.0)
