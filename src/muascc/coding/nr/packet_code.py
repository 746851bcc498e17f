"""The whole chain for one mode: CRCs, code blocks, LDPC, scrambling and QAM, and back."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from muascc.arrays import BitArray
from muascc.coding.bits import checked_bits
from muascc.coding.crc import Crc
from muascc.coding.link import Block
from muascc.coding.nr.ldpc import Ldpc
from muascc.coding.nr.mcs import Mcs
from muascc.coding.nr.sizes import Segments
from muascc.coding.qam import Qam, variance_columns

_SCRAMBLING_START = 1600
# Under this much noise, every LLR rounds to nothing in the decoder.
_SILENCE = 1000


class Decoded(NamedTuple):
    """Packets as a receiver has them, (packets, payload), and which passed their CRCs."""

    payloads: BitArray
    passed: NDArray[np.bool_]


class PacketCode:
    """NR's transport block of TS 38.212 §7.2, as symbols.

    Args:
        payload: the bits in a packet, before its CRC.
        blocklength: the symbols in a packet.
        identity: starts the scrambling sequence, and should differ between users.
        target_rate: an MCS's, which then chooses the base graph.
    """

    def __init__(
        self,
        payload: int,
        blocklength: int,
        bits_per_symbol: int,
        identity: int = 1,
        target_rate: float | None = None,
    ) -> None:
        self._qam = Qam(bits_per_symbol)
        self.segments = parts = Segments.of(
            payload, blocklength, self._qam.bits_per_symbol, target_rate
        )
        self._crc, self._block_crc = Crc(parts.crc), Crc("24B")
        codes = {n: Ldpc(parts.k, n, bits_per_symbol, parts.base_graph) for n in parts.lengths}
        self._codes = [codes[n] for n in parts.lengths]
        self._scrambling = scrambling_sequence(identity, parts.block.n)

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
        """(packets, payload) bits to (packets, blocklength) symbols of unit mean power."""
        checked = self._crc.attach(checked_bits(payloads, self.segments.payload))
        if len(self._codes) == 1:
            coded = self._codes[0].encode(checked)
        else:
            parts = zip(self._codes, np.split(checked, len(self._codes), axis=-1), strict=True)
            blocks = [code.encode(self._block_crc.attach(part)) for code, part in parts]
            coded = np.concatenate(blocks, axis=-1)
        coded ^= self._scrambling
        return self._qam.modulate(coded)

    def receive(
        self, received: ArrayLike, noise_variance: ArrayLike, threads: int | None = None
    ) -> Decoded:
        """Demap, decode and check symbols that are already divided by the channel's gain."""
        llrs = self._qam.demap(received, noise_variance)
        llrs *= 1 - 2 * self._scrambling.astype(np.float32)
        parts = np.split(llrs, np.cumsum(self.segments.lengths)[:-1], axis=-1)
        blocks = [
            c.decode(part, threads=threads) for c, part in zip(self._codes, parts, strict=True)
        ]
        checked = blocks[0]
        if len(blocks) > 1:
            checked = np.concatenate([b[..., : -self._block_crc.length] for b in blocks], axis=-1)
        least_noise = variance_columns(noise_variance, np.shape(received)).min(axis=-1)
        # All zeros pass any CRC, and are also what a decoder makes of silence.
        heard = checked.any(axis=-1) | (least_noise < _SILENCE)
        passed = self._crc.passes(checked) & heard
        for block in blocks if len(blocks) > 1 else ():
            passed &= self._block_crc.passes(block)
        return Decoded(checked[..., : self.segments.payload], passed)


@lru_cache(maxsize=16)
def scrambling_sequence(identity: int, length: int) -> BitArray:
    """The Gold sequence of TS 38.211 §5.2.1, with c_init = `identity`."""
    first, second = np.zeros((2, _SCRAMBLING_START + length + 59), np.uint8)
    first[0], second[:31] = 1, (identity >> np.arange(31)) & 1
    for n in range(0, _SCRAMBLING_START + length, 28):
        new, taps = slice(n + 31, n + 59), [slice(n + tap, n + tap + 28) for tap in range(4)]
        first[new] = first[taps[3]] ^ first[taps[0]]
        second[new] = second[taps[3]] ^ second[taps[2]] ^ second[taps[1]] ^ second[taps[0]]
    return (first ^ second)[_SCRAMBLING_START : _SCRAMBLING_START + length]
