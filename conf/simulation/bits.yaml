# Send real images over the plan. Each bit flips on its own, at the planned bit error rate.
defaults:
  - packets

mode: bits
