"""The whole chain for one packet: CRCs, code blocks, LDPC, scrambling and QAM, and back."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from muascc.arrays import BitArray
from muascc.coding.bits import checked_bits
from muascc.coding.crc import Crc
from muascc.coding.link import Block
from muascc.coding.nr.code_block import ITERATIONS, CodeBlock
from muascc.coding.nr.mcs import Mcs
from muascc.coding.nr.rate_matching import Transmission
from muascc.coding.nr.sizes import Segments, share_symbols
from muascc.coding.nr.versions import choose_versions
from muascc.coding.qam import Qam, variance_columns
from muascc.errors import InputError
from muascc.system.compiling import compiled
from muascc.validation import Whole

_SCRAMBLING_START = 1600


class Decoded(NamedTuple):
    """Packets as a receiver has them, (packets, payload), and which passed their CRCs."""

    payloads: BitArray
    passed: NDArray[np.bool_]


class _Round(NamedTuple):
    """One transmission of a packet. `lengths` has the coded bits of each code block."""

    symbols: int
    qam: Qam
    lengths: list[int]


class PacketCode:
    """NR's transport block of TS 38.212 §7.2, as symbols, in one HARQ round or several.

    Args:
        payload: the bits in a packet, before its CRC.
        blocklength: the symbols of the first round, which fixes the base graph and code blocks.
        identity: starts the scrambling sequence, and should differ between users.
        target_rate: an MCS's, which then chooses the base graph.
        retransmissions: (symbols, bits_per_symbol) of each later round, at any code rate.

    Attributes:
        versions: the redundancy version of each round, chosen to suit what was sent before it.
    """

    def __init__(
        self,
        payload: int,
        blocklength: int,
        bits_per_symbol: int,
        identity: int = 1,
        target_rate: float | None = None,
        retransmissions: Sequence[tuple[int, int]] = (),
    ) -> None:
        qam = Qam(bits_per_symbol)
        self.segments = Segments.of(payload, blocklength, qam.bits_per_symbol, target_rate)
        self._crc = Crc(self.segments.crc)
        self._block_crc = Crc("24B")
        self._rounds = [_Round(self.segments.blocklength, qam, list(self.segments.lengths))]
        self._rounds += [self._retransmission(sizes) for sizes in retransmissions]
        last_block = [(part.lengths[-1], part.qam.bits_per_symbol) for part in self._rounds]
        self.versions = choose_versions(self.segments.k, self.segments.base_graph, last_block)
        longest = max(sum(part.lengths) for part in self._rounds)
        self._scrambling = scrambling_sequence(identity, longest)
        self._codes: dict[tuple[Transmission, ...], CodeBlock] = {}

    @classmethod
    def of_mode(
        cls, block: Block, identity: int = 1, mcs: tuple[int, int] | None = None
    ) -> "PacketCode":
        """The code of one of a plan's `modes`. On `nr_mcs`, give the user's `mcs` too."""
        if mcs is not None:
            row, length = Mcs(*mcs), block[1] // block[2]
            size = row.transport_block_size(length)
            return cls(size, length, row.bits_per_symbol, identity, row.target_rate)
        parts = Segments.of_block(Block(*block))
        return cls(parts.payload, parts.blocklength, parts.bits_per_symbol, identity)

    def send(self, payloads: ArrayLike) -> NDArray[np.complex64]:
        """(packets, payload) bits to (packets, symbols) of unit mean power, round after round."""
        checked = self._crc.attach(checked_bits(payloads, self.segments.payload))
        blocks = [checked]
        if len(self.segments.lengths) > 1:
            pieces = np.split(checked, len(self.segments.lengths), axis=-1)
            blocks = [self._block_crc.attach(piece) for piece in pieces]
        coded_blocks = []
        for block, bits in enumerate(blocks):
            coded = self._code(block, self._rounds).encode(bits)
            coded_blocks.append(_split(coded, [part.lengths[block] for part in self._rounds]))
        symbols = []
        for number, part in enumerate(self._rounds):
            coded = _join([by_round[number] for by_round in coded_blocks])
            # Every round starts the scrambling sequence anew.
            coded ^= self._scrambling[: coded.shape[-1]]
            symbols.append(part.qam.modulate(coded))
        return _join(symbols)

    def receive(
        self, received: ArrayLike, noise_variance: ArrayLike, threads: int | None = None
    ) -> Decoded:
        """Demap, soft-combine, decode and check symbols.

        Args:
            received: (packets, symbols) of the first round, or of the first few whole rounds,
                already divided by the channel's gain.
            noise_variance: one number, one for each packet, or one for each symbol.
        """
        symbols = np.atleast_1d(received)
        rounds = self._rounds_in(symbols.shape[-1])
        llrs = _demap(rounds, symbols, noise_variance, self._scrambling)
        blocks = []
        undecided = np.zeros(symbols.shape[:-1], bool)
        for block in range(len(self.segments.lengths)):
            block_llrs = _join([by_block[block] for by_block in llrs])
            bits, is_undecided = self._code(block, rounds).decode(block_llrs, ITERATIONS, threads)
            blocks.append(bits)
            undecided |= is_undecided
        checked = blocks[0]
        if len(blocks) > 1:
            checked = _join([bits[..., : -self._block_crc.length] for bits in blocks])
        # All zeros pass any CRC, and are also what a decoder makes of bits that it never heard.
        heard = checked.any(axis=-1) | ~undecided
        passed = self._crc.passes(checked) & heard
        if len(blocks) > 1:
            for bits in blocks:
                passed &= self._block_crc.passes(bits)
        return Decoded(checked[..., : self.segments.payload], passed)

    def _retransmission(self, sizes: tuple[int, int]) -> _Round:
        if np.array(sizes, object).shape != (2,):
            raise InputError(
                f"retransmissions holds {sizes!r}; give a list of (symbols, bits_per_symbol)"
            )
        symbols = Whole(1, 1e6).check("a retransmission's length", sizes[0])
        qam = Qam(sizes[1])
        shares = share_symbols(symbols, len(self.segments.lengths))
        return _Round(symbols, qam, [share * qam.bits_per_symbol for share in shares])

    def _rounds_in(self, symbols: int) -> list[_Round]:
        ends = list(accumulate(part.symbols for part in self._rounds))
        if symbols not in ends:
            raise InputError(
                f"received has {symbols} symbols for a packet; give whole rounds, which end at "
                f"{', '.join(map(str, ends))}"
            )
        return self._rounds[: ends.index(symbols) + 1]

    def _code(self, block: int, rounds: list[_Round]) -> CodeBlock:
        transmissions = tuple(
            Transmission(part.lengths[block], part.qam.bits_per_symbol, version)
            for part, version in zip(rounds, self.versions, strict=False)
        )
        if transmissions not in self._codes:
            code = CodeBlock(self.segments.k, self.segments.base_graph, transmissions)
            self._codes[transmissions] = code
        return self._codes[transmissions]


def _demap(
    rounds: list[_Round], symbols: np.ndarray, noise_variance: ArrayLike, scrambling: BitArray
) -> list[list[np.ndarray]]:
    """The descrambled LLRs of each round and code block."""
    lengths = [part.symbols for part in rounds]
    columns = variance_columns(noise_variance, symbols.shape)
    variances = [columns] * len(rounds) if columns.shape[-1] == 1 else _split(columns, lengths)
    llrs = []
    for part, received, variance in zip(rounds, _split(symbols, lengths), variances, strict=True):
        demapped = part.qam.demap(received, variance)
        demapped *= 1 - 2 * scrambling[: demapped.shape[-1]].astype(np.float32)
        llrs.append(_split(demapped, part.lengths))
    return llrs


def _split(array: np.ndarray, lengths: list[int]) -> list[np.ndarray]:
    """Views of consecutive pieces of the last axis."""
    return [array[..., start:end] for start, end in pairwise([0, *accumulate(lengths)])]


def _join(pieces: list[np.ndarray]) -> np.ndarray:
    """The pieces along the last axis. A single piece is not copied."""
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)


def scrambling_sequence(identity: int, length: int) -> BitArray:
    """The Gold sequence of TS 38.211 §5.2.1, with c_init = `identity`."""
    first, second = np.zeros((2, _SCRAMBLING_START + length), np.uint8)
    first[0] = 1
    second[:31] = (identity >> np.arange(31)) & 1
    _run_registers(first, second)
    return (first ^ second)[_SCRAMBLING_START:]


@compiled()
def _run_registers(first: BitArray, second: BitArray) -> None:
    for n in range(len(first) - 31):
        first[n + 31] = first[n + 3] ^ first[n]
        second[n + 31] = second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n]
