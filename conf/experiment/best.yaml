# @package _global_
# The variable-rate codec and features on CUB: how cub50_best and the shipped weights were made.
command: train

defaults:
  - cpu
  - override /variable_rate: cpu
  - override /features: resnet18

ladder:
  count: 64
probe:
  trials: 24
