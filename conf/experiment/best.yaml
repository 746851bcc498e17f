# @package _global_
# The variable-rate codec and features on CUB. cub50_best is a short run of it: see docs/results.md.
command: train

defaults:
  - cpu
  - override /variable_rate: cpu
  - override /features: resnet18

raw_rungs: false
ladder:
  count: 64
probe:
  trials: 24
