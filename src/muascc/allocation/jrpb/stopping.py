"""When a descent has converged."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stopping:
    """A loop ends when its fractional decrease is below `tolerance`, or at `max_iterations`."""

    tolerance: float
    max_iterations: int

    def converged(self, before: float, after: float) -> bool:
        return before - after <= self.tolerance * before
