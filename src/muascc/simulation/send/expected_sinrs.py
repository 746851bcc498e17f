"""The effective SINRs that the sender of an image must expect, each of them equally likely.

With a CSI error of variance σ², the SINR at a gain that is estimated as ĥ is
|ĥ|² SNR / (1 + |h − ĥ|² SNR). Where an image meets many gains, σ² stands for |h − ĥ|².
"""

from functools import lru_cache

import numpy as np
import torch

from muascc.arrays import FloatArray
from muascc.radio.effective import effective_sinr
from muascc.simulation.send.fading import channel_model
from muascc.simulation.send.settings import LinkSettings

_DRAWS = 2000
# Powers |h|² of a Rayleigh channel, each standing for the same share of the images.
_RAYLEIGH = -np.log1p(-(np.arange(_DRAWS) + 0.5) / _DRAWS)
# The same for the error of an estimate, which is independent of the estimate.
_ERROR_POWERS = np.random.default_rng(0).permutation(_RAYLEIGH)


@lru_cache(maxsize=256)
def expected_sinrs(settings: LinkSettings, snr_db: float, modulation: int) -> FloatArray:
    """For a sender that knows only the mean SNR."""
    estimated_powers = (1 - settings.channel_error) * _powers(settings)
    return sinrs_given(estimated_powers, settings, snr_db, modulation)


def sinrs_given(
    estimated_powers: FloatArray, settings: LinkSettings, snr_db: float, modulation: int
) -> FloatArray:
    """For some draws of |ĥ|², (draws, gains that an image meets)."""
    snr = 10 ** (snr_db / 10)
    error_power = settings.channel_error * snr
    if not channel_model(settings).has_one_gain:
        return effective_sinr(snr * estimated_powers / (1 + error_power), modulation)
    if error_power:
        return snr * estimated_powers[:, 0] / (1 + error_power * _ERROR_POWERS)
    return snr * estimated_powers[:, 0]


@lru_cache(maxsize=2)
def _powers(settings: LinkSettings) -> FloatArray:
    """Equally likely draws of |h|², (draws, gains that an image meets)."""
    if settings.channel == "awgn":
        return np.ones((1, 1))
    if settings.channel == "rayleigh":
        return _RAYLEIGH[:, None]
    if settings.channel == "fast-rayleigh":
        return _RAYLEIGH[None]
    generator = torch.Generator().manual_seed(0)
    gains = channel_model(settings).draw_gains(_DRAWS, settings.subcarriers, generator=generator)
    return gains.abs().square().double().numpy()
