"""Damage to a bitstream."""

import numpy as np
from numpy.typing import ArrayLike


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
