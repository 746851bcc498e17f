# @package _global_
# A tiny variable-rate codec and features: minutes on a CPU, and no download.
command: train

defaults:
  - quick
  - override /variable_rate: quick
  - override /features: quick
