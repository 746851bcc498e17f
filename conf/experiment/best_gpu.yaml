# @package _global_
# The variable-rate codec and features at full size, for a GPU.
command: train

defaults:
  - paper
  - override /variable_rate: gpu
  - override /features: resnet18

raw_rungs: false
ladder:
  count: 64
probe:
  trials: 200
