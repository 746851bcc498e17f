"""The effective SINRs that the sender of an image must expect, each of them equally likely.

With a CSI error of variance σ², the SINR at a gain that is estimated as ĥ is
|ĥ|² SNR / (1 + σ² SNR), if an image meets many independent gains. That is too hopeful where it
meets a single gain, or a TDL's correlated ones, so these have rules of their own.
"""

from functools import lru_cache

import numpy as np
import torch

from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.effective import effective_sinr
from muascc.simulation.send.fading import channel_model
from muascc.simulation.send.settings import LinkSettings

_DRAWS = 2000
_QPSK = 2
# Powers |h|² of a Rayleigh channel, each standing for the same share of the images.
_RAYLEIGH = -np.log1p(-(np.arange(_DRAWS) + 0.5) / _DRAWS)
# Errors of unit variance. Strides through their quantiles pair them evenly with those powers.
_ERROR_POWERS = _RAYLEIGH[519 * np.arange(_DRAWS) % _DRAWS]
_ERRORS = np.sqrt(_ERROR_POWERS) * np.exp(2j * np.pi * 1237 * np.arange(_DRAWS) / _DRAWS)


@lru_cache(maxsize=256)
def expected_sinrs(settings: LinkSettings, snr_db: float, modulation: int) -> FloatArray:
    """For a sender that knows only the mean SNR."""
    variance = settings.channel_error
    snr = 10 ** (snr_db / 10)
    powers = _powers(settings)
    if variance and settings.channel == "awgn":
        # The gain is 1, so its estimate varies with the error.
        estimates = 1 - variance + np.sqrt(variance * (1 - variance)) * _ERRORS
        return _under_one_error(estimates, 1 - estimates, snr, modulation)
    if variance and settings.fades_slowly and not channel_model(settings).has_one_gain:
        return effective_sinr(_under_many_errors(powers, variance, snr), modulation)
    return sinrs_given((1 - variance) * powers, settings, snr_db, modulation)


def sinrs_given(
    estimated_powers: FloatArray, settings: LinkSettings, snr_db: float, modulation: int
) -> FloatArray:
    """For some draws of |ĥ|², (draws, gains that an image meets)."""
    variance = settings.channel_error
    snr = 10 ** (snr_db / 10)
    if not channel_model(settings).has_one_gain:
        return effective_sinr(snr * estimated_powers / (1 + variance * snr), modulation)
    if variance:
        estimates = np.sqrt(estimated_powers[:, 0])
        return _under_one_error(estimates, np.sqrt(variance) * _ERRORS, snr, modulation)
    return snr * estimated_powers[:, 0]


def _under_one_error(
    estimates: FloatArray | ComplexArray, errors: ComplexArray, snr: float, modulation: int
) -> FloatArray:
    """The SINRs of images whose symbols are all scaled and turned alike, by h/ĥ.

    For QPSK the real part of that is signal, and the imaginary part is crosstalk. In a larger
    constellation any error h − ĥ moves the symbols off their levels.
    """
    snrs = snr * np.abs(estimates) ** 2
    distortions = errors / estimates
    if modulation == _QPSK:
        return snrs * np.maximum(1 + distortions.real, 0) ** 2 / (1 + snrs * distortions.imag**2)
    return snrs / (1 + snrs * np.abs(distortions) ** 2)


def _under_many_errors(powers: FloatArray, variance: float, snr: float) -> FloatArray:
    """The SINR of ĥ* y at each true power |h|², over the estimate's noise.

    Where a whole band fades, its estimates are mostly noise, and the SINR falls as |h|⁴.
    """
    noise = variance * powers + ((1 - variance) * powers + variance) / snr
    return (1 - variance) * powers**2 / noise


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
