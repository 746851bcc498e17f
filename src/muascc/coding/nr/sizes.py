"""The sizes that TS 38.212 allows: base graphs, lifting, CRCs and segmentation."""

import math
from dataclasses import dataclass

from muascc.coding.link import Block
from muascc.errors import InputError
from muascc.validation import OneOf, Whole

BITS_PER_SYMBOL = (2, 4, 6, 8)
HIGHEST_RATE = 0.95
# Table 5.3.2-1: each lifting size, with the number of its set.
LIFTING_SETS = {
    size: number
    for number, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for size in (base << power for power in range(8))
    if size <= 384
}
INFORMATION_COLUMNS = {1: 22, 2: 10}
LARGEST_BLOCK = {1: 8448, 2: 3840}
_SHORT_CRC_UP_TO = 3824


def choose_base_graph(bits: int, rate: float) -> int:
    """§7.2.2: graph 2 serves short blocks and low rates."""
    return 2 if bits <= 292 or (bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def lifting_size(k: int, base_graph: int) -> int:
    """§5.2.2: the least Z whose columns hold k bits."""
    columns = 22 if base_graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return min(size for size in LIFTING_SETS if columns * size >= k)


def check_block(k: object, n: object, bits_per_symbol: object) -> Block:
    """One code block's sizes, or the reason that the standard does not allow them."""
    block = Block(
        Whole(12).check("k", k),
        Whole(1, 1e7).check("n", n),
        Whole(1, 8).check("bits_per_symbol", bits_per_symbol),
    )
    OneOf((1, *BITS_PER_SYMBOL)).check("bits_per_symbol", block.bits_per_symbol)
    if block.n % block.bits_per_symbol:
        raise InputError(f"n is {n}, which does not fill whole symbols of {bits_per_symbol} bits")
    if block.k > HIGHEST_RATE * block.n:
        raise InputError(
            f"k/n is {block.k / block.n:.3f}, but NR's code rate is at most {HIGHEST_RATE}; raise n"
        )
    return block


def share_symbols(symbols: int, blocks: int) -> list[int]:
    """§5.4.2.1: the symbols of each code block. The last ones take what does not divide."""
    return [(symbols + block) // blocks for block in range(blocks)]


def _segmentation(payload: int, n: int, target_rate: float | None) -> tuple[int, int, int]:
    """The bits of a packet with its CRC, its base graph, and the number of its code blocks."""
    checked = payload + (16 if payload <= _SHORT_CRC_UP_TO else 24)
    graph = choose_base_graph(payload, target_rate or checked / n)
    largest = LARGEST_BLOCK[graph]
    count = 1 if checked <= largest else math.ceil(checked / (largest - 24))
    return checked, graph, count


@dataclass(frozen=True)
class Segments:
    """How §7.2 cuts a packet into code blocks.

    Attributes:
        crc: the packet's, "16" or "24A". Each of several code blocks also has a CRC-24B.
        k: the bits in each code block, with its CRCs.
        lengths: each code block's n.
    """

    payload: int
    bits_per_symbol: int
    crc: str
    base_graph: int
    k: int
    lengths: tuple[int, ...]

    @classmethod
    def of(
        cls, payload: int, blocklength: int, bits_per_symbol: int, target_rate: float | None = None
    ) -> "Segments":
        """The segments of a packet of `payload` bits in `blocklength` symbols.

        Args:
            target_rate: an MCS's, which chooses the base graph in place of the packet's own rate.
        """
        payload = Whole(1, 1e7).check("payload", payload)
        blocklength = Whole(1, 1e6).check("blocklength", blocklength)
        checked, graph, count = _segmentation(payload, blocklength * bits_per_symbol, target_rate)
        if checked % count:
            raise InputError(
                f"a payload of {payload} bits and its CRC do not split evenly into {count} code "
                f"blocks; give {payload - checked % count}"
            )
        k = checked // count + 24 * (count > 1)
        lengths = tuple(bits_per_symbol * share for share in share_symbols(blocklength, count))
        check_block(k, lengths[0], bits_per_symbol)
        crc = "16" if payload <= _SHORT_CRC_UP_TO else "24A"
        return cls(payload, bits_per_symbol, crc, graph, k, lengths)

    @classmethod
    def at_most(cls, payload: int, blocklength: int, bits_per_symbol: int) -> "Segments":
        """The segments of the largest payload up to this one that splits evenly into code blocks.

        A code rate above NR's highest is refused, as by `of`.
        """
        payload = Whole(1, 1e7).check("payload", payload)
        n = Whole(1, 1e6).check("blocklength", blocklength)
        n *= Whole(1, 8).check("bits_per_symbol", bits_per_symbol)
        while True:
            checked, _, count = _segmentation(payload, n, None)
            if checked % count == 0:
                return cls.of(payload, blocklength, bits_per_symbol)
            payload -= 1

    @classmethod
    def of_block(cls, block: Block) -> "Segments":
        """The segments whose totals are `block`."""
        k, n, bits = block
        for overhead in (16, 24, *range(72, 24 * (k // 3800 + 3), 24)):
            try:
                found = cls.of(k - overhead, n // bits, bits)
            except InputError:
                continue
            if found.block == block:
                return found
        raise InputError(f"no packet of NR has k = {k} and n = {n} at {bits} bits a symbol")

    @property
    def block(self) -> Block:
        """The totals over the code blocks."""
        return Block(self.k * len(self.lengths), sum(self.lengths), self.bits_per_symbol)

    @property
    def blocklength(self) -> int:
        return sum(self.lengths) // self.bits_per_symbol
