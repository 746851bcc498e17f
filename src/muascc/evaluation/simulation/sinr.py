"""Each user's SINR as its receiver measures it from symbols, with no use of the formula."""

import numpy as np

from muascc.arrays import ComplexArray, FloatArray
from muascc.evaluation.statistics import Estimate, mean_estimate

_BURSTS = 50
_BURST_SYMBOLS = 2000


def measure_sinrs(
    channels: ComplexArray, beams: ComplexArray, powers: FloatArray, rng: np.random.Generator
) -> list[Estimate]:
    """Send x = Σ_j √p_j w_j s_j, and fit each y_i = h_iᴴ x + n_i to that user's own symbols s_i.

    What the fit explains is signal, and the rest is interference and noise.

    Args:
        channels: (antennas, users), normalised to unit noise.
        beams: (antennas, users), unit columns.
        powers: (users,), in watts.
    """
    shape = (len(powers), _BURST_SYMBOLS)
    bursts = []
    for _ in range(_BURSTS):
        symbols = _gaussian(shape, rng)
        symbols /= np.sqrt(np.mean(np.abs(symbols) ** 2, axis=1, keepdims=True))
        transmitted = (beams * np.sqrt(powers)) @ symbols
        received = channels.conj().T @ transmitted + _gaussian(shape, rng)
        gains = np.mean(received * symbols.conj(), axis=1)
        rest = np.sum(np.abs(received - gains[:, None] * symbols) ** 2, axis=1)
        # The 2 and the last term take out the bias of having fitted the gain to noisy symbols.
        bursts.append(np.abs(gains) ** 2 * (_BURST_SYMBOLS - 2) / rest - 1 / _BURST_SYMBOLS)
    return [mean_estimate(column) for column in np.transpose(bursts)]


def _gaussian(shape: tuple[int, int], rng: np.random.Generator) -> ComplexArray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
