"""5G NR's data channel, from TS 38.212 and 38.211. Only `link` and `sizes` load without Numba.

It has both base graphs and all lifting sizes, filler bits, segmentation, the interleaver, and rate
matching from the full circular buffer, with all four redundancy versions. A packet's CRC has 16
bits up to a payload of 3,824, and then 24. The decoder is layered, works in 16-bit integers, and
stops when every check holds or after 20 iterations. Numba compiles it on first use, and keeps the
result if it has a writable folder.
"""
