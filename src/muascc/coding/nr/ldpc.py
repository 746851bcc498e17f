"""NR's LDPC code for one code block."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import BitArray
from muascc.coding.bits import checked_bits
from muascc.coding.nr.code_block import ITERATIONS, CodeBlock
from muascc.coding.nr.rate_matching import Transmission
from muascc.coding.nr.sizes import LARGEST_BLOCK, check_block, choose_base_graph, lifting_size
from muascc.errors import InputError
from muascc.validation import OneOf, Whole


class Ldpc:
    """The code of TS 38.212, rate-matched at any redundancy version, and interleaved.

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
        largest = LARGEST_BLOCK[self.base_graph]
        if self.k > largest:
            raise InputError(
                f"k is {k}, but at this rate a code block has base graph {self.base_graph} and "
                f"holds at most {largest} bits; use PacketCode, which cuts a packet into several"
            )
        self._codes: dict[tuple[int, ...], CodeBlock] = {}

    @property
    def lifting_size(self) -> int:
        return lifting_size(self.k, self.base_graph)

    def encode(self, bits: ArrayLike, rv: int | Sequence[int] = 0) -> BitArray:
        """(blocks, k) zeros and ones to (blocks, n).

        Args:
            rv: the redundancy version, from 0 to 3. A list of them gives (blocks, len(rv), n).
        """
        given = checked_bits(bits, self.k)
        coded = self._code(rv).encode(given)
        return coded.reshape(*given.shape[:-1], *np.shape(rv), self.n)

    def decode(
        self,
        llrs: ArrayLike,
        iterations: int = ITERATIONS,
        threads: int | None = None,
        rv: int | Sequence[int] = 0,
    ) -> BitArray:
        """(blocks, n) of ln P(0)/P(1) to (blocks, k) bits.

        Args:
            iterations: the most for a block, which stops once all its checks hold.
            threads: by default `OMP_NUM_THREADS`, or else Numba's. The bits do not depend on it.
            rv: the redundancy version that was sent. With a list of them, in which one may repeat,
                `llrs` is (blocks, len(rv), n), and the transmissions are soft-combined.
        """
        code = self._code(rv)
        block_shape = (*np.shape(rv), self.n)
        given = np.asarray(llrs)
        # Such a list could hold one array for each block, or one for each transmission.
        if np.ndim(rv) and isinstance(llrs, list | tuple) and given.ndim > 2:
            raise InputError("llrs is a list; join the transmissions by numpy.stack(llrs, axis=-2)")
        if given.dtype.kind not in "iuf" or given.shape[-len(block_shape) :] != block_shape:
            raise InputError(
                f"llrs has shape {given.shape} and type {given.dtype}; give real numbers of shape "
                f"(blocks, {', '.join(map(str, block_shape))})"
            )
        joined = given.reshape(*given.shape[: -len(block_shape)], code.n)
        bits, _ = code.decode(joined, Whole(1, 10_000).check("iterations", iterations), threads)
        return bits

    def _code(self, rv: int | Sequence[int]) -> CodeBlock:
        listed = np.atleast_1d(np.array(rv, object))
        versions = tuple(Whole(0, 3).check("rv", version) for version in listed)
        if not versions:
            raise InputError("rv is empty; give the redundancy version of each transmission")
        if versions not in self._codes:
            parts = [Transmission(self.n, self.bits_per_symbol, version) for version in versions]
            self._codes[versions] = CodeBlock(self.k, self.base_graph, parts)
        return self._codes[versions]
