"""The gains that the images of a send meet, which are the same for every codec and SNR."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from muascc.phy import AWGN, TDL, Channel, Rayleigh
from muascc.simulation.radio_channel import RadioChannel, interleaved, torch_generator
from muascc.simulation.seeds import Seeds, stratification_rng
from muascc.simulation.send.settings import LinkSettings
from muascc.simulation.send.stratified import StratifiedGains, stratified_gains


class Gains(NamedTuple):
    """The gains of one transmission, and the receiver's estimates of them.

    There is a single one, or one for each symbol or subcarrier. Their mean power is 1.
    """

    true: Tensor
    estimated: Tensor


class ImageFading(NamedTuple):
    """The channels of one image's repeats.

    Attributes:
        place, images: it has this place among so many images whose scores are averaged.
    """

    settings: LinkSettings
    seeds: Seeds
    place: int = 0
    images: int = 1

    def stratum(self, repeat: int) -> int | None:
        """The rank of its channel among all transmissions', from 0 for the weakest."""
        if not self.settings.fades_slowly:
            return None
        return int(_stratified(self.settings, self.images).strata[self.place, repeat])

    def gains(self, symbols: int, repeat: int) -> Gains:
        """What one repeat of so many symbols meets."""
        model = channel_model(self.settings)
        generator = torch_generator(self.seeds.fading(repeat))
        stratum = self.stratum(repeat)
        if stratum is None:
            gains = model.draw_gains(1, symbols, generator=generator)
        else:
            gains = _stratified(self.settings, self.images).gains[stratum][None]
        return Gains(gains[0], model.estimate(gains, generator)[0])

    def channel(
        self,
        snr_db: float,
        symbols: int,
        modulation: int,
        repeats: Sequence[int],
        interleave: bool = True,
    ) -> RadioChannel:
        """With a realisation for each of these repeats.

        Args:
            interleave: whether the symbols take a TDL's subcarriers in a mixed order.
        """
        mean_snr = 10 ** (snr_db / 10)
        draws = [torch.stack(self.gains(symbols, repeat)) for repeat in repeats]
        gains = np.sqrt(mean_snr) * torch.stack(draws, dim=1).numpy().astype(complex)
        if interleave and isinstance(channel_model(self.settings), TDL):
            gains = gains[..., interleaved(np.arange(gains.shape[-1]))]
        true_gains, estimates = gains[..., None, None]
        noise = self.seeds.noise(repeats[0])
        channel = RadioChannel(0, true_gains, noise, modulations=[modulation], mean_snr=mean_snr)
        if self.settings.channel_error:
            return channel.as_estimated(estimates, self.settings.channel_error * mean_snr)
        return channel


@lru_cache(maxsize=2)
def channel_model(settings: LinkSettings) -> Channel:
    """The module that `--channel` names. Only its gains are used, so its SNR does not matter."""
    error = settings.channel_error
    if settings.channel == "awgn":
        return AWGN(0, estimation_error=error)
    if settings.channel == "rayleigh":
        return Rayleigh(0, estimation_error=error)
    if settings.channel == "fast-rayleigh":
        return Rayleigh(0, coherence=1, estimation_error=error)
    return TDL(
        0,
        profile=settings.channel,
        delay_spread_ns=settings.delay_spread_ns,
        subcarriers=settings.subcarriers,
        subcarrier_spacing_khz=settings.subcarrier_spacing_khz,
        estimation_error=error,
    )


@lru_cache(maxsize=4)
def _stratified(settings: LinkSettings, images: int) -> StratifiedGains:
    rng = stratification_rng(settings.seed, images * settings.repeats)
    model = channel_model(settings)
    return stratified_gains(model, settings.subcarriers, images, settings.repeats, rng)
