"""Packet and bit error rates of a code of finite length, by the normal approximation."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from muascc.arrays import FloatArray
from muascc.errors import InputError

BER_MODELS = ("exact", "paper")

# Beyond this margin Q(x) < 1e-15, so the exact BER equals its first-order form to the last digit.
_FIRST_ORDER_MARGIN = 8.0


def capacity_margin(sinr: ArrayLike, code_rate: ArrayLike, blocklength: float) -> FloatArray:
    """x = √L (ln(1+γ) − R_c ln 2) / √(1 − (1+γ)⁻²), which rises with γ from −∞ at γ = 0.

    Args:
        sinr: γ, linear.
        code_rate: R_c, in bits per complex channel use.
        blocklength: L, in channel uses.
    """
    capacity = np.log1p(np.asarray(sinr, dtype=float))
    with np.errstate(divide="ignore"):
        scale = np.sqrt(blocklength / np.abs(np.expm1(-2 * capacity)))
    return scale * (capacity - np.asarray(code_rate) * np.log(2))


def packet_error_rate(sinr: ArrayLike, code_rate: ArrayLike, blocklength: float) -> FloatArray:
    """Q(x), with x from `capacity_margin`."""
    return ndtr(-capacity_margin(sinr, code_rate, blocklength))


def log10_ber(
    sinr: ArrayLike, code_rate: ArrayLike, blocklength: float, model: str = "exact"
) -> FloatArray:
    """log10 of the bit error rate of packets that hold N = R_c L bits. It never rises with γ.

    "exact" is 1 − (1 − Q(x))^(1/N). "paper" is its first-order form Q(x)/N, which stays small
    even on a dead link. Both are capped at ½.
    """
    if model not in BER_MODELS:
        raise InputError(f"ber_model is {model!r}; choose one of {', '.join(BER_MODELS)}")
    margin = capacity_margin(sinr, code_rate, blocklength)
    packet_bits = np.broadcast_to(np.asarray(code_rate) * blocklength, np.shape(margin))
    exact = np.asarray((margin < _FIRST_ORDER_MARGIN) & (model == "exact"))
    log_tail = log_ndtr(np.where(exact, margin, -margin))
    log_ber = np.asarray(log_tail - np.log(packet_bits))
    log_ber[exact] = np.log(-np.expm1(log_tail[exact] / packet_bits[exact]))
    return np.minimum(log_ber, np.log(0.5)) / np.log(10)
