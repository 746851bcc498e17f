"""One code block with its transmissions, which are encoded together and soft-combined."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numba
import numpy as np
from numpy.typing import NDArray

from muascc.arrays import BitArray
from muascc.coding.nr.decoder import Schedule, combine, decode_blocks, plan_decoding
from muascc.coding.nr.encoder import encode_blocks
from muascc.coding.nr.graph import lifted_graph
from muascc.coding.nr.rate_matching import Transmission, sent_places
from muascc.errors import InputError
from muascc.validation import Whole

ITERATIONS = 20
# About a millisecond of decoding, which is worth handing to another thread.
_BITS_PER_TASK = 200_000
# With certain bits, the checks settle the missing ones within so many iterations.
_CERTAIN = 32
_SIGN_ITERATIONS = 4


class CodeBlock:
    """The code from k bits to the n bits of all `transmissions`, one after another.

    Its callers check the sizes and the arrays.
    """

    def __init__(self, k: int, base_graph: int, transmissions: Sequence[Transmission]) -> None:
        sent = np.concatenate([sent_places(k, base_graph, part) for part in transmissions])
        self.k = k
        self.n = len(sent)
        self._graph = lifted_graph(k, base_graph, sent)
        # The decoder takes one LLR for each bit of the codeword, however often that was sent.
        self._combined_graph = self._graph
        self._slots = None
        counts = np.bincount(sent)
        if counts.max() > 1:
            self._combined_graph = self._graph._replace(sent=np.flatnonzero(counts))
            self._slots = (np.cumsum(counts > 0) - 1)[sent].astype(np.uint32)

    @cached_property
    def _schedule(self) -> Schedule:
        return plan_decoding(self._combined_graph)

    def encode(self, bits: BitArray) -> BitArray:
        """(..., k) bits to (..., n)."""
        coded = encode_blocks(self._graph, np.ascontiguousarray(bits.reshape(-1, self.k)))
        return coded.reshape(*bits.shape[:-1], self.n)

    def decode(
        self, llrs: np.ndarray, iterations: int, threads: int | None
    ) -> tuple[BitArray, NDArray[np.bool_]]:
        """(..., n) LLRs to (..., k) bits, and whether a block has a bit with a belief of zero."""
        precision = np.float64 if llrs.dtype == np.float64 else np.float32
        rows = np.ascontiguousarray(llrs.reshape(-1, self.n), precision)
        workers = Whole(1, 4096).check("threads", _threads() if threads is None else threads)
        bits = np.empty((len(rows), self.k), np.uint8)
        undecided = np.empty(len(rows), bool)
        size = max(_BITS_PER_TASK // self.n, len(rows) // (16 * workers), 1)

        def decode(first: int) -> None:
            part = slice(first, first + size)
            self._decode(rows[part], iterations, bits[part], undecided[part])

        if workers == 1 or len(rows) <= size:
            self._decode(rows, iterations, bits, undecided)
        else:
            with ThreadPoolExecutor(workers) as pool:
                list(pool.map(decode, range(0, len(rows), size)))
        return bits.reshape(*llrs.shape[:-1], self.k), undecided.reshape(llrs.shape[:-1])

    def _decode(
        self, llrs: np.ndarray, iterations: int, bits: BitArray, undecided: NDArray[np.bool_]
    ) -> None:
        """Fill `bits` and `undecided`.

        What a check makes of many weak LLRs rounds to nothing, and then the bits that were not
        sent stay unknown. Such a block is tried again by its signs alone. A codeword that has
        every one of those signs is the likeliest of all.
        """
        graph = self._combined_graph
        if self._slots is not None:
            llrs = combine(llrs, self._slots, len(graph.sent))
        if not decode_blocks(graph, self._schedule, iterations, llrs, bits, undecided):
            raise InputError("llrs holds NaN; give 0 for a bit of which nothing is known")
        again = np.flatnonzero(undecided)
        if len(again):
            signs = np.sign(llrs[again])
            retried = bits[again]
            rounds = min(iterations, _SIGN_ITERATIONS)
            decode_blocks(
                graph, self._schedule, rounds, _CERTAIN * signs, retried, undecided[again]
            )
            agrees = ~np.where(encode_blocks(graph, retried), signs > 0, signs < 0).any(axis=1)
            bits[again[agrees]] = retried[agrees]


def _threads() -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "")
    available = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return min(int(asked), available) if asked.isdigit() and int(asked) else available
