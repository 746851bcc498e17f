# Send real images as real symbols: CRCs, NR's LDPC, QAM, the plan's beams, interference and noise.
defaults:
  - packets

mode: symbols
