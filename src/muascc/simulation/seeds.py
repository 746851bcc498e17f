"""The one rule for a simulation's random numbers.

They depend on the seed, the receiver and the draw, and never on the scheme, the codec or the SNR,
so that results can be paired. In a plan a receiver is a user, and a draw is one of the scenario's
channels. In a send each image has a receiver of its own, and each repeat is a draw; but
gains that hold for a whole image are drawn for all images together, by `stratification_rng`.
"""

from typing import NamedTuple

import numpy as np

# The number of a draw is always below this.
_NO_DRAW = 2**31


class Seeds(NamedTuple):
    """The independent sources of randomness of one receiver."""

    seed: int
    receiver: int

    def noise(self, draw: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.receiver, draw])

    def fading(self, draw: int) -> np.random.Generator:
        """For the part of the channel that the sender does not know."""
        return np.random.default_rng([self.seed, self.receiver, draw, 1])

    def rare_damage(self) -> np.random.Generator:
        """For the damaged copies that widen the intervals."""
        return np.random.default_rng([self.seed, self.receiver, _NO_DRAW])


def stratification_rng(seed: int, transmissions: int) -> np.random.Generator:
    """For the slow fading of so many transmissions.

    Their number is part of the seed. Otherwise the default seed would give sends of every size the
    same luck in their weakest stratum, which matters most.
    """
    return np.random.default_rng([seed, transmissions, _NO_DRAW, 1])
