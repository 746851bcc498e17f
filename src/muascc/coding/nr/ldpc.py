"""NR's LDPC code for one code block."""

import os
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import BitArray
from muascc.coding.bits import checked_bits
from muascc.coding.nr.decoder import decode_blocks, plan_decoding
from muascc.coding.nr.encoder import encode_blocks
from muascc.coding.nr.graph import lifted_graph
from muascc.coding.nr.sizes import LARGEST_BLOCK, check_block, choose_base_graph
from muascc.errors import InputError
from muascc.validation import OneOf, Whole

# About a millisecond of decoding, which is worth handing to another thread.
_BITS_PER_TASK = 200_000
# With certain bits, the checks settle the missing ones within so many iterations.
_CERTAIN, _SIGN_ITERATIONS = 32, 4


class Ldpc:
    """The code of TS 38.212: rate-matched at redundancy version 0, and interleaved.

    >>> from muascc.coding import Qam
    >>> code, qam, rng = Ldpc(k=528, n=1024, bits_per_symbol=4), Qam(4), np.random.default_rng(0)
    >>> bits, variance = rng.integers(0, 2, (1000, 528)), 10**-0.65  # an SNR of 6.5 dB
    >>> symbols = qam.modulate(code.encode(bits))
    >>> noise = rng.normal(scale=(variance / 2) ** 0.5, size=(*symbols.shape, 2)) @ [1, 1j]
    >>> (code.decode(qam.demap(symbols + noise, variance)) != bits).any(axis=1).mean()
    0.218

    Args:
        k: the bits that go in, with any CRC.
        n: the bits that come out. Below the base graph's own rate, they repeat.
        bits_per_symbol: of the modulation, which sets the interleaver; 1 has none.
        base_graph: 1 or 2. By default k and k/n choose it, as in §7.2.2.
    """

    def __init__(
        self, k: int, n: int, bits_per_symbol: int = 1, base_graph: int | None = None
    ) -> None:
        block = check_block(k, n, bits_per_symbol)
        self.k, self.n, self.bits_per_symbol = block
        self.base_graph = OneOf((1, 2)).check(
            "base_graph", base_graph or choose_base_graph(self.k, self.k / self.n)
        )
        if self.k > (largest := LARGEST_BLOCK[self.base_graph]):
            raise InputError(
                f"k is {k}, but at this rate a code block has base graph {self.base_graph} and "
                f"holds at most {largest} bits; use PacketCode, which cuts a packet into several"
            )
        self._graph = lifted_graph(block, self.base_graph)
        self._schedule = plan_decoding(self._graph)

    @property
    def lifting_size(self) -> int:
        return self._graph.z

    def encode(self, bits: ArrayLike) -> BitArray:
        """(blocks, k) zeros and ones to (blocks, n)."""
        given = checked_bits(bits, self.k)
        coded = encode_blocks(self._graph, given.reshape(-1, self.k))
        return coded.reshape(*given.shape[:-1], self.n)

    def decode(self, llrs: ArrayLike, iterations: int = 20, threads: int | None = None) -> BitArray:
        """(blocks, n) of ln P(0)/P(1) to (blocks, k) bits.

        Args:
            iterations: the most for a block, which stops once all its checks hold.
            threads: by default `OMP_NUM_THREADS`, or else Numba's. The bits do not depend on it.
        """
        given = np.asarray(llrs)
        if given.dtype.kind not in "iuf" or given.shape[-1:] != (self.n,):
            raise InputError(
                f"llrs has shape {given.shape} and type {given.dtype}; give real numbers of shape "
                f"(blocks, {self.n})"
            )
        precision = np.float64 if given.dtype == np.float64 else np.float32
        rows = np.ascontiguousarray(given.reshape(-1, self.n), precision)
        rounds = Whole(1, 10_000).check("iterations", iterations)
        workers = Whole(1, 4096).check("threads", _threads() if threads is None else threads)
        bits = np.empty((len(rows), self.k), np.uint8)

        def decode(part: slice) -> bool:
            return self._decode(rows[part], bits[part], rounds)

        size = max(_BITS_PER_TASK // self.n, len(rows) // (16 * workers), 1)
        if workers == 1 or len(rows) <= size:
            sound = decode(slice(None))
        else:
            with ThreadPoolExecutor(workers) as pool:
                sound = all(
                    pool.map(decode, (slice(i, i + size) for i in range(0, len(rows), size)))
                )
        if not sound:
            raise InputError("llrs holds NaN; give 0 for a bit of which nothing is known")
        return bits.reshape(*given.shape[:-1], self.k)

    def _decode(self, llrs: np.ndarray, bits: BitArray, iterations: int) -> bool:
        """Fill `bits`. False if an LLR is NaN.

        What a check makes of many weak LLRs rounds to nothing, and then the bits that were not
        sent stay unknown. Such a block is tried again by its signs alone. A codeword that has
        every one of those signs is the likeliest of all.
        """
        graph, undecided = self._graph, np.empty(len(llrs), bool)
        if not decode_blocks(graph, self._schedule, iterations, llrs, bits, undecided):
            return False
        if len(again := np.flatnonzero(undecided)):
            signs, found = np.sign(llrs[again]), bits[again]
            rounds = min(iterations, _SIGN_ITERATIONS)
            decode_blocks(graph, self._schedule, rounds, _CERTAIN * signs, found, undecided)
            agrees = ~np.where(encode_blocks(graph, found), signs > 0, signs < 0).any(axis=1)
            bits[again[agrees]] = found[agrees]
        return True


def _threads() -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "")
    available = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return min(int(asked), available) if asked.isdigit() and int(asked) else available
