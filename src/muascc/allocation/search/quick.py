"""The search behind `fast`, which ends near the optimum."""

from muascc.allocation.search.bound.frontier import Frontier
from muascc.allocation.search.exchange import exchange_power
from muascc.allocation.search.incumbents import Incumbents

# Up to this many users, a coarse branch and bound costs about as much as the local search, which
# at very low power can serve the wrong users.
_FEW_USERS = 4
COARSE_GAP = 0.015


def search_quickly(incumbents: Incumbents, gap: float = COARSE_GAP) -> None:
    """Improve the incumbents: for a few users to within `gap`, and otherwise by local search."""
    if incumbents.problem.users <= _FEW_USERS:
        Frontier(incumbents, gap).run(seconds=5, megabytes=512)
    else:
        exchange_power(incumbents)
