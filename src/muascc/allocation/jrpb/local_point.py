"""The coefficients of (P6.2) at a local point Θ⁽ⁿ⁾."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr

from muascc.allocation.jrpb.relaxation import Links
from muascc.arrays import FloatArray
from muascc.coding.blocklength import capacity_margin
from muascc.radio.beamforming import cross_gains

# One step can lower ln t by at most 1. A user whose ln(c t) is in the hundreds would give up its
# spare power over hundreds of steps, so its local t is taken lower. That point is still feasible,
# and overstates the distortion by d_c e⁻²⁵ at most.
_LARGEST_LOG_ODDS = 25.0
# Looser limits than this on a relative change do nothing but spoil the program's scaling.
_LARGEST_CHANGE = 1e3


class LocalPoint(NamedTuple):
    """One entry per user. γ is the SINR, ρ̂ the capacity margin, and g = √(1 − (1+γ)⁻²).

    Attributes:
        excess: β d_c/(1 + c t), as a share of its sum over the users.
        damage: 1/(1 + c t).
        t_slack: how far ln t lies below the most that its constraint allows.
        t_slope: the rise of that most, per unit of margin.
        margin: ρ̂ in its unit, max(ρ̂, 1); 0 for a user above capacity.
        nats_per_margin: the capacity that a unit of margin takes.
        capacity_slope: γ/(1 + γ).
        g_slope: d ln g/d ln γ.
        g_room: the relative rise of g that brings it to 1.
        sinr_room: the relative rise of γ that brings it to γ̄, its value alone at full power.
        root_interference: (users, users), the square root of user j's share of the interference
            and noise that user i meets.
        interference: those shares.
        power_shares: q/P.
    """

    excess: FloatArray
    damage: FloatArray
    t_slack: FloatArray
    t_slope: FloatArray
    margin: FloatArray
    nats_per_margin: FloatArray
    capacity_slope: FloatArray
    g_slope: FloatArray
    g_room: FloatArray
    sinr_room: FloatArray
    root_interference: FloatArray
    interference: FloatArray
    power_shares: FloatArray


def local_point(
    links: Links, weights: FloatArray, gains: FloatArray, powers: FloatArray
) -> LocalPoint:
    """The point that belongs to uplink `powers`, which are positive and spend the whole budget.

    Args:
        gains: |h_jᴴ w_i|² at [i, j].
    """
    received = cross_gains(gains) * powers
    floor = received.sum(axis=1) + 1
    sinrs = gains.diagonal() * powers / floor
    g = np.sqrt(-np.expm1(-2 * np.log1p(sinrs)))
    margins = capacity_margin(sinrs, links.code_rates, links.blocklength)
    unit = np.maximum(margins, 1)

    _, d_channel, slope, midpoint = links.parameters
    log10_bers = links.log10_bers(sinrs)
    log_odds = slope * (midpoint - log10_bers)
    damage = expit(-np.minimum(log_odds, _LARGEST_LOG_ODDS))
    excess = weights * d_channel * damage
    return LocalPoint(
        excess=excess / max(excess.sum(), np.finfo(float).tiny),
        damage=damage,
        t_slack=np.maximum(log_odds - _LARGEST_LOG_ODDS, 0),
        t_slope=-slope * _log10_ber_slope(links, margins, log10_bers) * unit,
        # The bound on g needs ρ̂ ≥ 0. Counting a negative margin from where it stands keeps the
        # bound valid, and lets that user's SINR rise but not fall.
        margin=np.maximum(margins, 0) / unit,
        nats_per_margin=unit * g / np.sqrt(links.blocklength),
        capacity_slope=sinrs / (1 + sinrs),
        g_slope=sinrs / (1 + sinrs) ** 3 / g**2,
        g_room=np.minimum(1 / g - 1, _LARGEST_CHANGE),
        sinr_room=np.minimum(floor * powers.sum() / powers - 1, _LARGEST_CHANGE),
        root_interference=np.sqrt(received / floor[:, None]),
        interference=received / floor[:, None],
        power_shares=powers / powers.sum(),
    )


def _log10_ber_slope(links: Links, margins: FloatArray, log10_bers: FloatArray) -> FloatArray:
    """d log10 BER/dρ̂. Both forms of log BER are concave in ρ̂, so the tangent lies above them."""
    packet_bits = links.code_rates * links.blocklength
    log_slope = -(margins**2) / 2 - np.log(np.sqrt(2 * np.pi) * packet_bits)
    if links.ber_model == "exact":
        log_slope += (1 / packet_bits - 1) * log_ndtr(margins)
    capped = log10_bers >= np.log10(0.5) - 1e-12
    return -np.exp(np.where(capped, -np.inf, log_slope - log10_bers * np.log(10))) / np.log(10)
