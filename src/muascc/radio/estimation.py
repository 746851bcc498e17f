"""Imperfect channel knowledge: the true channel is the estimate plus CN(0, σ²) in each entry.

Errors are independent between antennas and between users. Across subbands and receive antennas
they are independent too, unless an *error basis* correlates them. That is an array B of
(components, subbands, receive antennas), and an error is Σ_m z_m B_m with independent z_m.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from muascc.arrays import ComplexArray, FloatArray
from muascc.errors import InputError
from muascc.validation import Number

# A plan is chosen on one fixed set of errors and scored on another, as (seed, log2 of its size).
_SETS = {"choice": (1, 12), "score": (2, 14)}
_MOST_RESPONSES = 512
_NEGLIGIBLE = 1e-4


def estimate_scales(mean_powers: FloatArray, variance: float) -> FloatArray:
    """√(1 − σ²/g) for each user, which turns a draw of fading into an estimate.

    The estimate plus its error then has the fading's own mean power g in each entry.
    """
    variance = Number(0, 1e30).check("channel_error", variance)
    weakest = int(mean_powers.argmin())
    if variance > mean_powers[weakest]:
        raise InputError(
            f"channel_error is {variance:g}, but the channel of user {weakest + 1} has a mean "
            f"power of only {mean_powers[weakest]:.3g} after its path loss and noise; the error "
            "is a part of that power, so give a smaller one"
        )
    return np.sqrt(1 - variance / mean_powers)


def error_basis_of(draws: ComplexArray) -> ComplexArray:
    """The basis of errors that are correlated as these draws of fading are.

    Independent errors would give the true channel a diversity that the fading does not have, so
    that a worse estimate would do better.

    Args:
        draws: (draws, subbands, antennas, users, receive antennas).
    """
    _, subbands, antennas, users, receivers = draws.shape
    first_draws = draws[: math.ceil(_MOST_RESPONSES / (antennas * users))]
    amplitudes = np.sqrt((np.abs(first_draws) ** 2).mean(axis=(0, 1, 2, 4)))
    equalised = first_draws / amplitudes[:, None]
    responses = equalised.transpose(0, 2, 3, 1, 4).reshape(-1, subbands * receivers)
    _, strengths, directions = np.linalg.svd(responses[:_MOST_RESPONSES], full_matrices=False)
    components = (strengths[:, None] * directions)[strengths > _NEGLIGIBLE * strengths[0]]
    deviations = np.linalg.norm(components, axis=0)
    basis = components / np.maximum(deviations, np.finfo(float).tiny)
    return basis.reshape(-1, subbands, receivers)


def true_channels(
    estimates: ComplexArray, variance: float, basis: ComplexArray | None, rng: np.random.Generator
) -> ComplexArray:
    """One true channel for each of `estimates`, (draws, subbands, antennas, receive antennas)."""
    draws, subbands, antennas, receivers = estimates.shape
    errors = _unit_errors((draws, antennas), (subbands, receivers), basis, rng)
    return estimates + np.sqrt(variance) * errors.swapaxes(1, 2)


def _unit_errors(
    independent: tuple[int, int],
    correlated: tuple[int, int],
    basis: ComplexArray | None,
    rng: np.random.Generator,
) -> ComplexArray:
    """CN(0, 1) errors, with the `independent` axes and then the subbands and receive antennas."""
    components = correlated if basis is None else (len(basis),)
    parts = rng.standard_normal((*independent, *components, 2))
    errors = parts.view(complex)[..., 0] / np.sqrt(2)
    if basis is None:
        return errors
    return np.tensordot(errors, basis, axes=1)


def cautious_channels(estimates: ComplexArray, variance: float, power: float) -> ComplexArray:
    """The estimates with the noise raised by σ²P, which is the mean that the errors let in."""
    return estimates / np.sqrt(1 + variance * power)


def sampled_gains(
    estimate: ComplexArray, beams: ComplexArray, powers: FloatArray, variance: float, purpose: str
) -> FloatArray:
    """Each user's SINR for each watt of its own, (users, samples), on true channels.

    Args:
        estimate: (antennas, users).
        purpose: "choice" or "score", which have different errors.
    """
    spread = np.sqrt(variance) * _in_own_span(beams)
    leaks = _errors(len(spread), purpose) @ spread
    meant = estimate.conj().T @ beams
    others = powers * (1 - np.eye(len(powers)))
    # Σ_j p_j |m_j + l_j|², multiplied out so that no array holds users × users × samples.
    interference = (
        (others * np.abs(meant) ** 2).sum(axis=1, keepdims=True)
        + 2 * ((others * meant.conj()) @ leaks.T).real
        + others @ (leaks.real**2 + leaks.imag**2).T
    )
    own = meant.diagonal()[:, None] + leaks.T
    return (own.real**2 + own.imag**2) / (1 + np.maximum(interference, 0))


def sampled_powers(
    estimate: ComplexArray, beams: ComplexArray, powers: FloatArray, variance: float, purpose: str
) -> FloatArray:
    """Every stream's power at the one user with this `estimate`, (streams, samples).

    The true channels are those of `sampled_gains`.
    """
    spread = np.sqrt(variance) * _in_own_span(beams)
    heard = (estimate.conj() @ beams + _errors(len(spread), purpose) @ spread).T
    return powers[:, None] * (heard.real**2 + heard.imag**2)


def sampled_amplitudes(
    meant: ComplexArray,
    precoder: ComplexArray,
    variance: float,
    basis: ComplexArray | None,
    purpose: str,
) -> ComplexArray:
    """What one user gets of each stream on true channels, with the samples first.

    Args:
        meant: (subbands, receive antennas, streams), on the estimate.
    """
    subbands, receivers, streams = meant.shape
    if basis is None:
        spread = _in_own_span(precoder)
    else:
        # The subbands share their errors, so each cannot have coordinates of its own.
        spread = precoder
        basis = basis.conj()  # A user gets hᴴx.
    seed, size = _SETS[purpose]
    count = int(np.clip(2 ** (size + 7) // meant.size, 2 ** (size - 6), 2 ** (size - 2)))
    dimensions = spread.shape[1]
    rng = np.random.default_rng(seed)
    errors = _unit_errors((count, dimensions), (subbands, receivers), basis, rng)
    by_subband = errors.transpose(2, 0, 3, 1).reshape(subbands, -1, dimensions)
    leaks = (by_subband @ spread).reshape(subbands, count, receivers, streams)
    return meant + np.sqrt(variance) * leaks.swapaxes(0, 1)


def _in_own_span(beams: ComplexArray) -> ComplexArray:
    """The coordinates of beams (..., antennas, users) in an orthonormal basis of their span.

    An error reaches a receiver only through the beams, so it is drawn in that basis. The basis is
    built from the sorted beams, so that the order of the users changes no sample.
    """
    order = np.lexsort(beams.reshape(-1, beams.shape[-1]))
    coordinates = np.linalg.qr(beams[..., order], mode="r")
    return np.take(coordinates, np.argsort(order), axis=-1)


@lru_cache(maxsize=4)
def _errors(dimensions: int, purpose: str) -> ComplexArray:
    """CN(0, 1) vectors that cover their space more evenly than random ones."""
    # Slow to import, and perfect knowledge never needs it.
    from scipy.stats import qmc

    seed, size = _SETS[purpose]
    uniform = qmc.Sobol(2 * dimensions, seed=seed).random_base2(size)
    return np.ascontiguousarray(ndtri(uniform + 2.0**-32)).view(complex) / np.sqrt(2)
