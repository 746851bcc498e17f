# Symbols of BPSK, QPSK or a square QAM, with a soft gradient.
_target_: muascc.phy.Constellation
bits_per_symbol: 4  # 1, 2, 4, 6, 8 or 10
