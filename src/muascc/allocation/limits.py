"""What no plan may break: the power budget, the length of a beam, and the users' ceilings."""

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.arrays import ComplexArray, FloatArray
from muascc.distortion.options.menu import best_distortions
from muascc.errors import CeilingError, InputError

# Room for single precision, and for a convex solver's tolerance.
_ROUNDING = 1 + 1e-6


def check_allocation(
    problem: Problem, channels: ComplexArray, beams: ComplexArray, powers: FloatArray, method: str
) -> None:
    """Refuse beams or powers that no base station could send. All lead with the draws."""
    if cause := _fault(problem, channels, beams, powers):
        raise InputError(f"the plan of {method} is refused: {cause}")


def _fault(
    problem: Problem, channels: ComplexArray, beams: ComplexArray, powers: FloatArray
) -> str | None:
    if beams.shape[1:] != channels.shape[1:]:
        return (
            f"its beams have shape {beams.shape[1:]}; give antennas × users, {channels.shape[1:]}"
        )
    if powers.shape[1:] != (problem.users,):
        return (
            f"its powers have shape {powers.shape[1:]}; give one for each of {problem.users} users"
        )
    if not (np.isfinite(beams).all() and np.isfinite(powers).all()):
        return "its beams or powers hold NaN or infinity"
    if powers.min() < 0:
        return f"user {powers.min(axis=0).argmin() + 1} has a negative power, {powers.min():.4g} W"
    if (spent := powers.sum(axis=1).max()) > problem.power * _ROUNDING:
        return f"its powers sum to {spent:.7g} W, above the power budget of {problem.power:.7g} W"
    lengths = np.sqrt((beams.real**2 + beams.imag**2).sum(axis=1).max(axis=0))
    if lengths.max() > _ROUNDING:
        return (
            f"the beam of user {lengths.argmax() + 1} has a length (norm) of {lengths.max():.7g}, "
            "which would send more than its power; scale each column to unit length"
        )
    return None


def check_ceilings(problem: Problem, plan: Plan, is_own: bool) -> None:
    """Refuse a plan that leaves users above their ceilings, and say whose fault that is.

    Args:
        is_own: whether the solver is a user's own, whose failure proves nothing.
    """
    if not plan.unmet:
        return
    alone = problem.power * (np.abs(problem.channels) ** 2).sum(axis=0)
    best = [float(best_distortions(problem.options, i, alone[i])) for i in range(problem.users)]
    ceilings = problem.ceilings
    if users := tuple(i for i in plan.unmet if best[i] > ceilings[i]):
        causes = [
            f"{_named(problem, i)} reaches only {best[i]:.4g} with all of the power" for i in users
        ]
        lead = "max_distortion cannot be met"
    elif is_own or problem.channel_error:
        users = plan.unmet
        causes = [f"{_named(problem, i)} is left at {plan.user_distortions[i]:.4g}" for i in users]
        lead = f"the plan of {plan.method} does not meet max_distortion"
    else:
        users = tuple(np.isfinite(ceilings).nonzero()[0].tolist())
        causes = [
            f"{' and '.join(_named(problem, i) for i in users)} need more power than there is"
        ]
        lead = "max_distortion cannot be met"
    raise CeilingError(
        f"{lead}: {'; '.join(causes)}. Raise a ceiling, the power or the bandwidth", users
    )


def _named(problem: Problem, user: int) -> str:
    return f"user {user + 1} ({problem.tasks[user]}, ceiling {problem.ceilings[user]:.4g})"
