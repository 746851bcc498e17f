"""Slots: who is served when, and who cancels whom. What no base station could send is refused."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from operator import index
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from muascc.allocation.problem import Problem
from muascc.arrays import ComplexArray, FloatArray
from muascc.errors import InputError
from muascc.radio.antennas import antenna_powers
from muascc.radio.beamforming import precoder_of
from muascc.validation import Number

# Room for single precision, and for a convex solver's tolerance.
ROUNDING = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Slot:
    """A part of the time, in which some users are served at once.

    >>> Slot(1.0, np.ones((1, 2)), [0.2, 0.8], cancels={0: [1]}).users
    (0, 1)

    Attributes:
        share: of the time. A user who is present gets that share of its `channel_uses`.
        beams: (antennas, all users), unit columns.
        powers: in watts, within the problem's `power`. A user who is absent has none.
            On channels with subbands, both lead with those, and `power` holds for their mean.
        cancels: for some users, those whose streams they first decode and remove; counted from 0.
            They go in the order given, but a stream comes before that of any user who cancels it.
    """

    share: float
    beams: ArrayLike
    powers: ArrayLike
    cancels: Mapping[int, Sequence[int]] | None = None

    @property
    def users(self) -> tuple[int, ...]:
        """Those who are present."""
        return tuple(
            np.flatnonzero((np.atleast_2d(numbers_of(self.powers).real) > 0).any(axis=0)).tolist()
        )


class Turn(NamedTuple):
    """A slot without its beams and powers, which a plan holds for all of its slots together.

    Attributes:
        cancels: for each of `users`, whom it removes, in the order of decoding.
    """

    share: float
    users: tuple[int, ...]
    cancels: tuple[tuple[int, ...], ...]


class Layout(NamedTuple):
    """What some turns mean for each user. One who is in none has no share, and hears nobody.

    Attributes:
        together: (users, users), whether two are in one slot.
    """

    shares: FloatArray
    together: np.ndarray
    cancels: list[tuple[int, ...]]

    @classmethod
    def of(cls, turns: Iterable[Turn] | None, users: int) -> "Layout":
        """None stands for one slot of all the users."""
        if turns is None:
            return cls(np.ones(users), np.ones((users, users), bool), [()] * users)
        layout = cls(np.zeros(users), np.eye(users, dtype=bool), [()] * users)
        for turn in turns:
            layout.shares[list(turn.users)] = turn.share
            layout.together[np.ix_(turn.users, turn.users)] = True
            for user, removed in zip(turn.users, turn.cancels, strict=True):
                layout.cancels[user] = removed
        return layout


def check_allocation(
    problem: Problem, beams: ComplexArray, powers: FloatArray, method: str
) -> None:
    """Refuse one slot's beams or powers. All lead with the draws."""
    if cause := _fault(problem, beams, powers):
        raise InputError(f"the plan of {method} is refused: {cause}")


def joined_slots(
    problem: Problem, slots: Sequence[Slot], method: str
) -> tuple[ComplexArray, FloatArray, tuple[Turn, ...] | None]:
    """Each user's beam and power in its own slot, and the turns. One plain slot needs none."""
    (beams, powers), turns, homes = silence(problem), [], dict[int, int]()
    try:
        for number, slot in enumerate(slots, 1):
            own_beams, own_powers, turn = _checked(problem, slot, f"in slot {number}, ")
            for user in turn.users:
                if homes.setdefault(user, number) != number:
                    raise InputError(
                        f"user {user + 1} has power in slots {homes[user]} and {number}; "
                        "give each user one slot"
                    )
            kept = list(turn.users) if len(slots) > 1 else slice(None)
            beams[..., kept], powers[..., kept] = own_beams[..., kept], own_powers[..., kept]
            turns.append(turn)
        if (time := sum(turn.share for turn in turns)) > ROUNDING:
            raise InputError(f"its slots' shares sum to {time:.7g}, more than all of the time")
    except InputError as error:
        raise InputError(f"the plan of {method} is refused: {error}") from None
    is_plain = len(turns) == 1 and turns[0].share == 1 and not any(turns[0].cancels)
    return beams, powers, None if is_plain else tuple(turn for turn in turns if turn.share)


def silence(problem: Problem) -> tuple[ComplexArray, FloatArray]:
    """Unit beams with no power, in the shapes of a plan."""
    *subbands, antennas, users = shape = problem.beam_shape
    return np.eye(antennas, 1) * np.ones(shape, complex), np.zeros((*subbands, users))


def numbers_of(part: Any) -> ComplexArray:
    """Beams or powers as an array, from a network's output too."""
    detached = part.detach().cpu().resolve_conj().numpy() if hasattr(part, "detach") else part
    return np.array(detached, np.complex128)


