"""Where channels come from.

Each function gives a complex stack (draws, antennas, users), divided by the noise's standard
deviation, or `Channels` where there are subbands or receive antennas. User i receives h_iᴴ x, where
h_i is its column.
"""

import logging
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import ComplexArray, FloatArray
from muascc.errors import InputError
from muascc.radio.axes import AXES, AnyChannels, Channels, full_gains, with_gains
from muascc.radio.estimation import estimate_scales
from muascc.radio.files.layout import read_channels
from muascc.radio.limits import check_stack_memory, stack_shape
from muascc.validation import Number, OneOf, TrueOrFalse, Whole

_LARGEST_DB = 300

log = logging.getLogger(__name__)


class ChannelModel(Protocol):
    """The channel seam. Each function here is one, once its other arguments are set."""

    def __call__(self, *, users: int) -> ArrayLike:
        """A matrix (antennas, users), a stack (draws, antennas, users), or `Channels`."""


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
    channel_error: float = 0.0,
) -> ComplexArray:
    """Independent CN(0, 1) entries, scaled by each user's path loss and noise power.

    With the same seed, more draws or more users leave the earlier ones as they were, so that the
    points of a sweep differ by the setting and not by luck.

    Args:
        channel_error: as for a `Problem`. The draws are then estimates: they have the power that
            the error leaves, so that the true channels keep theirs.
    """
    draws, antennas, users = stack_shape(draws, antennas, users)
    amplitudes = _estimate_amplitudes(users, path_loss_db, noise_dbw, channel_error)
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
    channel_error: float = 0.0,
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
        angles = Number(-360, 360).check_per_user("channel.angles_deg", angles_deg, users)[:, None]
    channels = rayleigh_channels(users, antennas, draws, seed)
    for user, k_factor in enumerate(k_factors):
        phases = np.pi * np.outer(np.sin(np.radians(angles[user])), np.arange(antennas))
        channels[..., user] += np.sqrt(k_factor) * np.exp(1j * phases)
    amplitudes = _estimate_amplitudes(users, path_loss_db, noise_dbw, channel_error)
    channels *= amplitudes / np.sqrt(k_factors + 1)
    return channels


def tdl_channels(
    users: int,
    antennas: int,
    draws: int = 1,
    seed: int = 0,
    path_loss_db: ArrayLike = 0.0,
    noise_dbw: ArrayLike = 0.0,
    profile: str = "C",
    delay_spread_ns: float = 300.0,
    subcarrier_spacing_khz: float = 30.0,
    subbands: int = 24,
    subcarriers_per_subband: int = 12,
    receive_antennas: int = 1,
    correlation: float = 0.0,
    receive_correlation: float = 0.0,
    channel_error: float = 0.0,
) -> Channels:
    """A tapped delay line of TR 38.901 §7.7.2, at the middle of each subband, of unit mean gain.

    >>> tdl_channels(users=2, antennas=4, draws=3, subbands=8).shape
    (3, 8, 4, 2)

    The line of sight of D and E meets linear arrays as in `rician_channels`, at angles that are
    drawn anew each time. The taps depend on neither the subbands nor the delay spread.

    Args:
        profile: "A" to "E".
        correlation, receive_correlation: ρ of the scattered taps at neighbouring antennas, and
            ρⁿ at n places apart.
        channel_error: as in `rayleigh_channels`.
    """
    draws, antennas, users = stack_shape(draws, antennas, users, subbands, receive_antennas)
    delays, powers, is_direct = tdl_profile(profile)
    width_hz = 1e3 * Number(1, 1e5).check("channel.subcarrier_spacing_khz", subcarrier_spacing_khz)
    width_hz *= Whole(1, 1e5).check("channel.subcarriers_per_subband", subcarriers_per_subband)
    check_delay_spread("channel.delay_spread_ns", delay_spread_ns)
    delays_s = delays * delay_spread_ns * 1e-9
    # The conjugate of a response, as these are the h of y = hᴴx.
    turns = tap_responses(delays_s, int(subbands), width_hz).conj()
    sizes = antennas, int(receive_antennas)
    # One user's taps are held beside the gains, and may outnumber them.
    check_stack_memory(draws * math.prod(sizes) * (len(delays) + len(turns) * users))
    sending = _correlating("correlation", correlation, sizes[0])
    receiving = _correlating("receive_correlation", receive_correlation, sizes[1])
    gains = np.empty((draws, len(turns), antennas, users, sizes[1]), complex)
    amplitudes = _estimate_amplitudes(users, path_loss_db, noise_dbw, channel_error)
    for user, amplitude in enumerate(amplitudes):
        parts = _generator(seed, user, 0).standard_normal((draws, len(delays), *sizes, 2))
        taps = sending @ parts.view(complex)[..., 0] @ receiving.T / np.sqrt(2)
        *angles, phase = _generator(seed, user, 1).uniform(-np.pi / 2, np.pi / 2, (draws, 3)).T
        rows, columns = (
            np.outer(np.sin(a), np.arange(n)) for a, n in zip(angles, sizes, strict=True)
        )
        direct = np.pi * (rows[:, :, None] + columns[:, None]) + 2 * phase[:, None, None]
        taps[:, is_direct] = np.exp(1j * direct)[:, None]
        response = (turns * np.sqrt(powers)) @ taps.reshape(draws, len(delays), -1)
        gains[..., user, :] = amplitude * response.reshape(draws, len(turns), *sizes)
    return Channels(gains, AXES) if sizes[1] > 1 else Channels(gains[..., 0], AXES[:-1])


