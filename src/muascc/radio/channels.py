"""Where channels come from.

Each function gives a complex stack (draws, antennas, users), divided by the noise's standard
deviation. User i receives h_iᴴ x, where h_i is its column.
"""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from muascc import checks
from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.files.layout import read_channels
from muascc.radio.limits import stack_shape

_LARGEST_DB = 300

log = logging.getLogger(__name__)


class ChannelModel(Protocol):
    """The channel seam. Each function here is one, once its other arguments are set."""

    def __call__(self, *, users: int) -> ArrayLike:
        """A matrix (antennas, users) or a stack (draws, antennas, users), at unit noise."""


def paper_channel(users: int | None = None) -> ComplexArray:
    """The paper's one matrix, for two antennas and two users, however many are asked for."""
    return np.array(
        [[[-0.4199 - 1.2885j, -0.4546 + 1.0362j], [0.2092 + 1.0851j, -0.5603 + 0.7316j]]]
    )


def rayleigh_channels(
    users: int,
    antennas: int,
    draws: int = 1,
    seed: int = 0,
    path_loss_db: ArrayLike = 0.0,
    noise_dbw: ArrayLike = 0.0,
) -> ComplexArray:
    """Independent CN(0, 1) entries, scaled by each user's path loss and noise power.

    With the same seed, more draws or more users leave the earlier ones as they were, so that the
    points of a sweep differ by the setting and not by luck.
    """
    draws, antennas, users = stack_shape(draws, antennas, users)
    amplitudes = _amplitudes(users, path_loss_db, noise_dbw)
    channels = np.empty((draws, antennas, users), dtype=complex)
    for user in range(users):
        parts = _generator(seed, user, 0).standard_normal((draws, antennas, 2))
        channels[..., user] = parts.view(complex)[..., 0] * (amplitudes[user] / np.sqrt(2))
    return channels


def rician_channels(
    users: int,
    antennas: int,
    draws: int = 1,
    seed: int = 0,
    path_loss_db: ArrayLike = 0.0,
    noise_dbw: ArrayLike = 0.0,
    k_factor_db: ArrayLike = 10.0,
    angles_deg: ArrayLike | None = None,
) -> ComplexArray:
    """√(K/(K+1)) a(θ) + √(1/(K+1)) CN(0, I), scaled as in `rayleigh_channels`.

    a(θ)_n = exp(jπ n sin θ) is the response of a linear array at half-wavelength spacing.

    Args:
        k_factor_db: K, the power of the line of sight over that of the scattered paths.
        angles_deg: θ from broadside, per user. None draws it uniformly from ±90° in every draw.
    """
    draws, antennas, users = stack_shape(draws, antennas, users)
    k_factors = _from_db("k_factor_db", k_factor_db, users)
    if angles_deg is None:
        angles = np.stack([_generator(seed, i, 1).uniform(-90, 90, draws) for i in range(users)])
    else:
        angles = checks.per_user("channel.angles_deg", angles_deg, users, -360, 360)[:, None]
    channels = rayleigh_channels(users, antennas, draws, seed)
    for user, k_factor in enumerate(k_factors):
        phases = np.pi * np.outer(np.sin(np.radians(angles[user])), np.arange(antennas))
        channels[..., user] += np.sqrt(k_factor) * np.exp(1j * phases)
    channels *= _amplitudes(users, path_loss_db, noise_dbw) / np.sqrt(k_factors + 1)
    return channels


def file_channels(
    path: str | Path,
    users: int | None = None,
    variable: str | None = None,
    draw_axis: str | None = None,
    antennas: int | None = None,
    path_loss_db: ArrayLike = 0.0,
    noise_dbw: ArrayLike = 0.0,
    axes: Sequence[str] | None = None,
    conjugate: bool = False,
) -> ComplexArray:
    """What `read_channels` finds in a file, scaled by each user's path loss and noise power.

    Args:
        conjugate: for a file that holds the H of y = Hx, as Sionna's do, and not the h of y = hᴴx.
    """
    checks.choice("channel.conjugate", conjugate, (True, False))
    channels = read_channels(path, users, variable, draw_axis, antennas, axes)
    if conjugate:
        channels = channels.conj()
        log.info("channel: read as the H of y = Hx, and so conjugated")
    else:
        log.info(
            "channel: read as the h of y = hᴴx, with no conjugate taken; "
            "for the H of y = Hx, set channel.conjugate=true"
        )
    channels *= _amplitudes(channels.shape[-1], path_loss_db, noise_dbw)
    return channels


def _amplitudes(users: int, path_loss_db: ArrayLike, noise_dbw: ArrayLike) -> FloatArray:
    losses = _from_db("path_loss_db", path_loss_db, users)
    return 1 / np.sqrt(losses * _from_db("noise_dbw", noise_dbw, users))


def _from_db(name: str, decibels: ArrayLike, users: int) -> FloatArray:
    values = checks.per_user(f"channel.{name}", decibels, users, -_LARGEST_DB, _LARGEST_DB)
    return 10 ** (values / 10)


def _generator(seed: int, user: int, stream: int) -> np.random.Generator:
    seed = checks.whole_number("channel.seed", seed, 0, 2**63)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(user, stream)))
