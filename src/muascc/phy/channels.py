"""The channels of one user, y = h x + n, for complex symbols x of unit mean power.

Every channel has a mean power gain of 1, so `snr_db` is the mean Es/N0 at the receiver.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import torch
from torch import Generator, Tensor, nn

from muascc.errors import InputError
from muascc.phy.output import ChannelOutput
from muascc.radio.channels import check_delay_spread, tap_responses, tdl_profile
from muascc.radio.limits import MAX_SUBBANDS
from muascc.validation import Number, Whole

SnrDb: TypeAlias = float | Sequence[float] | Tensor
Device: TypeAlias = torch.device | str

_DECIBELS = Number(-300, 300)


class Channel(nn.Module, ABC):
    """A channel that is differentiable, takes a batch, and runs on the device of its input.

    Args:
        snr_db: a number; a range (lowest, highest), from which each image draws uniformly; or a
            tensor with one SNR for each image.
        coherence: how many consecutive symbols share one draw of the fading. None is all of an
            image's symbols.
        estimation_error: the variance σ² of the error in the gains that the receiver is told. They
            are the linear MMSE estimate from a noisy pilot, and so have the mean power 1 − σ². The
            true gains, and what is received, do not depend on it.
    """

    def __init__(
        self, snr_db: SnrDb, *, coherence: int | None = None, estimation_error: float = 0.0
    ) -> None:
        super().__init__()
        self.snr_db = _checked_snr(snr_db)
        self.coherence = None if coherence is None else Whole(1).check("coherence", coherence)
        self.estimation_error = Number(0, 0.999).check("estimation_error", estimation_error)

    def forward(self, symbols: Tensor, generator: Generator | None = None) -> ChannelOutput:
        """Send complex `symbols`, (batch, ...). An image's symbols go in row-major order.

        Args:
            generator: the source of all randomness, by default PyTorch's own. One on the CPU gives
                the same draws whatever the device of the symbols.
        """
        if not (isinstance(symbols, Tensor) and symbols.is_complex() and symbols.ndim):
            raise InputError(
                "a channel takes a complex tensor of shape (batch, ...); "
                "pair real values with torch.view_as_complex"
            )
        images = len(symbols)
        device = symbols.device
        per_image = (images,) + (1,) * (symbols.ndim - 1)

        snr_db = self._draw_snr_db(images, device, generator)
        gains = self.draw_gains(images, math.prod(symbols.shape[1:]), device, generator)
        gains = gains.reshape(per_image if gains.shape[1] == 1 else symbols.shape)
        noise = complex_normal(symbols.shape, device, generator)
        received = gains * symbols + 10 ** (-snr_db.reshape(per_image) / 20) * noise
        estimates = self._estimate(gains, generator)
        return ChannelOutput(received, estimates, snr_db, self.estimation_error)

    @abstractmethod
    def draw_gains(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> Tensor:
        """The true gains h: (images, symbols), or (images, 1) where an image has one gain."""

    def _draw_snr_db(self, images: int, device: Device, generator: Generator | None) -> Tensor:
        if isinstance(self.snr_db, float):
            return torch.full((images,), self.snr_db, device=device)
        if isinstance(self.snr_db, tuple):
            lowest, highest = self.snr_db
            return lowest + (highest - lowest) * _uniform((images,), device, generator)
        if self.snr_db.numel() not in (1, images):
            raise InputError(
                f"snr_db is a tensor of {self.snr_db.numel()} values, but the batch has {images} "
                "images; give one for each image, or a range as a tuple"
            )
        return self.snr_db.to(device).flatten().expand(images)

    def _estimate(self, gains: Tensor, generator: Generator | None) -> Tensor:
        error = self.estimation_error
        if not error:
            return gains
        # Symbols that share a gain also share the pilot from which it is estimated.
        symbols = math.prod(gains.shape[1:])
        pilots = self._gain_numbers(symbols).to(gains.device)
        pilot_noise = complex_normal((len(gains), symbols), gains.device, generator)[:, pilots]
        pilot_noise = pilot_noise.reshape(gains.shape)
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

    def draw_gains(
        self, images: int, symbols: int, device: Device = "cpu", generator: Generator | None = None
    ) -> Tensor:
        return torch.ones(images, 1, dtype=torch.complex64, device=device)


class Rayleigh(Channel):
    """Block fading with h ~ CN(0, 1). `coherence=1` is fast fading."""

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
        self.k_factor_db = _DECIBELS.check("k_factor_db", k_factor_db)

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
        spacing_hz = 1e3 * Number(1, 1e5).check("subcarrier_spacing_khz", subcarrier_spacing_khz)
        self.subcarriers = Whole(1, MAX_SUBBANDS).check("subcarriers", subcarriers)

        delays, powers, is_direct = tdl_profile(profile)
        check_delay_spread("delay_spread_ns", delay_spread_ns)
        delays_s = delays * delay_spread_ns * 1e-9
        responses = np.sqrt(powers) * tap_responses(delays_s, self.subcarriers, spacing_hz)
        # These are not buffers, so that the module holds no state and never has to be moved.
        self._tap_responses = torch.from_numpy(responses.astype(np.complex64))
        self._is_direct = torch.from_numpy(is_direct)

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


def complex_normal(shape: Sequence[int], device: Device, generator: Generator | None) -> Tensor:
    """CN(0, 1) values. They are drawn where the generator is, and then moved to `device`."""
    source = device if generator is None else generator.device
    return torch.randn(shape, dtype=torch.complex64, device=source, generator=generator).to(device)


def _uniform(shape: Sequence[int], device: Device, generator: Generator | None) -> Tensor:
    source = device if generator is None else generator.device
    return torch.rand(shape, device=source, generator=generator).to(device)


def _checked_snr(snr_db: SnrDb) -> float | tuple[float, float] | Tensor:
    if isinstance(snr_db, Tensor):
        return snr_db
    if isinstance(snr_db, str) or not isinstance(snr_db, Sequence):
        return float(_DECIBELS.check("snr_db", snr_db))
    ends = [_DECIBELS.check("snr_db", end) for end in snr_db]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"snr_db is {ends}; give one number, or a range such as [0,20]")
    return ends[0], ends[1]
