"""The budgets of a layered stream, and what its layers are worth to a planner."""

from collections.abc import Sequence
from itertools import pairwise

from muascc.errors import InputError
from muascc.validation import Number

MOST_LAYERS = 16
# A layer is padded to its budget, so a budget is memory.
MOST_BITS = 2**31
# The share of the earlier layers' worth that a new layer keeps; benchmarks/codec/layers.py fits it.
REUSED_SHARE = 0.77


def checked_budgets(bits: Sequence[float], key: str = "bits") -> list[int]:
    """The bits up to the end of each layer, or an InputError that names `key`."""
    if not 1 <= len(bits) <= MOST_LAYERS:
        raise InputError(
            f"{key} has {len(bits)} budgets; give from 1 to {MOST_LAYERS}, one for each layer"
        )
    rule = Number(0, MOST_BITS)
    budgets = [int(rule.check(f"{key}[{layer}]", budget)) for layer, budget in enumerate(bits)]
    for before, after in pairwise(budgets):
        if after <= before:
            raise InputError(
                f"{key} does not rise: {after} bits follow {before}; each budget includes the "
                "layers before it, so give rising totals"
            )
    return budgets


def equivalent_bits(bits: Sequence[float]) -> float:
    """The length of a single stream that is about as good as all the layers of `bits`.

    Each layer adds its own bits to `REUSED_SHARE` of what the layers before it were worth.

    >>> round(equivalent_bits([3000, 12000]))
    11310
    """
    equivalent = 0.0
    for before, after in pairwise([0, *bits]):
        equivalent = after - before + REUSED_SHARE * equivalent
    return equivalent
