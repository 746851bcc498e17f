"""Algorithm 1: one user's source rate at a fixed SINR, by projected subgradient descent.

The variable is ln R_s, so that steps mean the same on every ladder.
"""

import numpy as np

from muascc.allocation.jrpb.relaxation import RelaxedLadder
from muascc.allocation.jrpb.stopping import Stopping

# The lengths that backtracking tries, in ln R_s.
_STEPS = 0.25 * 0.5 ** np.arange(24)
_SUFFICIENT_DECREASE = 0.25
_DIFFERENCE = 1e-8
# These steps cost little, so the descent can be held tighter than the loops around it.
_STOPPING = Stopping(tolerance=1e-7, max_iterations=200)


def optimise_rate(ladder: RelaxedLadder, sinr: float, current: float, rate_start: str) -> float:
    """A local minimum of (P2.1), or `current` if that has less distortion.

    Args:
        rate_start: "lowest" descends from the first rung, as printed. "best" descends from the
            best of the rungs and `current`, and so is not stopped by a bump in the ladder.
    """
    starts = ladder.bits[:1] if rate_start == "lowest" else np.append(ladder.bits, current)
    found = descend(ladder, sinr, starts[ladder.at(starts).distortions(sinr).argmin()])
    new, old = ladder.at([found, current]).distortions(sinr)
    return found if new <= old else current


def descend(ladder: RelaxedLadder, sinr: float, source_bits: float) -> float:
    """Step against the subgradient, with backtracking, until the distortion stops falling."""
    distortion = float(ladder.at(source_bits).distortions(sinr))
    for _ in range(_STOPPING.max_iterations):
        gradient = subgradient(ladder, sinr, source_bits)
        trials = np.clip(source_bits * np.exp(-np.sign(gradient) * _STEPS), *ladder.bits[[0, -1]])
        reached = ladder.at(trials).distortions(sinr)
        promised = gradient * np.log(trials / source_bits)
        (accepted,) = np.nonzero(reached < distortion + _SUFFICIENT_DECREASE * promised)
        if not accepted.size:
            break
        before = distortion
        source_bits, distortion = trials[accepted[0]], reached[accepted[0]]
        if _STOPPING.converged(before, distortion):
            break
    # A minimum at a rung is a kink. Ending a hair below it would cost a whole rung in rounding.
    nearest = ladder.bits[np.abs(ladder.bits - source_bits).argmin()]
    return float(nearest if ladder.at(nearest).distortions(sinr) <= distortion else source_bits)


def subgradient(ladder: RelaxedLadder, sinr: float, source_bits: float) -> float:
    """dD/d ln R_s. At a rung it is the mean of the two sides, and at an end the inner side.

    A central difference, cut off at the ends of the range, gives all three cases.
    """
    sides = np.clip(source_bits * np.exp([-_DIFFERENCE, _DIFFERENCE]), *ladder.bits[[0, -1]])
    if sides[0] == sides[1]:
        return 0.0
    left, right = ladder.at(sides).distortions(sinr)
    return float((right - left) / np.log(sides[1] / sides[0]))
