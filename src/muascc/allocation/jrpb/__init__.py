"""The paper's joint rate, power and beamforming algorithm.

A step is taken only if the true objective does not rise, so it can rise only at the rounding. Where
Clarabel stalls, the program is solved again with shorter interior-point steps. If that fails too,
JRPB keeps its last good point and says so in `plan.notes`. `plan.history` holds the objective at
the `start`, after each `rate` and `power` step, after `rounding`, and after the `final power` step.

The paper leaves the first powers open. `power_start="best"` takes the best of six simple splits,
among all users or among those admitted one by one. The printed start of Algorithm 1, the lowest
rate, stops at the first bump of a measured ladder.
"""

from muascc.allocation.jrpb.alternation import solve_jrpb

__all__ = ["solve_jrpb"]
