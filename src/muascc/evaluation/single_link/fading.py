"""The channels of `muascc-send`: a picture's gains, and the SINRs that a sender must expect."""

from functools import lru_cache

import numpy as np

from muascc.arrays import ComplexArray, FloatArray
from muascc.evaluation.simulation.radio_channel import interleaved
from muascc.evaluation.single_link.settings import LinkSettings
from muascc.radio.channels import tdl_channels
from muascc.radio.effective import effective_sinr

_DRAWS = 2000
# Gains |h|² of a Rayleigh channel, each standing for the same share of the pictures.
_RAYLEIGH = -np.log1p(-(np.arange(_DRAWS) + 0.5) / _DRAWS)


def draw_gains(settings: LinkSettings, symbols: int, rng: np.random.Generator) -> ComplexArray:
    """Of one picture, with unit mean power, in the order in which its symbols take them."""
    if settings.channel == "awgn":
        return np.ones(1, complex)
    if settings.channel in ("rayleigh", "fast-rayleigh"):
        count = 1 if settings.channel == "rayleigh" else max(symbols, 2)
        return rng.standard_normal(2 * count).view(complex) / np.sqrt(2)
    (gains,) = _tdl(settings, 1, int(rng.integers(2**62)))
    return gains[interleaved(np.ones(len(gains), bool))]


@lru_cache(maxsize=256)
def expected_sinrs(settings: LinkSettings, snr_db: float, modulation: int) -> FloatArray:
    """Equally likely effective SINRs of a picture."""
    snr = 10 ** (snr_db / 10)
    if settings.channel in ("awgn", "rayleigh"):
        return snr * (_RAYLEIGH if settings.channel == "rayleigh" else np.ones(1))
    powers = _RAYLEIGH[None] if settings.channel == "fast-rayleigh" else _tdl_powers(settings)
    return effective_sinr(snr * powers, modulation)


@lru_cache(maxsize=1)
def _tdl_powers(settings: LinkSettings) -> FloatArray:
    return np.abs(_tdl(settings, _DRAWS, 0)) ** 2


def _tdl(settings: LinkSettings, draws: int, seed: int) -> ComplexArray:
    channels = tdl_channels(
        users=1,
        antennas=1,
        draws=draws,
        seed=seed,
        profile=settings.channel,
        delay_spread_ns=settings.delay_spread_ns,
        subcarrier_spacing_khz=settings.subcarrier_spacing_khz,
        subbands=settings.subcarriers,
        subcarriers_per_subband=1,
    )
    return channels.gains[..., 0, 0]
