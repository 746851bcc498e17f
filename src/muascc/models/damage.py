"""Damage to a bitstream, or to analog symbols."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor


def flip_at(stream: bytes, positions: ArrayLike) -> bytes:
    """`stream` with the bits at the distinct `positions` inverted."""
    bits = np.unpackbits(np.frombuffer(stream, np.uint8))
    bits[np.asarray(positions, dtype=np.int64)] ^= 1
    return np.packbits(bits).tobytes()


def flip_exactly(stream: bytes, count: int, rng: np.random.Generator) -> bytes:
    """`stream` with `count` random bits inverted, or all of them if it has fewer."""
    length = 8 * len(stream)
    return flip_at(stream, rng.choice(length, min(count, length), replace=False))


def flip_independently(stream: bytes, ber: float, rng: np.random.Generator) -> bytes:
    """`stream` with each bit inverted with probability `ber`."""
    return flip_exactly(stream, rng.binomial(8 * len(stream), ber), rng)


def before_first_error(sent: bytes, received: bytes) -> bytes:
    """What a receiver keeps if it knows where the first error is, and stops there."""
    wrong = np.frombuffer(sent, np.uint8) != np.frombuffer(received, np.uint8)
    return received[: wrong.argmax()] if wrong.any() else received


def add_noise(
    symbols: Tensor, snr_db: float | Tensor, generator: torch.Generator | None = None
) -> Tensor:
    """Complex symbols of unit power after a channel whose SNR per complex symbol is `snr_db`.

    Args:
        symbols: (batch, T), complex.
        snr_db: one value, or (batch, 1).
        generator: on the CPU, so that a seed gives the same noise on any device.
    """
    noise = torch.randn(symbols.shape, dtype=symbols.dtype, generator=generator)  # E|n|² = 1
    return symbols + noise.to(symbols.device) * 10 ** (-snr_db / 20)
