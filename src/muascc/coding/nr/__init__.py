"""5G NR's data channel, from TS 38.212 and 38.211. Only `link` and `sizes` load without Numba."""
