"""The radio channel that one user meets in one draw, and its receiver's antennas."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.phy import AWGN, ChannelOutput
from muascc.radio.combining import in_order
from muascc.radio.effective import effective_sinr

# An amplitude 120 dB under the noise.
_UNHEARD = 1e-6
_HALVINGS = 30


class CsiError(NamedTuple):
    """What a receiver does not know of its channel.

    Attributes:
        true_gains: in the shape and the scale of `RadioChannel.gains`.
        noise_power: the part of the receiver's unit noise that is thermal. It expects the rest
            from the error of its estimates.
    """

    true_gains: ComplexArray
    noise_power: float


@dataclass(frozen=True, eq=False)
class RadioChannel:
    """What one user receives, y = Σ_j g_j s_j + n, with noise of unit power at each antenna.

    Its symbols take its subbands in turn.

    Attributes:
        gains: g_j = √p_j hᴴ w_j, (realisations, subbands, receive antennas, users). There is one
            realisation for all images, or one for each. Users of other slots have no gain.
        cancels: the users whose streams it first decodes and removes by SIC, in that order.
        curves: if it cancels, the packet error curves of those streams and then of its own.
        modulations: of the same streams, if there are several subbands.
        mean_snr: the one about which the gains fade, on a single link with one antenna.
        csi_error: if there is one, the `gains` are the receiver's estimates.
    """

    user: int
    gains: ComplexArray
    rng: np.random.Generator
    cancels: Sequence[int] = ()
    curves: Sequence[Callable[[FloatArray], FloatArray]] = ()
    modulations: Sequence[int] = ()
    mean_snr: float | None = None
    csi_error: CsiError | None = None

    def as_estimated(self, estimates: ComplexArray, error_power: float) -> "RadioChannel":
        """The same channel, with a receiver that has only these `estimates` of its gains.

        The receiver adds the mean `error_power` of those to the noise, and scales the sum to 1.
        """
        noise_power = 1 / (1 + error_power)
        scale = np.sqrt(noise_power)
        error = CsiError(scale * self.gains, noise_power)
        return replace(self, gains=scale * estimates, csi_error=error)

    def as_white_noise(self) -> "RadioChannel":
        """The channel as a plan models it: flat, with only noise, and of the same `sinrs`."""
        gains = np.zeros((len(self.gains), 1, 1, self.user + 1), complex)
        gains[:, 0, 0, self.user] = np.sqrt(self.sinrs)
        return RadioChannel(self.user, gains, self.rng)

    def unequalised(self, heard: ChannelOutput, bursts: "Bursts") -> ChannelOutput:
        """Its own `Reception.stream` as a channel of `phy` gives it, with gains of unit mean power.

        With no `mean_snr`, the channel is the one behind the beams and the combiner. Its mean SNR
        is then the mean of the subbands' SINRs, and its gains are real.
        """
        sinrs = self.stages[0][-1]
        if self.mean_snr is None:
            mean_snrs = np.maximum(sinrs.mean(axis=1), _UNHEARD**2)
            phases = np.ones(sinrs.shape)
        else:
            mean_snrs = np.full(len(sinrs), self.mean_snr)
            phases = np.exp(1j * np.angle(self.gains[:, :, 0, self.user]))
        factors = (phases / np.sqrt(self.noise_power * mean_snrs)[:, None]).astype(np.complex64)
        by_symbol = factors[bursts.realisations[:, None], bursts.subbands(sinrs.shape[1])]
        scales = torch.from_numpy(by_symbol).to(heard.symbols.device)
        snr_db = torch.from_numpy(10 * np.log10(mean_snrs[bursts.realisations]))
        return ChannelOutput(scales * heard.symbols, scales * heard.gains, snr_db)

    def image_groups(self, images: int) -> list[range]:
        """For each realisation, the numbers of the images that meet it."""
        if len(self.gains) == 1:
            return [range(images)]
        return [range(image, image + 1) for image in range(images)]

    @property
    def true_gains(self) -> ComplexArray:
        return self.gains if self.csi_error is None else self.csi_error.true_gains

    @property
    def noise_power(self) -> float:
        return 1.0 if self.csi_error is None else self.csi_error.noise_power

    @cached_property
    def interferers(self) -> list[int]:
        """The other users that it hears or cancels."""
        heard = np.flatnonzero(np.abs(self.gains).max(axis=(0, 1, 2)) > _UNHEARD).tolist()
        return sorted({*heard, *self.cancels} - {self.user})

    @cached_property
    def generator(self) -> torch.Generator:
        return torch_generator(self.rng)

    @cached_property
    def stages(self) -> tuple[FloatArray, ComplexArray]:
        """The SINRs and the combiners of the streams that it decodes, its own last."""
        return in_order(self.gains, [*self.cancels, self.user])

    @cached_property
    def sinrs(self) -> FloatArray:
        """Its effective SINR in each realisation.

        With SIC, it is the one at which its code alone loses as many packets as all stages do.
        """
        by_subband, _ = self.stages
        if self.gains.shape[1] == 1:
            by_stage = list(by_subband[..., 0])
        else:
            by_stage = list(map(effective_sinr, by_subband, self.modulations))
        if not self.cancels:
            return by_stage[-1]

        stages = zip(self.curves, by_stage, strict=True)
        lost = 1 - np.prod([1 - curve(sinrs.copy()) for curve, sinrs in stages], axis=0)
        low = np.zeros(len(lost))
        high = by_stage[-1]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_too_low = self.curves[-1](middle.copy()) >= lost
            low = np.where(is_too_low, middle, low)
            high = np.where(is_too_low, high, middle)
        return np.where(lost > 0, low, by_stage[-1])


class Bursts(NamedTuple):
    """A batch of equally long runs of a user's symbols: packets, or the symbols of whole images.

    Attributes:
        starts: how many of the user's symbols come before each.
        realisations: of the channel, which each meets.
        images: their numbers, if each is one image's analog symbols.
    """

    starts: IntArray
    length: int
    realisations: IntArray
    images: Sequence[int] | None = None

    @property
    def positions(self) -> IntArray:
        """How many symbols come before each of theirs, (bursts, length)."""
        return self.starts[:, None] + np.arange(self.length)

    def subbands(self, count: int) -> IntArray:
        """Which of so many subbands each symbol takes, (bursts, length); (1, 1) if there is one."""
        return self.positions % count if count > 1 else np.zeros((1, 1), int)


class Reception:
    """Some bursts at a user's antennas, from which it takes one stream after another.

    Args:
        sent: by user, the symbols that are sent meanwhile, (bursts, length). The work is done on
            the device of the receiver's own.
    """

    def __init__(self, channel: RadioChannel, bursts: Bursts, sent: Mapping[int, Tensor]) -> None:
        self._channel = channel
        self._device = sent[channel.user].device
        self._realisations = bursts.realisations[:, None]
        self._subbands = bursts.subbands(channel.gains.shape[1])
        gains = channel.true_gains
        noiseless = sum(self._through(gains[..., user], symbols) for user, symbols in sent.items())
        noise = AWGN(snr_db=-10 * math.log10(channel.noise_power))
        self._received = noise(noiseless, channel.generator).symbols

    def stream(self, user: int) -> ChannelOutput:
        """A stream behind its MMSE combiner, scaled so that noise and interference have unit power.

        Its gains are then the roots of its SINRs.
        """
        channel = self._channel
        stage = [*channel.cancels, channel.user].index(user)
        sinrs, combiners = channel.stages
        amplitudes = np.maximum(np.sqrt(sinrs[stage]), _UNHEARD)
        weights = combiners[stage].conj()
        gains = (weights * channel.gains[..., user]).sum(axis=-1)
        gains = np.where(np.abs(gains) > _UNHEARD, gains, _UNHEARD)
        weights = (weights * (amplitudes / gains)[..., None]).astype(np.complex64)
        symbols = (self._by_symbol(weights) * self._received).sum(dim=-1)
        snr_db = torch.zeros(len(symbols), device=self._device)
        return ChannelOutput(symbols, self._by_symbol(amplitudes.astype(np.float32)), snr_db)

    def remove(self, user: int, symbols: Tensor) -> None:
        """Subtract what the receiver takes that user's symbols to be."""
        self._received = self._received - self._through(self._channel.gains[..., user], symbols)

    def _through(self, gains: ComplexArray, symbols: Tensor) -> Tensor:
        """One user's symbols at the antennas."""
        return self._by_symbol(gains.astype(np.complex64)) * symbols.to(self._device)[..., None]

    def _by_symbol(self, values: np.ndarray) -> Tensor:
        """From (realisations, subbands, ...) to (bursts, length or 1, ...)."""
        return torch.from_numpy(values[self._realisations, self._subbands]).to(self._device)


def interleaved(subbands: IntArray) -> IntArray:
    """The subbands in a mixed order, so that a short packet meets a fair lot."""
    return np.random.default_rng(0).permutation(subbands)


def torch_generator(rng: np.random.Generator) -> torch.Generator:
    """One that `rng` seeds. It is on the CPU, so that a seed gives the same noise on any device."""
    return torch.Generator().manual_seed(int(rng.integers(2**63)))