def tdl_profile(profile: str) -> tuple[FloatArray, FloatArray, np.ndarray]:
    """Each tap's delay over the delay spread, its share of the power, and whether it is direct."""
    letter = str(profile).strip().upper().removeprefix("TDL").lstrip("-_ ")
    OneOf(tuple("ABCDE")).check("channel.profile", letter)
    rows = np.loadtxt(Path(__file__).with_name("tdl_profiles.csv"), str, delimiter=",")
    delays, decibels, is_direct = rows[rows[:, 0] == letter, 1:].astype(float).T
    powers = 10 ** (decibels / 10)
    return delays, powers / powers.sum(), is_direct > 0


def check_delay_spread(key: str, delay_spread_ns: float) -> None:
    """Refuse one that is out of range, or that was given in seconds."""
    if 0 < Number(0, 1e6).check(key, delay_spread_ns) < 1e-3:
        raise InputError(f"{key} is {delay_spread_ns}; give it in nanoseconds")


def tap_responses(delays_s: FloatArray, frequencies: int, spacing_hz: float) -> ComplexArray:
    """exp(−j2π f τ), (frequencies, taps), at evenly spaced frequencies around the carrier."""
    offsets_hz = (np.arange(frequencies) - (frequencies - 1) / 2) * spacing_hz
    return np.exp(-2j * np.pi * np.outer(offsets_hz, delays_s))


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
) -> AnyChannels:
    """What `read_channels` finds in a file, scaled by each user's path loss and noise power.

    Args:
        conjugate: for a file that holds the H of y = Hx, as Sionna's do, and not the h of y = hᴴx.
    """
    TrueOrFalse().check("channel.conjugate", conjugate)
    channels = read_channels(path, users, variable, draw_axis, antennas, axes)
    gains = full_gains(channels)
    if conjugate:
        gains = gains.conj()
        log.info("channel: read as the H of y = Hx, and so conjugated")
    else:
        log.info(
            "channel: read as the h of y = hᴴx, with no conjugate taken; "
            "for the H of y = Hx, set channel.conjugate=true"
        )
    gains = gains * _amplitudes(gains.shape[-2], path_loss_db, noise_dbw)[:, None]
    return with_gains(channels, gains) if isinstance(channels, Channels) else gains[:, 0, ..., 0]


def _correlating(key: str, correlation: float, antennas: int) -> FloatArray:
    """The lower triangle L with L Lᵀ = ρ^|i − j|."""
    rho = Number(0, 1).check(f"channel.{key}", correlation)
    places = np.arange(antennas)
    return np.tril(rho ** np.abs(places[:, None] - places)) * np.where(
        places, (1 - rho**2) ** 0.5, 1
    )


def stated_mean_gains(model: object, users: int) -> FloatArray | None:
    """Each user's mean of |h|², if `model` is one of our fading models with its arguments."""
    fading_models = (rayleigh_channels, rician_channels, tdl_channels)
    if not isinstance(model, partial) or model.func not in fading_models:
        return None
    path_loss_db = model.keywords.get("path_loss_db", 0.0)
    return _amplitudes(users, path_loss_db, model.keywords.get("noise_dbw", 0.0)) ** 2


def _amplitudes(users: int, path_loss_db: ArrayLike, noise_dbw: ArrayLike) -> FloatArray:
    losses = _from_db("path_loss_db", path_loss_db, users)
    return 1 / np.sqrt(losses * _from_db("noise_dbw", noise_dbw, users))


def _estimate_amplitudes(
    users: int, path_loss_db: ArrayLike, noise_dbw: ArrayLike, channel_error: float
) -> FloatArray:
    amplitudes = _amplitudes(users, path_loss_db, noise_dbw)
    return amplitudes * estimate_scales(amplitudes**2, channel_error)


def _from_db(name: str, decibels: ArrayLike, users: int) -> FloatArray:
    values = Number(-_LARGEST_DB, _LARGEST_DB).check_per_user(f"channel.{name}", decibels, users)
    return 10 ** (values / 10)


def _generator(seed: int, user: int, stream: int) -> np.random.Generator:
    seed = Whole(0, 2**63).check("channel.seed", seed)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(user, stream)))
