"""The channels of `muascc-send`: an image's gains, and the SINRs that a sender must expect."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch

from muascc.arrays import FloatArray
from muascc.phy import AWGN, TDL, Channel, Rayleigh
from muascc.radio.effective import effective_sinr
from muascc.simulation.radio_channel import RadioChannel, interleaved, torch_generator
from muascc.simulation.seeds import Seeds
from muascc.simulation.send.settings import LinkSettings

_DRAWS = 2000
# Gains |h|² of a Rayleigh channel, each standing for the same share of the images.
_RAYLEIGH = -np.log1p(-(np.arange(_DRAWS) + 0.5) / _DRAWS)


def draw_channel(
    settings: LinkSettings,
    snr_db: float,
    symbols: int,
    modulation: int,
    seeds: Seeds,
    repeats: Sequence[int],
    interleave: bool = True,
) -> RadioChannel:
    """What an image of so many symbols meets, with a realisation for each of these repeats.

    Args:
        interleave: whether its symbols take a TDL's subcarriers in a mixed order.
    """
    draws = [draw_gains(settings, symbols, seeds, repeat) for repeat in repeats]
    gains = 10 ** (snr_db / 20) * torch.stack(draws).numpy().astype(complex)
    if interleave and isinstance(_fading(settings), TDL):
        gains = gains[:, interleaved(np.arange(gains.shape[1]))]
    noise = seeds.noise(repeats[0])
    mean_snr = 10 ** (snr_db / 10)
    return RadioChannel(
        0, gains[..., None, None], noise, modulations=[modulation], mean_snr=mean_snr
    )


def draw_gains(settings: LinkSettings, symbols: int, seeds: Seeds, repeat: int) -> torch.Tensor:
    """The gains of one repeat: a single one, or one for each symbol or subcarrier."""
    fading = _fading(settings)
    count = fading.subcarriers if isinstance(fading, TDL) else symbols
    return fading.draw_gains(1, count, generator=torch_generator(seeds.fading(repeat)))[0]


def has_one_gain(settings: LinkSettings) -> bool:
    """Whether all of an image's symbols meet the same gain."""
    return _fading(settings).has_one_gain


@lru_cache(maxsize=256)
def expected_sinrs(settings: LinkSettings, snr_db: float, modulation: int) -> FloatArray:
    """Equally likely effective SINRs of an image."""
    snr = 10 ** (snr_db / 10)
    if settings.channel == "awgn":
        return np.array([snr])
    if settings.channel == "rayleigh":
        return snr * _RAYLEIGH
    if settings.channel == "fast-rayleigh":
        return effective_sinr(snr * _RAYLEIGH[None], modulation)
    return effective_sinr(snr * _tdl_powers(settings), modulation)


@lru_cache(maxsize=1)
def _tdl_powers(settings: LinkSettings) -> FloatArray:
    generator = torch.Generator().manual_seed(0)
    gains = _fading(settings).draw_gains(_DRAWS, settings.subcarriers, generator=generator)
    return gains.abs().square().double().numpy()


@lru_cache(maxsize=1)
def _fading(settings: LinkSettings) -> Channel:
    """The module that `--channel` names. Only its gains are used, so its SNR does not matter."""
    if settings.channel == "awgn":
        return AWGN(0)
    if settings.channel == "rayleigh":
        return Rayleigh(0)
    if settings.channel == "fast-rayleigh":
        return Rayleigh(0, coherence=1)
    return TDL(
        0,
        profile=settings.channel,
        delay_spread_ns=settings.delay_spread_ns,
        subcarriers=settings.subcarriers,
        subcarrier_spacing_khz=settings.subcarrier_spacing_khz,
    )
