"""Branch and bound for one two-user problem, whose shares (q, 1 − q) lie on a line.

The first SINR rises with q and the second falls, so an interval is bounded by the first user's
distortion at its right end and the second's at its left. That is looser than the bound of a box,
but takes so few array operations that it wins until there are many draws.
"""

import numpy as np

from muascc.allocation.search.bound.branching import cutoff
from muascc.allocation.search.incumbents import Incumbents
from muascc.arrays import FloatArray

_FIRST_PARTS, _PARTS = 96, 12
# Beyond these the closed form loses digits, or the intervals grow too many.
_HIGHEST_SNR, _SMALLEST_GAP = 1e6, 1e-5


def suits_a_line_search(incumbents: Incumbents, gap: float) -> bool:
    """Whether this is one draw of two users who may both be served, with no floors."""
    return (
        incumbents.served.shape == (1, 2)
        and bool(incumbents.served.all())
        and incumbents.floors is None
        and incumbents.snrs.max() <= _HIGHEST_SNR
        and gap >= _SMALLEST_GAP
    )


def search_line(incumbents: Incumbents, gap: float) -> FloatArray:
    """Improve the incumbent until no interval is open, and return the lower bound."""
    snrs = incumbents.snrs[0, :, None]
    determinant = max(snrs.prod() - abs(incumbents.gram[0, 0, 1]) ** 2, 0)
    starts, width, parts = np.zeros(1), 1.0, _FIRST_PARTS
    while len(starts) and width > 1e-15:
        width /= parts
        incumbents.iterations += 1
        first = np.minimum(starts[:, None] + width * np.arange(parts + 1), 1)
        shares = np.stack([first.ravel(), 1 - first.ravel()])
        sinrs = shares * (snrs + shares[::-1] * determinant) / (1 + (shares * snrs)[::-1])
        values = incumbents.envelope(sinrs)
        totals = values[0] + values[1]
        if totals[best := totals.argmin()] < incumbents.distortion[0]:
            incumbents.distortion[0], incumbents.shares[0] = totals[best], shares[:, best]
        rising, falling = values.reshape(2, *first.shape)
        bounds = rising[:, 1:] + falling[:, :-1]
        starts, parts = first[:, :-1][bounds < cutoff(incumbents, gap)], _PARTS
    return np.maximum(
        np.minimum(cutoff(incumbents, gap), bounds.min() if len(starts) else np.inf), 0
    )
