"""What options have in common: each is a distortion that never rises with the SINR."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from muascc.arrays import FloatArray, IntArray
from muascc.coding.link import Block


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
    """

    rungs: IntArray
    source_bits: FloatArray
    code_rates: FloatArray
    outclassed: NDArray[np.bool_] | None = None


class Options(Protocol):
    """Every user's options, numbered from 0."""

    @property
    def menus(self) -> Sequence[Menu]:
        """One for each user. Users may share one object."""

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        """The distortion of each option at its SINR. The two arrays are broadcast."""


class Offers(Options, Protocol):
    """Options that can be sent, and so can stand in a plan.

    Attributes:
        blocks: each option's code and modulation, if the link names them.
    """

    sent: Sent
    blocks: Sequence[Block] | None

    def errors(self, numbers: IntArray, sinrs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The packet error rates and log10 of the bit error rates."""


def best_distortions(options: Options, user: int, sinrs: FloatArray) -> FloatArray:
    """f_i(γ), the least over a user's options, by trying every one."""
    numbers = options.menus[user].numbers.reshape(-1, *[1] * np.ndim(sinrs))
    return options.distortions(numbers, sinrs).min(axis=0)
