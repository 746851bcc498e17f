"""Names for the array types in signatures."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
# Complex symbols, in single or double precision.
Symbols = NDArray[np.complexfloating]
IntArray = NDArray[np.int64]
# Zeros and ones.
BitArray = NDArray[np.uint8]
# (height, width, 3), from 0 to 255.
Picture = NDArray[np.uint8]