def _checked(problem: Problem, slot: Slot, where: str) -> tuple[ComplexArray, FloatArray, Turn]:
    try:
        share, beams, powers = (
            float(numbers_of(slot.share).real),
            numbers_of(slot.beams),
            numbers_of(slot.powers),
        )
    except (TypeError, ValueError):
        raise InputError(f"{where}share must be a number, and beams and powers arrays") from None
    share = min(Number(0, ROUNDING).check(f"{where}the share of the time", share), 1.0)
    if np.iscomplexobj(np.real_if_close(powers)):
        raise InputError(f"{where}the powers are complex; give Slot(share, beams, powers)")
    if cause := _fault(problem, beams[None], powers.real[None]):
        raise InputError(where + cause)
    used = np.atleast_2d(powers.real) > 0
    users = tuple(np.flatnonzero(used.any(axis=0)).tolist())
    cancels = _ordered(problem, slot.cancels, users, where)
    for user, removed in zip(users, cancels, strict=True):
        if apart := [other for other in removed if (used[:, other] != used[:, user]).any()]:
            raise InputError(
                f"{where}user {user + 1} is to cancel user {apart[0] + 1}, whose packets take "
                "other subbands; give the two some power in the same subbands"
            )
    return beams, powers.real, Turn(share, users, cancels)


def _ordered(
    problem: Problem, given: Any, present: Sequence[int], where: str
) -> tuple[tuple[int, ...], ...]:
    """Whom each present user removes, in an order that all the receivers can keep."""
    try:
        cancels = {
            index(user): list(map(index, own))
            for user, own in ({} if given is None else given).items()
        }
    except (TypeError, AttributeError, ValueError):
        raise InputError(f"{where}cancels is {given!r:.40}; give it as {{0: [1]}}") from None
    for user, removed in cancels.items():
        if odd := [each for each in (user, *removed) if not 0 <= each < problem.users]:
            raise InputError(
                f"{where}cancels names {odd[0]}, but users count from 0 to {problem.users - 1}"
            )
        if removed and any(problem.tables[each].is_analog for each in (user, *removed)):
            raise InputError(
                f"{where}a user of DJSCC is to cancel or be cancelled, but its symbols have no "
                "packets to decode; leave it out of cancels"
            )
    try:
        earlier: dict[int, set[int]] = {}
        for user in TopologicalSorter(cancels).static_order():
            earlier[user] = {n for each in cancels.get(user, ()) for n in (each, *earlier[each])}
    except CycleError as error:
        ring = " cancels ".join(f"user {user + 1}" for user in reversed(error.args[1]))
        raise InputError(f"{where}no order of decoding fits, as {ring}") from None

    def in_order(user: int) -> tuple[int, ...]:
        # A stream that has no power is not there to be removed.
        left = [each for each in dict.fromkeys(cancels.get(user, ())) if each in present]
        order = []
        while left:
            order.append(next(each for each in left if earlier[each].isdisjoint(left)))
            left.remove(order[-1])
        return tuple(order)

    return tuple(map(in_order, present))


def _fault(problem: Problem, beams: ComplexArray, powers: FloatArray) -> str | None:
    *subbands, antennas, users = shape = problem.beam_shape
    if beams.shape[1:] != shape:
        layout = "subbands × antennas × users" if subbands else "antennas × users"
        return f"its beams have shape {beams.shape[1:]}; give {layout}, {shape}"
    if powers.shape[1:] != (*subbands, users):
        each = f" in each of {subbands[0]} subbands" if subbands else ""
        wanted = f"one for each of {users} users{each}"
        return f"its powers have shape {powers.shape[1:]}; give {wanted}"
    beams, powers = (
        beams.reshape(len(beams), -1, antennas, users),
        powers.reshape(len(beams), -1, users),
    )
    if not (np.isfinite(beams).all() and np.isfinite(powers).all()):
        return "its beams or powers hold NaN or infinity"
    if powers.min() < 0:
        user = powers.min(axis=(0, 1)).argmin()
        return f"user {user + 1} has a negative power, {powers.min():.4g} W"
    if (spent := powers.sum(axis=2).mean(axis=1).max()) > problem.power * ROUNDING:
        mean = " on average over the subbands" if subbands else ""
        budget = f"the power budget of {problem.power:.7g} W"
        return f"its powers sum to {spent:.7g} W{mean}, above {budget}"
    lengths = np.sqrt((beams.real**2 + beams.imag**2).sum(axis=2).max(axis=(0, 1)))
    if lengths.max() > ROUNDING:
        return (
            f"the beam of user {lengths.argmax() + 1} has a length (norm) of {lengths.max():.7g}, "
            "which would send more than its power; scale each column to unit length"
        )
    if (limits := problem.antenna_power) is not None:
        loads = antenna_powers(precoder_of(beams, powers)).max(axis=0)
        for antenna in np.flatnonzero(loads > limits * ROUNDING + 1e-12 * spent):
            return (
                f"antenna {antenna + 1} sends {loads[antenna]:.7g} W, above its antenna_power of "
                f"{limits[antenna]:.7g} W"
            )
    return None
