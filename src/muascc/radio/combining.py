"""Users with several receive antennas, each of whom combines them for one stream.

Gains are (..., antennas, users, receive antennas), and a precoder is (..., antennas, streams), each
beam times the root of its power. Combiners have unit length, and so leave the noise at unit power.
"""

from collections.abc import Sequence

import numpy as np

from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.beamforming import adjoint, unit_columns


def amplitudes(gains: ComplexArray, precoder: ComplexArray) -> ComplexArray:
    """What each antenna of each user gets of each stream, (..., users, antennas, streams)."""
    *leading, users, receivers = gains.shape
    found = adjoint(gains.reshape(*leading, users * receivers)) @ precoder
    return found.reshape(*found.shape[:-2], users, receivers, -1)


def mmse_combiner(own: ComplexArray, others: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """The best SINR gᴴC⁻¹g, and the combiner along C⁻¹g, where C = I + Σ_j g_j g_jᴴ.

    Args:
        own: (..., receive antennas), the g of the stream that is wanted.
        others: (..., receive antennas, streams), those that interfere.
    """
    if own.shape[-1] == 1:
        sinrs = np.abs(own[..., 0]) ** 2 / (1 + (np.abs(others[..., 0, :]) ** 2).sum(axis=-1))
        return sinrs, np.ones_like(own)
    filtered = np.linalg.solve(np.eye(own.shape[-1]) + others @ adjoint(others), own[..., None])
    return np.abs((own.conj() * filtered[..., 0]).sum(axis=-1)), unit_columns(filtered)[..., 0]


def own_streams(
    gains: ComplexArray, precoder: ComplexArray, hears: np.ndarray | bool = True
) -> tuple[FloatArray, ComplexArray]:
    """Each user's SINR, (..., users), and its combiner, with the other streams as noise.

    Args:
        hears: (users, streams), which of those reach each user.
    """
    heard = amplitudes(gains, precoder)
    others = heard * (hears * (1 - np.eye(heard.shape[-1])))[:, None]
    return mmse_combiner(np.einsum("...iri->...ir", heard), others)


def in_order(heard: ComplexArray, order: Sequence[int]) -> tuple[FloatArray, ComplexArray]:
    """The SINRs and the combiners of one receiver, which removes each stream that it decodes.

    Args:
        heard: (..., receive antennas, streams). The results lead with the places in `order`.
    """
    found = [
        mmse_combiner(heard[..., stream], np.delete(heard, list(order[: place + 1]), axis=-1))
        for place, stream in enumerate(order)
    ]
    return np.array([each[0] for each in found]), np.array([each[1] for each in found])


def strongest_combiners(gains: ComplexArray) -> ComplexArray:
    """Those of the most gain, (..., users, receive antennas), which heed no interference."""
    own = np.moveaxis(gains, -3, -2)
    if gains.shape[-1] == 1:
        return np.ones(own.shape[:-2] + own.shape[-1:], complex)
    return np.linalg.eigh(adjoint(own) @ own)[1][..., -1]


def combined(gains: ComplexArray, combiners: ComplexArray | None = None) -> ComplexArray:
    """The channels (..., antennas, users) behind the combiners; by default the strongest."""
    if gains.shape[-1] == 1:
        return gains[..., 0]
    combiners = strongest_combiners(gains) if combiners is None else combiners
    return (gains * combiners[..., None, :, :]).sum(axis=-1)
