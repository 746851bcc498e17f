"""The channels of one user, y = h x + n, for complex symbols x of unit mean power.

Every channel has a mean power gain of 1, so `snr_db` is the mean Es/N0 at the receiver.
"""

import math
from abc import abstractmethod

import numpy as np
import torch
from torch import Generator, Tensor

from muascc.phy.base import (
    DECIBELS,
    BaseChannel,
    ChannelState,
    Device,
    SnrDb,
    check_complex,
    complex_normal,
)
from muascc.phy.output import ChannelOutput, shaped_like
from muascc.radio.channels import check_delay_spread, tap_responses, tdl_profile
from muascc.radio.limits import MAX_SUBBANDS
from muascc.validation import Number, Whole

COHERENCE = Whole(1)
ESTIMATION_ERROR = Number(0, 0.999)


class Channel(BaseChannel):
    """A channel that is differentiable, takes a batch, and runs on the device of its input.

    Args:
        snr_db: a number; a range (lowest, highest), from which each image draws uniformly; or a
            tensor with one SNR for each image. A list or a NumPy array is a range.
        coherence: how many consecutive symbols share one draw of the fading. None is all of an
            image's symbols.
        estimation_error: the variance σ² of the error in the gains that the receiver is told. They
            are the linear MMSE estimate from a noisy pilot, and so have the mean power 1 − σ². The
            true gains, and what is received, do not depend on it.
    """

    def __init__(
        self, snr_db: SnrDb, *, coherence: int | None = None, estimation_error: float = 0.0
    ) -> None:
        super().__init__(snr_db)
        self.coherence = None if coherence is None else COHERENCE.check("coherence", coherence)
        self.estimation_error = ESTIMATION_ERROR.check("estimation_error", estimation_error)

    @property
    def has_one_gain(self) -> bool:
        # A user-defined channel may vary within an image, whatever its coherence.
        return False

    def forward(
        self, symbols: Tensor, generator: Generator | None = None, state: ChannelState | None = None
    ) -> ChannelOutput:
        """Send complex `symbols`, (batch, ...). An image's symbols go in row-major order.

        Args:
            generator: the source of all randomness, by default PyTorch's own. One on the CPU gives
                the same draws whatever the device of the symbols.
            state: the one that they meet, if it was drawn beforehand.
        """
        check_complex(symbols)
        noise = complex_normal(symbols.shape, symbols.device, generator)
        state = self._state_for(symbols, math.prod(symbols.shape[1:]), generator, state)

        noise_amplitudes = 10 ** (-shaped_like(symbols, state.snr_db[:, None]) / 20)
        received = shaped_like(symbols, state.gains) * symbols + noise_amplitudes * noise
        estimates = shaped_like(symbols, state.estimates)
        return ChannelOutput(received, estimates, state.snr_db, self.estimation_error)

    def draw_state(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> ChannelState:
        snr_db = self.draw_snr_db(images, device, generator)
        gains = self.draw_gains(images, symbols, device, generator)
        return ChannelState(gains, self.estimate(gains, generator), snr_db)

    @abstractmethod
    def draw_gains(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> Tensor:
        """The true gains h: (images, symbols), or (images, 1) where an image has one gain."""

    def estimate(self, gains: Tensor, generator: Generator | None = None) -> Tensor:
        """The receiver's estimates of gains from `draw_gains`."""
        error = self.estimation_error
        if not error:
            return gains
        # Symbols that share a gain also share the pilot from which it is estimated.
        pilots = self._gain_numbers(gains.shape[1]).to(gains.device)
        pilot_noise = complex_normal(gains.shape, gains.device, generator)[:, pilots]
        return (1 - error) * gains + math.sqrt(error * (1 - error)) * pilot_noise

    def _gain_numbers(self, symbols: int) -> Tensor:
        """For each symbol, which of the distinct gains of its image it meets, counted from 0."""
        return torch.arange(symbols) // self._block_length(symbols)

    def _block_length(self, symbols: int) -> int:
        return max(1, min(self.coherence or symbols, symbols))


class AWGN(Channel):
    """White Gaussian noise, with h = 1.

    >>> heard = AWGN(snr_db=(0, 20))(torch.ones(8, 100, dtype=torch.complex64))
    >>> heard.symbols.shape, heard.gains.shape, heard.snr_db.shape
    (torch.Size([8, 100]), torch.Size([8, 1]), torch.Size([8]))
    """

    @property
    def has_one_gain(self) -> bool:
        return True

    def draw_gains(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> Tensor:
        return torch.ones(images, 1, dtype=torch.complex64, device=device)


class Rayleigh(Channel):
    """Block fading with h ~ CN(0, 1). `coherence=1` is fast fading."""

    @property
    def has_one_gain(self) -> bool:
        return self.coherence is None

    def draw_gains(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> Tensor:
        block_length = self._block_length(symbols)
        if block_length >= symbols:
            return complex_normal((images, 1), device, generator)
        gains = complex_normal((images, math.ceil(symbols / block_length)), device, generator)
        return gains.repeat_interleave(block_length, dim=1)[:, :symbols]


class Rician(Rayleigh):
    """Block fading with a line of sight, h = √(K/(K+1)) + √(1/(K+1)) CN(0, 1).

    Args:
        k_factor_db: K, the power of the line of sight over that of the scattered paths.
    """

    def __init__(
        self,
        snr_db: SnrDb,
        k_factor_db: float = 10.0,
        *,
        coherence: int | None = None,
        estimation_error: float = 0.0,
    ) -> None:
        super().__init__(snr_db, coherence=coherence, estimation_error=estimation_error)
        self.k_factor_db = DECIBELS.check("k_factor_db", k_factor_db)

    def draw_gains(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> Tensor:
        k_factor = 10 ** (self.k_factor_db / 10)
        scattered = super().draw_gains(images, symbols, device, generator)
        return (math.sqrt(k_factor) + scattered) / math.sqrt(k_factor + 1)


class TDL(Channel):
    """OFDM over a tapped delay line of TR 38.901 §7.7.2, h(f) = Σ_l a_l exp(−j2π f τ_l).

    Symbols take the subcarriers in turn, and the taps a_l are drawn anew every `coherence` symbols.
    The line of sight of profiles D and E has a uniform phase.

    Args:
        profile: "A" to "E".
    """

    def __init__(
        self,
        snr_db: SnrDb,
        profile: str = "C",
        *,
        delay_spread_ns: float = 300.0,
        subcarriers: int = 256,
        subcarrier_spacing_khz: float = 30.0,
        coherence: int | None = None,
        estimation_error: float = 0.0,
    ) -> None:
        super().__init__(snr_db, coherence=coherence, estimation_error=estimation_error)
        check_delay_spread("delay_spread_ns", delay_spread_ns)
        self.profile = profile
        self.delay_spread_ns = float(delay_spread_ns)
        self.subcarriers = Whole(1, MAX_SUBBANDS).check("subcarriers", subcarriers)
        self.subcarrier_spacing_khz = Number(1, 1e5).check(
            "subcarrier_spacing_khz", subcarrier_spacing_khz
        )

        delays, powers, is_direct = tdl_profile(profile)
        delays_s = delays * self.delay_spread_ns * 1e-9
        spacing_hz = 1e3 * self.subcarrier_spacing_khz
        responses = np.sqrt(powers) * tap_responses(delays_s, self.subcarriers, spacing_hz)
        # These are not buffers, so that the module holds no state and never has to be moved.
        self._tap_responses = torch.from_numpy(responses.astype(np.complex64))
        self._is_direct = torch.from_numpy(is_direct)

    @property
    def has_one_gain(self) -> bool:
        return self.coherence is None and self.subcarriers == 1

    def draw_gains(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> Tensor:
        block_length = self._block_length(symbols)
        blocks = math.ceil(symbols / block_length)
        taps = complex_normal((images, blocks, len(self._is_direct)), device, generator)
        taps = torch.where(self._is_direct.to(device), taps.sgn(), taps)

        period = min(block_length, self.subcarriers)
        positions = block_length * torch.arange(blocks)[:, None] + torch.arange(period)
        responses = self._tap_responses[positions % self.subcarriers].to(device)
        gains = torch.einsum("ibt,bst->ibs", taps, responses).flatten(1)
        return gains[:, self._gain_numbers(symbols).to(device)]

    def _gain_numbers(self, symbols: int) -> Tensor:
        block_length = self._block_length(symbols)
        period = min(block_length, self.subcarriers)
        positions = torch.arange(symbols)
        return positions // block_length * period + positions % block_length % period
