"""The link seam: a channel code, as planning sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

from muascc.arrays import FloatArray
from muascc.coding.blocklength import packet_error_rate

QAM_NAMES = {2: "QPSK", 4: "16-QAM", 6: "64-QAM", 8: "256-QAM"}


def modulation_name(bits_per_symbol: int) -> str:
    """NR's name for it. A user's own curves may have any other number of bits."""
    return QAM_NAMES.get(bits_per_symbol, f"{bits_per_symbol}-bit")


class Block(NamedTuple):
    """A packet of k bits, its CRCs included, coded into n bits at so many to a symbol."""

    k: int
    n: int
    bits_per_symbol: int


@dataclass(frozen=True, eq=False)
class Mode:
    """One way to send a packet.

    Attributes:
        code_rate: payload bits in a channel use.
        packet_error_rate: from an array of linear SINRs. It must never rise with them.
        block: the code and the modulation, if the link names them.
        mcs: the table and the index that signal it, if the standard has them.
    """

    code_rate: float
    packet_error_rate: Callable[[FloatArray], FloatArray]
    block: Block | None = None
    mcs: tuple[int, int] | None = None


@runtime_checkable
class Link(Protocol):
    """A channel code. Give one as `Problem(link=…)`, or as `link._target_` in a config."""

    def modes(self, code_rate: float, blocklength: int) -> Sequence[Mode]:
        """The ways to carry at least `code_rate` bits in a channel use; none if there is none."""


@dataclass(frozen=True)
class IdealLink:
    """The paper's link: a code of any rate that meets the normal approximation."""

    def modes(self, code_rate: float, blocklength: int) -> Sequence[Mode]:
        return [Mode(code_rate, lambda sinrs: packet_error_rate(sinrs, code_rate, blocklength))]
