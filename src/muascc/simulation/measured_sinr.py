"""Each user's SINR, measured from symbols, as a check on the plan's formula.

To measure SINRs, independently of the images, 100,000 Gaussian symbols for each user are weighted
by their beams and powers, added, passed through the channel and given unit noise. Each receiver
fits its own symbols to what it hears; the power explained over the power left is its measured SINR.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike

from muascc.arrays import ComplexArray, FloatArray
from muascc.phy import AWGN
from muascc.phy.base import complex_normal
from muascc.radio.beamforming import adjoint, precoder_of
from muascc.radio.effective import effective_sinr
from muascc.simulation.radio_channel import torch_generator
from muascc.simulation.statistics import Estimate, mean_estimate

# How many bursts measure an SINR, and their symbols: on a flat channel, and in each subband.
_BURSTS = (50, 2000)
_SHORT_BURSTS = (20, 1000)


def measure_sinrs(
    channels: ComplexArray,
    beams: ComplexArray,
    powers: FloatArray,
    rng: np.random.Generator,
    heard: ArrayLike = True,
    modulations: Sequence[int] = (),
) -> list[Estimate]:
    """Send x = Σ_j √p_j w_j s_j, and fit each y_i = h_iᴴ x + n_i to that user's own symbols s_i.

    Args:
        channels: (antennas, users), normalised to unit noise.
        beams: (antennas, users), unit columns.
        powers: (users,), in watts. All three may lead with subbands.
        heard: (users, users), whether a stream is in a receiver's slot, and is not removed there.
        modulations: each user's, for the effective SINR of several subbands.
    """
    gains = adjoint(channels) @ precoder_of(beams, powers) * np.asarray(heard)
    gains = gains.reshape(-1, *gains.shape[-2:])
    is_flat = len(gains) == 1
    used = np.atleast_2d(powers).T > 0
    count, length = _BURSTS if is_flat else _SHORT_BURSTS
    generator = torch_generator(rng)
    bursts = []
    for _ in range(count):
        sinrs = _fitted_sinrs(gains, length, generator)
        if is_flat:
            bursts.append(sinrs[0])
        else:
            by_user = np.maximum(sinrs.T, 0)
            bursts.append(np.array(list(map(effective_sinr, by_user, modulations, used))))
    return [mean_estimate(column) for column in np.transpose(bursts)]


def _fitted_sinrs(gains: ComplexArray, length: int, generator: torch.Generator) -> FloatArray:
    """(subbands, users), from one burst over `gains`, which are (subbands, receivers, streams)."""
    symbols = complex_normal((*gains.shape[:2], length), "cpu", generator).numpy().astype(complex)
    symbols /= np.sqrt(np.mean(np.abs(symbols) ** 2, axis=2, keepdims=True))
    received = AWGN(snr_db=0)(torch.from_numpy(gains @ symbols), generator).symbols.numpy()
    fitted = np.mean(received * symbols.conj(), axis=2)
    unexplained = np.sum(np.abs(received - fitted[..., None] * symbols) ** 2, axis=2)
    # The 2 and the last term take out the bias of having fitted the gain to noisy symbols.
    return np.abs(fitted) ** 2 * (length - 2) / unexplained - 1 / length
