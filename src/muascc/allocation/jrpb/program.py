"""(P6.2), the convex program of one SCA step, compiled once for each number of users.

Every variable is a change relative to the local point: q = q⁽ⁿ⁾(1 + δq), and likewise t, g, ζ and
ξ, while ρ̂ moves in units of max(ρ̂⁽ⁿ⁾, 1). t itself reaches e^600, and powers span twelve decades.
In these variables the paper's bounds on a product, ¼((x+y)² − l₂) and ¼((x−y)² − l₁), read

    ±xy ≤ (its tangent plane) + ¼(δx ± δy)².

It is a DPP problem in cvxpy, solved with Clarabel. Above 32 users that form takes too much memory,
and it is compiled at every step. It departs from the paper for floating point:

- A user whose ln(ct) is above 25 takes 25 as its local value. That point is still feasible, and
  lets the user give up spare power in a few steps.
- The tangent is that of the chosen BER model. Both models' logarithms are concave in the margin.
- The bound on g holds only for a margin ρ̂ ≥ 0. A user above capacity has its margin counted from
  where it stands, so its SINR may rise but not fall. Users with no power are left out.
"""

import threading
import warnings
from contextlib import suppress
from functools import lru_cache

import cvxpy as cp
import numpy as np

from muascc.allocation.jrpb.local_point import LocalPoint
from muascc.arrays import FloatArray

# cvxpy's DPP form takes memory in proportion to variables × parameters, the cube of the users.
# Larger programs are compiled anew at every step.
_MOST_DPP_USERS = 32
# How far Clarabel may step toward a cone's boundary. At its default, the first of these, about one
# program in a thousand stalls against the exponential cone, and is solved with shorter steps.
_STEP_FRACTIONS = (0.99, 0.9, 0.8)


class PowerProgram:
    """The program for a number of users.

    Attributes:
        changes: the variables, by the paper's names.
        bounds: for each non-convex constraint of (P6.1), the convex bound on its left side,
            scaled by a positive number. "rho" bounds the change of ρ̂g, the rest being convex.
    """

    def __init__(self, users: int) -> None:
        shapes = {
            name: (users,) * (1 + name.endswith("interference")) for name in LocalPoint._fields
        }
        # Signs matter to cvxpy only where a parameter multiplies something curved.
        self._parameters = {
            name: cp.Parameter(shape, nonneg=name in ("excess", "nats_per_margin"))
            for name, shape in shapes.items()
        }
        at = LocalPoint(**self._parameters)  # type: ignore[arg-type]
        self.changes = {name: cp.Variable(users) for name in ("q", "t", "rho", "g", "zeta", "xi")}
        q, t, rho, g, zeta, xi = self.changes.values()

        def curvature(sinr: cp.Expression) -> cp.Expression:
            pairs = cp.outer(sinr, np.ones(users)) + cp.outer(np.ones(users), q)
            return cp.square(cp.norm(cp.multiply(at.root_interference, pairs), 2, axis=1)) / 4

        # DPP allows one parameter in a product, so these two sums are variables of their own.
        product, relief = cp.Variable(users), cp.Variable(users)
        sinr_tangent = q - at.interference @ q
        self.bounds = {
            "t": t - at.t_slack - cp.multiply(at.t_slope, rho),
            "rho": rho + cp.multiply(at.margin, g) + cp.square(rho + g) / 4,
            "g": cp.multiply(at.g_slope, xi) - g,
            "zeta": zeta - sinr_tangent + curvature(zeta),
            "xi": sinr_tangent - xi + curvature(-xi),
        }
        capacity = cp.log1p(cp.multiply(at.capacity_slope, zeta))
        constraints = [
            *(bound <= (product if name == "rho" else 0) for name, bound in self.bounds.items()),
            cp.multiply(at.nats_per_margin, product) <= capacity,
            relief == 1 + cp.multiply(1 - at.damage, t),
            at.power_shares @ q <= 0,
            cp.hstack([q, t, g, zeta, xi]) >= -1,
            rho >= -at.margin,
            g <= at.g_room,
            zeta <= at.sinr_room,
            xi <= at.sinr_room,
        ]
        self._problem = cp.Problem(cp.Minimize(at.excess @ cp.inv_pos(relief)), constraints)
        self._compilation = {"enforce_dpp" if users <= _MOST_DPP_USERS else "ignore_dpp": True}
        self._lock = threading.Lock()

    def move_to(self, point: LocalPoint) -> None:
        """Set the local point."""
        for name, value in point._asdict().items():
            # Assigning to `value` checks shape and sign, which takes longer than Clarabel's solve.
            self._parameters[name].save_value(value)

    def power_ratios(self, point: LocalPoint) -> FloatArray | None:
        """q/q⁽ⁿ⁾ at the optimum around `point`, or None if the solver fails."""
        with self._lock, warnings.catch_warnings():
            # The caller checks every step against the true objective, accurate or not.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            self.move_to(point)
            for fraction in _STEP_FRACTIONS:
                with suppress(cp.SolverError):
                    # A warm start would make a plan depend on the problems solved before it.
                    self._problem.solve(
                        solver=cp.CLARABEL,
                        warm_start=False,
                        max_step_fraction=fraction,
                        **self._compilation,
                    )
                    if (change := self.changes["q"].value) is not None:
                        return np.maximum(1 + change, 0)
        return None


@lru_cache(maxsize=16)
def power_program(users: int) -> PowerProgram:
    """The shared program for a number of users. Compiling costs as much as tens of solves."""
    return PowerProgram(users)
