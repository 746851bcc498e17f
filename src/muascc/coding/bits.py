"""Bits as users give them."""

import numpy as np
from numpy.typing import ArrayLike

from muascc.arrays import BitArray
from muascc.errors import InputError


def checked_bits(bits: ArrayLike, length: int | None = None) -> BitArray:
    """Zeros and ones of any numeric type as contiguous bytes, with `length` along the last axis."""
    given = np.asarray(bits)
    if not given.ndim or length not in (None, given.shape[-1]):
        raise InputError(f"bits has shape {given.shape}; give (blocks, {length or 'bits'})")
    if given.dtype.kind not in "biuf" or (
        given.max(initial=0) > 1
        if given.dtype.kind in "bu"
        else ((given != 0) & (given != 1)).any()
    ):
        raise InputError("bits holds other values than 0 and 1; unpack bytes with numpy.unpackbits")
    return np.ascontiguousarray(given, np.uint8)
