"""What options have in common: each is a distortion that never rises with the SINR."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from muascc.arrays import FloatArray, IntArray
from muascc.coding.link import Block, Link

STEP_DB = 0.05
ANALOG_GRID_DB = np.arange(-120, 100 + STEP_DB, STEP_DB)


class Demand(NamedTuple):
    """What one user asks of a link.

    Attributes:
        code_rate: a rate to send at, in place of the lowest that fits each rung.
        is_slot: whether the channel uses are a slot's, part of which a DJSCC model may leave idle.
    """

    task: str
    channel_uses: float
    code_rate: float | None = None
    is_slot: bool = False


class Coding(NamedTuple):
    """How rungs are sent and judged: a problem's `curves`, link, `blocklength` and `ber_model`."""

    curves: str
    link: Link
    blocklength: int
    ber_model: str


@dataclass(frozen=True)
class Menu:
    """Some of the options, which users with the same task and bandwidth share.

    Attributes:
        numbers: of the options, the least demanding first.
        lowest, highest: the capacities ln(1 + γ) between which the best of them changes. They
            bear on speed and resolution alone.
    """

    numbers: IntArray
    lowest: float
    highest: float


@dataclass(frozen=True)
class Sent:
    """What some options send, entry by entry. NaN stands for what an analog link does not have.

    Attributes:
        outclassed: whether its rung has another mode that is ahead at every usual error rate.
        mcs: (options, 2), the table and the index, or zeros; None if the link names none.
    """

    rungs: IntArray
    source_bits: FloatArray
    code_rates: FloatArray
    outclassed: NDArray[np.bool_] | None = None
    mcs: IntArray | None = None


class Options(Protocol):
    """Every user's options, numbered from 0."""

    @property
    def menus(self) -> Sequence[Menu]:
        """One for each user. Users may share one object."""

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        """The distortion of each option at its SINR. The two arrays are broadcast."""


class SendableOptions(Options, Protocol):
    """Options that can be sent, and so can stand in a plan.

    Attributes:
        blocks: each option's code and modulation, if the link names them.
    """

    sent: Sent
    blocks: Sequence[Block | None] | None

    def errors(self, numbers: IntArray, sinrs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The packet error rates and log10 of the bit error rates."""

    def outcomes(self, numbers: IntArray, sinrs: FloatArray, hazards: FloatArray) -> FloatArray:
        """The distortions and the `errors`, stacked, where a packet is also lost with another.

        Args:
            hazards: −ln of the chance that those others all arrive.
        """


class JoinedOptions:
    """The options of several groups of users, numbered one group after another.

    Args:
        users: those of each of the `parts`, in the order of its menus.
    """

    def __init__(self, parts: Sequence[SendableOptions], users: Sequence[Sequence[int]]) -> None:
        self._parts, sizes = parts, [len(part.sent.rungs) for part in parts]
        self._firsts = np.cumsum([0, *sizes])
        menus: dict[int, Menu] = {}
        blocks: list[Block | None] = []
        columns = []
        for part, own, first, size in zip(parts, users, self._firsts, sizes, strict=False):
            moved = {id(menu): replace(menu, numbers=menu.numbers + first) for menu in part.menus}
            menus |= {user: moved[id(menu)] for user, menu in zip(own, part.menus, strict=True)}
            blocks += part.blocks or [None] * size
            sent = part.sent
            outclassed = np.zeros(size, bool) if sent.outclassed is None else sent.outclassed
            mcs = np.zeros((size, 2), int) if sent.mcs is None else sent.mcs
            columns.append((sent.rungs, sent.source_bits, sent.code_rates, outclassed, mcs))
        self.menus: Sequence[Menu] = [menus[user] for user in sorted(menus)]
        self.sent = Sent(*map(np.concatenate, zip(*columns, strict=True)))
        if all(part.sent.mcs is None for part in parts):
            self.sent = replace(self.sent, mcs=None)
        self.blocks: Sequence[Block | None] | None = blocks if any(blocks) else None

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        return self._read("distortions", 1, numbers, sinrs)[0]

    def errors(self, numbers: IntArray, sinrs: FloatArray) -> tuple[FloatArray, FloatArray]:
        lost, bers = self._read("errors", 2, numbers, sinrs)
        return lost, bers

    def outcomes(self, numbers: IntArray, sinrs: FloatArray, hazards: FloatArray) -> FloatArray:
        return self._read("outcomes", 3, numbers, sinrs, hazards)

    def _read(self, method: str, results: int, *given: np.ndarray) -> FloatArray:
        numbers, *values = np.broadcast_arrays(*given)
        found = np.empty((results, *numbers.shape))
        for part, (first, end) in zip(self._parts, pairwise(self._firsts), strict=True):
            own = (numbers >= first) & (numbers < end)
            found[:, own] = getattr(part, method)(numbers[own] - first, *(v[own] for v in values))
        return found


def best_distortions(options: Options, user: int, sinrs: FloatArray) -> FloatArray:
    """f_i(γ), the least over a user's options, by trying every one."""
    numbers = options.menus[user].numbers.reshape(-1, *[1] * np.ndim(sinrs))
    return options.distortions(numbers, sinrs).min(axis=0)


@dataclass(frozen=True, eq=False)
class GridOptions:
    """Linear in dB between the points, and flat beyond them.

    Attributes:
        first_db: the first point's SINR. The others follow at `STEP_DB`.
        values: (options, points).
    """

    menus: Sequence[Menu]
    first_db: float
    values: FloatArray

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        piece, share = self.locate(sinrs)
        low, high = self.values[numbers, piece], self.values[numbers, piece + 1]
        return low + (high - low) * share

    def locate(self, sinrs: FloatArray) -> tuple[IntArray, FloatArray]:
        """The point below each SINR, and how far it lies towards the next."""
        last = self.values.shape[1] - 1
        place = np.clip((10 * np.log10(sinrs + 1e-300) - self.first_db) / STEP_DB, 0, last)
        piece = np.minimum(place.astype(int), last - 1)
        return piece, place - piece


class AnalogOptions:
    """DJSCC's models. A plan's `rungs` count `AnalogTable.options`.

    Args:
        offered: for each kind of user, its models' distortions on `ANALOG_GRID_DB`, and the
            highest SNR at which any was measured.
        kinds: each user's place in `offered`.
    """

    blocks: Sequence[Block | None] | None = None

    def __init__(self, offered: Sequence[tuple[FloatArray, float]], kinds: Sequence[int]) -> None:
        menus, rungs = [], list[int]()
        for values, top_db in offered:
            highest = math.log1p(10 ** (max(top_db, 0) / 10))
            menus.append(Menu(len(rungs) + np.arange(len(values)), 1e-3, highest))
            rungs += range(len(values))
        self.menus: Sequence[Menu] = [menus[kind] for kind in kinds]
        values = np.concatenate([values for values, _ in offered])
        self._grid = GridOptions(self.menus, ANALOG_GRID_DB[0], values)
        unknown = np.full(len(rungs), np.nan)
        self.sent = Sent(np.array(rungs), unknown, unknown)

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        return self._grid.distortions(numbers, sinrs)

    def errors(self, numbers: IntArray, sinrs: FloatArray) -> tuple[FloatArray, FloatArray]:
        unknown = np.full(np.broadcast(numbers, sinrs).shape, np.nan)
        return unknown, unknown

    def outcomes(self, numbers: IntArray, sinrs: FloatArray, hazards: FloatArray) -> FloatArray:
        numbers, sinrs, _ = np.broadcast_arrays(numbers, sinrs, hazards)
        return np.array([self.distortions(numbers, sinrs), *self.errors(numbers, sinrs)])
