"""QPSK to 256-QAM of TS 38.211 §5.1, and their soft demapping."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike, NDArray

from muascc.arrays import BitArray
from muascc.coding.bits import checked_bits
from muascc.coding.nr.sizes import BITS_PER_SYMBOL
from muascc.errors import InputError
from muascc.system.compiling import compiled
from muascc.validation import OneOf, Whole

Floats = NDArray[np.float32]

_CHUNK = 512
# A point this much less likely than the best, in nats, is as good as impossible.
_FARTHEST = np.float32(80)
# Beyond this, the rounding of a distance in single precision would count as noise.
_MOST_PRECISE = np.float32(1e6)


class Qam:
    """A Gray-mapped constellation of unit mean power. Even bits set the real part.

    Attributes:
        points: (2^bits_per_symbol,), numbered by their bits with the first one highest.
    """

    def __init__(self, bits_per_symbol: int) -> None:
        bits = Whole(2, 8).check("bits_per_symbol", bits_per_symbol)
        self.bits_per_symbol = OneOf(BITS_PER_SYMBOL).check("bits_per_symbol", bits)
        levels = np.array([1.0, -1.0])
        while len(levels) < 2 ** (bits // 2):
            levels = np.concatenate([len(levels) - levels, levels - len(levels)])
        self._levels = (levels / np.sqrt(2 * np.mean(levels**2))).astype(np.float32)
        numbers = (np.arange(2**bits)[:, None] >> np.arange(bits)[::-1]) & 1
        self.points = self.modulate(numbers)[:, 0]

    def modulate(self, bits: ArrayLike) -> NDArray[np.complex64]:
        """(blocks, n) bits to (blocks, n / bits_per_symbol) symbols."""
        given = checked_bits(bits)
        count, spare = divmod(given.shape[-1], self.bits_per_symbol)
        if spare:
            raise InputError(
                f"{given.shape[-1]} bits do not fill symbols of {self.bits_per_symbol}"
            )
        parts = _modulate(given.reshape(-1, self.bits_per_symbol), self._levels)
        return parts.view(np.complex64).reshape(*given.shape[:-1], count)

    def demap(self, received: ArrayLike, noise_variance: ArrayLike) -> Floats:
        """ln P(0)/P(1) of each bit, from symbols plus circular Gaussian noise.

        The LLRs are exact to single precision up to about ±80, where they level off.

        Args:
            received: (blocks, symbols), already divided by the channel's gain.
            noise_variance: E|n|²: one number, one for each block (as a column or not), or one for
                each symbol.
        """
        symbols = np.ascontiguousarray(received, np.complex64)
        parts = symbols.reshape(math.prod(symbols.shape[:-1]), symbols.shape[-1]).view(np.float32)
        if not np.isfinite(parts).all():
            raise InputError("received holds NaN or infinity; give 0 for a symbol that was lost")
        variances = variance_columns(noise_variance, symbols.shape)
        precisions = 1 / variances.reshape(len(parts), variances.shape[-1])
        if self.bits_per_symbol > 2:
            precisions = np.minimum(precisions, _MOST_PRECISE)
        if precisions.shape[1] > 1:
            precisions = precisions.repeat(2, axis=1)
        llrs = _demap(parts, precisions, self._levels, self.bits_per_symbol // 2)
        return llrs.reshape(*symbols.shape[:-1], symbols.shape[-1] * self.bits_per_symbol)


def variance_columns(noise_variance: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """For symbols of `shape`, a variance for each block, (blocks, 1), or else for each symbol."""
    given = np.asarray(noise_variance, np.float32)
    if not (given > 0).all():
        raise InputError("noise_variance must be above 0")
    each_block = (*shape[:-1], 1)
    if len(shape) == 1 and given.shape == (*shape, 1):
        given = given[:, 0]
    for variances, target in ((given[..., None], each_block), (given, each_block), (given, shape)):
        with suppress(ValueError):
            return np.broadcast_to(variances, target)
    raise InputError(
        f"noise_variance has shape {given.shape}, and the symbols {shape}; "
        "give one number, one for each block, or one for each symbol"
    )


@compiled()
def _modulate(bits: BitArray, levels: Floats) -> Floats:
    parts = np.empty((len(bits), 2), np.float32)
    for symbol in range(len(bits)):
        real = imaginary = 0
        for pair in range(bits.shape[1] // 2):
            real = 2 * real + bits[symbol, 2 * pair]
            imaginary = 2 * imaginary + bits[symbol, 2 * pair + 1]
        parts[symbol, 0], parts[symbol, 1] = levels[np.uint8(real)], levels[np.uint8(imaginary)]
    return parts


@compiled(fastmath=True, error_model="numpy")
def _demap(rows: Floats, precisions: Floats, levels: Floats, depth: int) -> Floats:
    """Real and imaginary parts are demapped apart, in chunks so that the loops vectorise.

    `precisions` has one column, or one for each part.
    """
    llrs = np.empty((len(rows), rows.shape[1] * depth), np.float32)
    likely = np.empty((len(levels), _CHUNK), np.float32)
    nearest, sums = np.empty(_CHUNK, np.float32), np.empty((2, _CHUNK), np.float32)
    shared = np.empty(rows.shape[1], np.float32)
    for row in range(len(rows)):
        precision = precisions[row]
        if len(precision) == 1:
            shared[:] = precision[0]
            precision = shared
        if depth == 1:
            slope = np.float32(4) * levels[0]
            for at in range(rows.shape[1]):
                llrs[row, at] = slope * precision[at] * rows[row, at]
            continue
        for first in range(0, rows.shape[1], _CHUNK):
            values, out = rows[row, first : first + _CHUNK], llrs[row, first * depth :]
            weights = precision[first:]
            nearest[:] = 1e30
            for level in levels:
                for at in range(len(values)):
                    distance = (values[at] - level) * (values[at] - level)
                    nearest[at] = distance if distance < nearest[at] else nearest[at]
            for number, level in enumerate(levels):
                for at in range(len(values)):
                    distance = (values[at] - level) * (values[at] - level)
                    excess = (distance - nearest[at]) * weights[at]
                    likely[number, at] = _decay(excess if excess < _FARTHEST else _FARTHEST)
            for bit in range(depth):
                sums[:] = 0
                for number in range(len(levels)):
                    total, part = sums[(number >> (depth - 1 - bit)) & 1], likely[number]
                    for at in range(len(values)):
                        total[at] += part[at]
                for at in range(len(values)):
                    nearest[at] = _log(sums[0, at] / sums[1, at])
                for symbol in range(len(values) // 2):
                    place = np.uint64(2 * (symbol * depth + bit))
                    out[place] = nearest[2 * symbol]
                    out[place + np.uint64(1)] = nearest[2 * symbol + 1]
    return llrs


# The C library's exp and log take one number at a time, and would cost more than decoding.
@compiled(fastmath=True, inline="always")
def _decay(x: np.float32) -> np.float32:
    """e^−x, for x from 0 to 80."""
    halvings = np.int32(x * np.float32(1.442695) + np.float32(0.5))
    t = np.float32(halvings) * np.float32(0.6931472) - x
    series = np.float32(1 / 24) + t * np.float32(1 / 120)
    series = np.float32(1 / 2) + t * (np.float32(1 / 6) + t * series)
    scale = np.int32((127 - halvings) << 23).view(np.float32)
    return (np.float32(1) + t * (np.float32(1) + t * series)) * scale


@compiled(fastmath=True, error_model="numpy", inline="always")
def _log(x: np.float32) -> np.float32:
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa from √½ to √2
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    s = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    series = np.float32(2) + s * s * (np.float32(2 / 3) + s * s * np.float32(2 / 5))
    return np.float32(exponent) * np.float32(0.6931472) + s * series
